regenfs_test(structure)
string(JOIN " " layers ${REGENFS_LAYERS})
target_compile_definitions(structure_test PRIVATE SOURCE_ROOT="${PROJECT_SOURCE_DIR}"
                           LAYERS="${layers}")
