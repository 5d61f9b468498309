regenfs_layer(member regenfs_codec regenfs_config PkgConfig::ISAL fmt::fmt Threads::Threads)
