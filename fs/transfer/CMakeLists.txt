regenfs_layer(transfer regenfs_volume PkgConfig::ISAL fmt::fmt)
