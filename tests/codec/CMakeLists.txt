regenfs_test(codec regenfs_codec regenfs_process_support PkgConfig::ISAL fmt::fmt)
target_compile_definitions(codec_test PRIVATE SOURCE_ROOT="${PROJECT_SOURCE_DIR}"
                           SAVED_ENCODINGS="${CMAKE_CURRENT_SOURCE_DIR}/saved_encodings.txt")

add_test(NAME codec.InstallsAndBuildsTheExampleWithCMakeAndPkgConfig
         COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/install_test.sh ${PROJECT_BINARY_DIR}
                 ${PROJECT_SOURCE_DIR}/codec/example ${CMAKE_INSTALL_LIBDIR})
set_tests_properties(codec.InstallsAndBuildsTheExampleWithCMakeAndPkgConfig PROPERTIES
                     ENVIRONMENT "CXX=${CMAKE_CXX_COMPILER};CXXFLAGS=${CMAKE_CXX_FLAGS}")
