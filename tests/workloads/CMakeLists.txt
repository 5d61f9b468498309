# The programs that scripts/bench runs.
add_executable(many_files many_files.cpp)
target_link_libraries(many_files PRIVATE fmt::fmt)

add_library(regenfs_timed_disk STATIC timed_disk.cpp)
target_link_libraries(regenfs_timed_disk PUBLIC regenfs_member)

foreach(program throttled_bench spread_bench pool_scale_bench)
  add_executable(${program} ${program}.cpp)
  target_link_libraries(${program} PRIVATE regenfs_timed_disk regenfs_volume regenfs_repair)
endforeach()

add_executable(salvage_bench salvage_bench.cpp)
target_link_libraries(salvage_bench PRIVATE regenfs_salvage regenfs_shard_damage)

add_executable(slow_member_bench slow_member_bench.cpp)
target_link_libraries(slow_member_bench PRIVATE regenfs_line regenfs_volume regenfs_store)

add_executable(stall_bench stall_bench.cpp)
target_link_libraries(stall_bench PRIVATE regenfs_volume regenfs_store)

add_executable(snapshot_bench snapshot_bench.cpp)
target_link_libraries(snapshot_bench PRIVATE regenfs_transfer regenfs_store)

add_executable(io_timer_bench io_timer_bench.cpp)
target_link_libraries(io_timer_bench PRIVATE regenfs_util)
