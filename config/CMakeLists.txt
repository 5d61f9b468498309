regenfs_layer(config fmt::fmt)
