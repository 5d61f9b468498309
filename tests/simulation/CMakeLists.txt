file(GLOB disk_sources CONFIGURE_DEPENDS disk/*.cpp)
add_library(simulated_disk STATIC ${disk_sources})
target_link_libraries(simulated_disk PUBLIC regenfs_member)
regenfs_reuse_headers(simulated_disk product_headers)

file(GLOB harness_sources CONFIGURE_DEPENDS harness/*.cpp)
add_library(simulation_harness STATIC ${harness_sources})
# Unlike the tests, the harness does much work of its own.
target_compile_options(simulation_harness PRIVATE $<IF:$<BOOL:${REGENFS_SANITIZE}>,-O0,-O1>)
target_link_libraries(simulation_harness PUBLIC simulated_disk regenfs_salvage regenfs_stream_support
                      fmt::fmt)

add_executable(simulate runner/main.cpp)
target_link_libraries(simulate PRIVATE simulation_harness)
add_subdirectory(planted)

regenfs_test(simulation simulation_harness regenfs_process_support)
