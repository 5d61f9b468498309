cmake_minimum_required(VERSION 3.22)
project(regenfs VERSION 1.1.0 LANGUAGES CXX
        DESCRIPTION "A FUSE filesystem on regenerating codes")

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()

# Only the codec gains from -O3, which is slower to compile.
string(REPLACE -O3 -O2 CMAKE_CXX_FLAGS_RELEASE "${CMAKE_CXX_FLAGS_RELEASE}")

option(REGENFS_TESTS "Build the tests and benchmarks" OFF)
option(REGENFS_WERROR "Treat compiler warnings as errors" OFF)
option(REGENFS_UNITY "Compile sources in groups, which is faster from scratch" OFF)
set(REGENFS_SANITIZE "" CACHE STRING "address (ASan with UBSan), thread (TSan), or empty")

add_compile_options(-Wall -Wextra -Wshadow -Wno-missing-field-initializers
                    $<$<BOOL:${REGENFS_WERROR}>:-Werror>)
# GCC 12 sees overlaps that are not there in "text" + std::string.
if(CMAKE_CXX_COMPILER_ID STREQUAL GNU AND CMAKE_CXX_COMPILER_VERSION VERSION_LESS 13)
  add_compile_options(-Wno-restrict)
endif()
add_compile_definitions(_FILE_OFFSET_BITS=64 $<$<BOOL:${REGENFS_TESTS}>:REGENFS_CHECK_INVARIANTS>)

if(REGENFS_SANITIZE)
  string(APPEND CMAKE_CXX_FLAGS " -fsanitize=${REGENFS_SANITIZE} -g1 -fno-omit-frame-pointer")
  add_compile_definitions(_GLIBCXX_ASSERTIONS)
  if(REGENFS_SANITIZE STREQUAL address)
    string(APPEND CMAKE_CXX_FLAGS " -fsanitize=undefined -fno-sanitize-recover=undefined")
  else()
    # With TSan this compiles as fast as -O0. With ASan it takes much longer.
    add_compile_options(-O1)
  endif()
endif()

include(GNUInstallDirs)
find_package(PkgConfig REQUIRED)
find_package(Threads REQUIRED)
find_package(fmt REQUIRED)
find_package(OpenSSL 3.0 REQUIRED)
find_package(SQLite3 REQUIRED)
find_package(yaml-cpp REQUIRED)
if(NOT TARGET yaml-cpp::yaml-cpp)  # Before 0.8 it has only the plain name.
  add_library(yaml-cpp::yaml-cpp ALIAS yaml-cpp)
endif()
find_package(nlohmann_json REQUIRED)
pkg_check_modules(ISAL REQUIRED IMPORTED_TARGET libisal)
pkg_check_modules(ZSTD REQUIRED IMPORTED_TARGET libzstd>=1.4)
pkg_check_modules(CURL REQUIRED IMPORTED_TARGET libcurl>=7.88)
pkg_check_modules(PUGIXML REQUIRED IMPORTED_TARGET pugixml)
pkg_check_modules(FUSE3 REQUIRED IMPORTED_TARGET fuse3>=3.14)

# Makes the target `name`, which precompiles the libraries' headers that most sources use and the
# headers given, for others to reuse. A compiler cache does better without.
if(CMAKE_CXX_COMPILER_LAUNCHER)
  set(CMAKE_DISABLE_PRECOMPILE_HEADERS ON)
endif()
add_compile_options($<$<CXX_COMPILER_ID:GNU>:-Wno-error=invalid-pch>)
function(regenfs_precompile name)
  file(CONFIGURE OUTPUT ${name}.cpp CONTENT "")
  add_library(${name} OBJECT ${CMAKE_CURRENT_BINARY_DIR}/${name}.cpp)
  target_precompile_headers(${name} PRIVATE <algorithm> <array> <atomic> <chrono>
      <condition_variable> <deque> <filesystem> <functional> <future> <map> <memory> <mutex>
      <optional> <set> <span> <string> <thread> <unordered_map> <vector> <fmt/format.h> ${ARGN})
  target_link_libraries(${name} PRIVATE fmt::fmt)
endfunction()
regenfs_precompile(product_headers)

function(regenfs_reuse_headers target headers)
  target_precompile_headers(${target} REUSE_FROM ${headers})
  target_link_libraries(${target} PRIVATE fmt::fmt)
endfunction()

# Makes the library regenfs_<name> of every source in the current folder.
# The other arguments are what it links.
function(regenfs_layer name)
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
  add_library(regenfs_${name} STATIC ${sources})
  target_include_directories(regenfs_${name} PUBLIC ${PROJECT_SOURCE_DIR})
  target_link_libraries(regenfs_${name} PUBLIC ${ARGN})
  regenfs_reuse_headers(regenfs_${name} product_headers)
endfunction()

# Names the folders within the current one, lowest first. Each may include only those before it, and
# files that lie beside these folders may include them all. tests/structure enforces it.
function(regenfs_folders)
  file(RELATIVE_PATH parent ${PROJECT_SOURCE_DIR} ${CMAKE_CURRENT_SOURCE_DIR})
  list(TRANSFORM ARGN PREPEND ${parent}/)
  set_property(GLOBAL APPEND PROPERTY REGENFS_FOLDERS ${ARGN})
endfunction()

# The layers, lowest first. Each may include only those before it.
set(REGENFS_LAYERS codec fs/util config fs/member fs/store fs/repair fs/tree fs/volume fs/transfer fs/salvage fs/fuse fs/cli)
foreach(layer IN LISTS REGENFS_LAYERS)
  add_subdirectory(${layer})
endforeach()
add_subdirectory(scripts/packaging)

if(REGENFS_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()

if(REGENFS_UNITY)
  include(scripts/unity.cmake)
  regenfs_group_sources_below(${PROJECT_SOURCE_DIR})
endif()
