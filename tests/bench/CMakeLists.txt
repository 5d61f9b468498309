find_package(benchmark REQUIRED)
add_executable(codec_bench codec_bench.cpp)
target_link_libraries(codec_bench PRIVATE regenfs_codec benchmark::benchmark PkgConfig::ISAL
                      fmt::fmt)
