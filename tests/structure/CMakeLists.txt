regenfs_test(structure)
string(JOIN " " layers ${REGENFS_LAYERS})
get_property(folders GLOBAL PROPERTY REGENFS_FOLDERS)
string(JOIN " " folders ${folders})
target_compile_definitions(structure_test PRIVATE SOURCE_ROOT="${PROJECT_SOURCE_DIR}"
                           LAYERS="${layers}" FOLDERS="${folders}")
