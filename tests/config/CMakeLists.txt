regenfs_test(config regenfs_config)
