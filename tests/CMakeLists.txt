find_package(GTest REQUIRED)
include(GoogleTest)

# Tests compile much faster with less optimisation, and spend their time in the product's code.
set(REGENFS_TEST_OPTIMISATION -O0)
regenfs_precompile(test_headers <random> <gmock/gmock.h> <gtest/gtest.h>)
target_compile_options(test_headers PRIVATE ${REGENFS_TEST_OPTIMISATION})
target_link_libraries(test_headers PRIVATE GTest::gmock)

# Makes the program <name>_test of every .cpp file in the current folder.
# The other arguments are what it links. The folder may set REGENFS_TEST_PROPERTIES for CTest.
function(regenfs_test name)
  file(GLOB sources CONFIGURE_DEPENDS *.cpp)
  add_executable(${name}_test ${sources})
  target_include_directories(${name}_test PRIVATE ${PROJECT_SOURCE_DIR})
  target_compile_options(${name}_test PRIVATE ${REGENFS_TEST_OPTIMISATION})
  regenfs_reuse_headers(${name}_test test_headers)
  target_link_libraries(${name}_test PRIVATE ${ARGN} GTest::gmock GTest::gtest_main)
  gtest_discover_tests(${name}_test TEST_PREFIX ${name}. DISCOVERY_MODE PRE_TEST
                       DISCOVERY_TIMEOUT 60 NO_PRETTY_VALUES PROPERTIES TIMEOUT 600
                       ${REGENFS_TEST_PROPERTIES})
endfunction()

file(GLOB suites CONFIGURE_DEPENDS */CMakeLists.txt)
foreach(suite IN LISTS suites)
  get_filename_component(folder ${suite} DIRECTORY)
  add_subdirectory(${folder})
endforeach()
