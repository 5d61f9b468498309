regenfs_layer(repair regenfs_store nlohmann_json::nlohmann_json)
