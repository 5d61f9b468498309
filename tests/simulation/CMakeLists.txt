file(GLOB harness_sources CONFIGURE_DEPENDS harness/*.cpp)
add_library(simulation_harness STATIC ${harness_sources})
target_compile_options(simulation_harness PRIVATE ${REGENFS_TEST_OPTIMISATION})
target_link_libraries(simulation_harness PUBLIC regenfs_volume regenfs_repair fmt::fmt)

add_executable(simulate runner/main.cpp)
target_link_libraries(simulate PRIVATE simulation_harness)

regenfs_test(simulation simulation_harness regenfs_process_support)
