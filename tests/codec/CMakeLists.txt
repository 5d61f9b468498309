regenfs_test(codec regenfs_codec)
