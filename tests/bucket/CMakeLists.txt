add_library(regenfs_s3_proxy_support STATIC rig/http_wire.cpp rig/s3_proxy.cpp rig/signature.cpp)
target_include_directories(regenfs_s3_proxy_support PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(regenfs_s3_proxy_support PUBLIC regenfs_relay_support OpenSSL::Crypto fmt::fmt)

# The distance to the buckets in scripts/bench.
add_executable(regenfs_s3_proxy rig/proxy_main.cpp)
target_link_libraries(regenfs_s3_proxy PRIVATE regenfs_s3_proxy_support)

set(server_folder ${PROJECT_BINARY_DIR}/s3-server)
add_library(regenfs_s3_server_support STATIC rig/memory_bucket.cpp rig/s3_server.cpp)
target_link_libraries(regenfs_s3_server_support PUBLIC regenfs_s3_proxy_support
                      regenfs_process_support GTest::gtest)
target_compile_definitions(regenfs_s3_server_support PRIVATE
                           REGENFS_S3_SERVER_FOLDER="${server_folder}")

# The server takes seconds to start, so all these tests share one.
foreach(action start stop)
  add_test(NAME bucket.${action}_server
           COMMAND ${PROJECT_SOURCE_DIR}/scripts/s3-server.sh ${action} ${server_folder})
endforeach()
set_tests_properties(bucket.start_server PROPERTIES FIXTURES_SETUP s3_server SKIP_RETURN_CODE 77)
set_tests_properties(bucket.stop_server PROPERTIES FIXTURES_CLEANUP s3_server)
set(REGENFS_TEST_PROPERTIES FIXTURES_REQUIRED s3_server)

regenfs_test(bucket regenfs_s3_server_support regenfs_mount_support nlohmann_json::nlohmann_json)
target_compile_definitions(bucket_test PRIVATE VOLUMES="${PROJECT_SOURCE_DIR}/tests/format")
