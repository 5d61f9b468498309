regenfs_test(plan regenfs_cli regenfs_mount_support regenfs_memory_log nlohmann_json::nlohmann_json)
target_compile_definitions(plan_test PRIVATE SOURCE_ROOT="${PROJECT_SOURCE_DIR}")
