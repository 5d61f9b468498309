regenfs_layer(fuse regenfs_volume regenfs_member PkgConfig::FUSE3)
target_compile_definitions(regenfs_fuse PRIVATE FUSE_USE_VERSION=312)
