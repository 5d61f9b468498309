# Each NAME_fuzzer.cpp is a program in the builds with ASan, and is otherwise only compiled.
option(REGENFS_FUZZ "Link the fuzzers with libFuzzer; needs clang" OFF)

add_library(fuzz_support STATIC sample_volume.cpp)
target_link_libraries(fuzz_support PUBLIC simulation_harness PkgConfig::ISAL)
target_compile_options(fuzz_support PUBLIC ${REGENFS_TEST_OPTIMISATION})

file(GLOB fuzzers CONFIGURE_DEPENDS *_fuzzer.cpp)
foreach(source IN LISTS fuzzers)
  get_filename_component(name ${source} NAME_WE)
  if(REGENFS_FUZZ)
    add_executable(${name} ${source})
    target_link_options(${name} PRIVATE -fsanitize=fuzzer)
  else()
    add_library(${name} OBJECT ${source})
  endif()
  target_link_libraries(${name} PRIVATE fuzz_support)
endforeach()
