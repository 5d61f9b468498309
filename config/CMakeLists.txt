regenfs_layer(config regenfs_codec fmt::fmt yaml-cpp)
