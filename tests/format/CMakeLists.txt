regenfs_test(format regenfs_mount_support simulation_harness)
target_compile_definitions(format_test PRIVATE VOLUMES="${CMAKE_CURRENT_SOURCE_DIR}")
