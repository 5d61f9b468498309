regenfs_test(transfer regenfs_stream_support regenfs_process_support)
target_compile_definitions(transfer_test PRIVATE STREAMS="${PROJECT_SOURCE_DIR}/tests/format/stream-1")
