regenfs_folders(interface format crypto membership shards cache read write recover)
regenfs_layer(store regenfs_member regenfs_codec OpenSSL::Crypto fmt::fmt Threads::Threads)
