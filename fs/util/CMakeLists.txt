regenfs_layer(util fmt::fmt Threads::Threads)
