add_library(regenfs_relay_support STATIC relay/relay.cpp)
target_link_libraries(regenfs_relay_support PUBLIC regenfs_member)

# The shared link of scripts/bench-remote.
add_executable(regenfs_relay relay/main.cpp)
target_link_libraries(regenfs_relay PRIVATE regenfs_relay_support)

regenfs_test(remote regenfs_relay_support regenfs_mount_support nlohmann_json::nlohmann_json)
