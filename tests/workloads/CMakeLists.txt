# The programs that scripts/bench runs.
add_executable(many_files many_files.cpp)
target_link_libraries(many_files PRIVATE fmt::fmt)

add_executable(throttled_bench throttled_bench.cpp)
target_link_libraries(throttled_bench PRIVATE regenfs_volume regenfs_repair)

add_executable(salvage_bench salvage_bench.cpp)
target_link_libraries(salvage_bench PRIVATE regenfs_salvage regenfs_shard_damage)
