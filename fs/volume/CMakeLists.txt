regenfs_layer(volume regenfs_tree regenfs_util Threads::Threads PkgConfig::ZSTD fmt::fmt)
