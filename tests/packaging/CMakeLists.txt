regenfs_test(packaging regenfs_mount_support)
target_compile_definitions(packaging_test PRIVATE SOURCE_ROOT="${PROJECT_SOURCE_DIR}"
    BUILD_ROOT="${PROJECT_BINARY_DIR}" CPACK="${CMAKE_CPACK_COMMAND}")
