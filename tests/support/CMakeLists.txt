add_library(regenfs_process_support STATIC files.cpp process.cpp)
target_include_directories(regenfs_process_support PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(regenfs_process_support PUBLIC fmt::fmt)

add_library(regenfs_mount_support STATIC mount_fixture.cpp)
target_link_libraries(regenfs_mount_support PUBLIC regenfs_process_support GTest::gtest)
target_compile_definitions(regenfs_mount_support PRIVATE
                           REGENFS_PROGRAM="${PROJECT_BINARY_DIR}/regenfs")
add_dependencies(regenfs_mount_support regenfs)

add_library(regenfs_memory_log STATIC memory_log.cpp)
target_include_directories(regenfs_memory_log PUBLIC ${PROJECT_SOURCE_DIR})

add_library(regenfs_store_rig STATIC store_rig.cpp)
target_link_libraries(regenfs_store_rig PUBLIC regenfs_store simulated_disk regenfs_process_support
                      GTest::gtest)

add_library(regenfs_shard_damage STATIC shard_damage.cpp)
target_link_libraries(regenfs_shard_damage PUBLIC regenfs_salvage)

add_library(regenfs_line STATIC line.cpp)
target_link_libraries(regenfs_line PUBLIC regenfs_member)

add_library(regenfs_stream_support STATIC streams.cpp)
target_link_libraries(regenfs_stream_support PUBLIC regenfs_transfer regenfs_memory_log)
