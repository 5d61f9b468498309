regenfs_test(config regenfs_config regenfs_process_support)
target_compile_definitions(config_test PRIVATE EXAMPLES="${PROJECT_SOURCE_DIR}/config/examples"
                           SOURCE_ROOT="${PROJECT_SOURCE_DIR}")
