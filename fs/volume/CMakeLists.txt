regenfs_layer(volume regenfs_tree Threads::Threads)
