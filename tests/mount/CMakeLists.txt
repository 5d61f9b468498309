regenfs_test(mount regenfs_mount_support regenfs_shard_damage regenfs_memory_log regenfs_cli nlohmann_json::nlohmann_json)
set_source_files_properties(operator_test.cpp monitoring_test.cpp
    PROPERTIES COMPILE_DEFINITIONS SOURCE_ROOT="${PROJECT_SOURCE_DIR}")
