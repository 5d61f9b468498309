regenfs_layer(config regenfs_codec regenfs_util fmt::fmt yaml-cpp::yaml-cpp)
