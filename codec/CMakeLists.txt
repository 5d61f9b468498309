regenfs_folders(src/field src/executor src/solver src/request src/designs src/constructions
                src/families)
file(GLOB_RECURSE sources CONFIGURE_DEPENDS src/*.cpp)
add_library(regenfs_codec STATIC ${sources})
add_library(regenfs::codec ALIAS regenfs_codec)
set_target_properties(regenfs_codec PROPERTIES EXPORT_NAME codec POSITION_INDEPENDENT_CODE ON)
target_compile_features(regenfs_codec PUBLIC cxx_std_20)
target_compile_options(regenfs_codec PRIVATE $<$<CONFIG:Release>:-O3>)
target_include_directories(regenfs_codec PUBLIC
  $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}>
  $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_libraries(regenfs_codec PRIVATE PkgConfig::ISAL fmt::fmt Threads::Threads)

add_executable(codec_example EXCLUDE_FROM_ALL example/repair.cpp)
target_link_libraries(codec_example PRIVATE regenfs_codec)

# `cmake --install BUILD --component codec` installs the library alone. The installed files name
# each other by relative paths, so any --prefix works.
include(CMakePackageConfigHelpers)
set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/regenfs_codec)
file(RELATIVE_PATH libdir_to_includedir ${CMAKE_INSTALL_FULL_LIBDIR} ${CMAKE_INSTALL_FULL_INCLUDEDIR})
configure_file(package/regenfs_codec.pc.in regenfs_codec.pc @ONLY)
write_basic_package_version_file(regenfs_codec-config-version.cmake COMPATIBILITY SameMajorVersion)

install(TARGETS regenfs_codec EXPORT regenfs_codec-targets
        ARCHIVE DESTINATION ${CMAKE_INSTALL_LIBDIR} COMPONENT codec)
install(DIRECTORY include/regenfs DESTINATION ${CMAKE_INSTALL_INCLUDEDIR} COMPONENT codec)
install(EXPORT regenfs_codec-targets NAMESPACE regenfs:: DESTINATION ${package_dir} COMPONENT codec)
install(FILES package/regenfs_codec-config.cmake
              ${CMAKE_CURRENT_BINARY_DIR}/regenfs_codec-config-version.cmake
        DESTINATION ${package_dir} COMPONENT codec)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/regenfs_codec.pc
        DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig COMPONENT codec)
