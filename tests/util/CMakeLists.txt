regenfs_test(util regenfs_util)
