regenfs_test(format regenfs_mount_support)
target_compile_definitions(format_test PRIVATE VOLUMES="${CMAKE_CURRENT_SOURCE_DIR}")
