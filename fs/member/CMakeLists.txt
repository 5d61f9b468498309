regenfs_layer(member regenfs_util regenfs_codec regenfs_config PkgConfig::ISAL PkgConfig::CURL
              PkgConfig::PUGIXML OpenSSL::Crypto fmt::fmt Threads::Threads)
