find_package(CLI11 REQUIRED)

regenfs_folders(ui system control open maintenance study report extract jobs commands)

file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
list(FILTER sources EXCLUDE REGEX "/main\\.cpp$")
add_library(regenfs_cli STATIC ${sources})
target_include_directories(regenfs_cli PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(regenfs_cli PUBLIC regenfs_transfer regenfs_fuse regenfs_salvage regenfs_volume regenfs_repair regenfs_store
                      regenfs_member regenfs_config fmt::fmt Threads::Threads
                      PRIVATE nlohmann_json::nlohmann_json OpenSSL::Crypto)
# Precompiled headers fit only one level of optimisation, and this layer has its own.
regenfs_precompile(cli_headers)
regenfs_reuse_headers(regenfs_cli cli_headers)

# Most of these files are short, and compile the same headers. A build without the tests is rarely
# repeated, so it compiles them in groups. With REGENFS_UNITY every target is grouped anyway.
if(NOT REGENFS_TESTS AND NOT REGENFS_UNITY)
  include(${PROJECT_SOURCE_DIR}/scripts/unity.cmake)
  regenfs_group_sources(regenfs_cli ${CMAKE_CURRENT_SOURCE_DIR})
endif()

add_executable(regenfs main.cpp)
target_link_libraries(regenfs PRIVATE regenfs_cli CLI11::CLI11)
target_compile_definitions(regenfs PRIVATE REGENFS_VERSION="${PROJECT_VERSION}")
# No file data is worked on in this layer, so it gets the optimisation that builds soonest.
if(NOT REGENFS_SANITIZE)
  foreach(target regenfs regenfs_cli cli_headers)
    target_compile_options(${target} PRIVATE $<$<NOT:$<CONFIG:Debug>>:-O1>)
  endforeach()
endif()

install(TARGETS regenfs RUNTIME DESTINATION ${CMAKE_INSTALL_BINDIR})
