regenfs_test(store regenfs_store_rig)
