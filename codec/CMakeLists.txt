file(GLOB sources CONFIGURE_DEPENDS src/*.cpp)
add_library(regenfs_codec STATIC ${sources})
add_library(regenfs::codec ALIAS regenfs_codec)
set_target_properties(regenfs_codec PROPERTIES EXPORT_NAME codec POSITION_INDEPENDENT_CODE ON)
target_compile_features(regenfs_codec PUBLIC cxx_std_20)
target_include_directories(regenfs_codec PUBLIC
  $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}/include>
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}>
  $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_libraries(regenfs_codec PRIVATE PkgConfig::ISAL fmt::fmt Threads::Threads)
