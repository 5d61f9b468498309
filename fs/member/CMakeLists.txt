regenfs_layer(member regenfs_util regenfs_codec regenfs_config PkgConfig::ISAL fmt::fmt Threads::Threads)
