# Compiles sources in groups, which share the cost of their headers and templates. The sanitizer
# builds and clang-tidy use it to save time, and go file by file where a group fails.
#
# A source joins a group only if it mentions no name that the group's sources keep to themselves,
# so no rule about names is needed. Those names are found in the text as clang-format lays it out.
#
# CMake's own batches would be simpler, but they ignore such names. Each new source moves the
# batches' boundaries, so two untouched files could suddenly clash and lose the time saved, or one
# could silently call the other's private overload.

# Sets `out` to the names that `text` declares in anonymous namespaces or as static.
function(regenfs_private_names text out)
  string(REGEX REPLACE "[][;(={]" "@" text "${text}")
  string(REPLACE "\n}  // namespace\n" "\n;\n" pieces "${text}")
  string(REGEX MATCHALL "\nstatic [^\n@]*" declarations "${text}")
  foreach(piece IN LISTS pieces)
    string(REGEX MATCH "\nnamespace @\n.*" private "${piece}")
    string(REGEX MATCHALL "\n(@@[a-z_]+@@ )?[A-Za-z][^\n@]*" found "${private}")
    list(APPEND declarations ${found})
  endforeach()
  list(TRANSFORM declarations REPLACE " (final|: ).*" "")
  list(TRANSFORM declarations REPLACE "^.*[^A-Za-z0-9_]([A-Za-z0-9_]+)[^A-Za-z0-9_]*$" "\\1")
  list(FILTER declarations EXCLUDE REGEX "^(namespace|operator|[A-Z_]+)$")
  list(REMOVE_DUPLICATES declarations)
  set(${out} "${declarations}" PARENT_SCOPE)
endfunction()

function(regenfs_group_sources target folder)
  set(max_sources 20)
  get_target_property(sources ${target} SOURCES)
  list(FILTER sources INCLUDE REGEX "\\.cpp$")
  foreach(source IN LISTS sources)
    get_filename_component(source ${source} ABSOLUTE BASE_DIR ${folder})
    file(READ ${source} text)
    regenfs_private_names("${text}" names)
    string(REGEX REPLACE "//[^\n]*|\"[^\"\n]*\"" "" text "${text}")
    foreach(group RANGE 1000)
      list(LENGTH sources_${group} count)
      string(JOIN "|" taken "@" ${names_${group}})
      if(count EQUAL 0 OR (count LESS max_sources AND
                           NOT text MATCHES "[^A-Za-z0-9_.>](${taken})[^A-Za-z0-9_]"))
        list(APPEND sources_${group} ${source})
        list(APPEND names_${group} ${names})
        set_source_files_properties(${source} TARGET_DIRECTORY ${target}
                                    PROPERTIES UNITY_GROUP ${group})
        break()
      endif()
    endforeach()
  endforeach()
  set_target_properties(${target} PROPERTIES UNITY_BUILD ON UNITY_BUILD_MODE GROUP)
  # One file's local variable may have the name of another's private constant.
  target_compile_options(${target} PRIVATE -Wno-shadow $<$<CXX_COMPILER_ID:GNU>:-Wno-subobject-linkage>)
endfunction()

function(regenfs_group_sources_below folder)
  get_directory_property(targets DIRECTORY ${folder} BUILDSYSTEM_TARGETS)
  foreach(target IN LISTS targets)
    get_target_property(type ${target} TYPE)
    if(type MATCHES "STATIC_LIBRARY|EXECUTABLE")
      regenfs_group_sources(${target} ${folder})
    endif()
  endforeach()
  get_directory_property(folders DIRECTORY ${folder} SUBDIRECTORIES)
  foreach(below IN LISTS folders)
    regenfs_group_sources_below(${below})
  endforeach()
endfunction()
