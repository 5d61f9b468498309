# Builds the example against an installed codec.
cmake_minimum_required(VERSION 3.22)
project(regenfs_codec_example LANGUAGES CXX)

find_package(regenfs_codec 1.0 REQUIRED)
add_executable(repair repair.cpp)
target_link_libraries(repair PRIVATE regenfs::codec)
