# Shows that the crash simulation can fail. Each fault is planted in a copy of the writer's source,
# which is linked into a simulate program of its own. The product has no switch for any of them.
set(writer ${PROJECT_SOURCE_DIR}/fs/store/write/writer.cpp)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${writer})
file(READ ${writer} writer_text)

add_library(planted_main OBJECT main.cpp)
target_link_libraries(planted_main PUBLIC simulation_harness)

# A history of this kind (see histories.h) must report `finding` once the text `sound` is replaced by `faulty`.
function(regenfs_plant_fault name kind finding sound faulty)
  string(FIND "${writer_text}" "${sound}" at)
  if(at EQUAL -1)
    message(FATAL_ERROR "The fault ${name} cannot be planted: writer.cpp no longer has\n${sound}")
  endif()
  string(REPLACE "${sound}" "${faulty}" text "${writer_text}")
  # The writer's own invariants would notice first, and it is the simulation that is on trial.
  string(REPLACE "REGENFS_INVARIANT(" "REGENFS_INVARIANT(true || " text "${text}")
  file(CONFIGURE OUTPUT ${name}.cpp CONTENT "@text@" @ONLY)

  # The linker takes the writer from this source, and so never from the library.
  add_executable(simulate_${name} ${CMAKE_CURRENT_BINARY_DIR}/${name}.cpp)
  target_compile_options(simulate_${name} PRIVATE -w)
  target_link_libraries(simulate_${name} PRIVATE planted_main)
  add_test(NAME planted.TheSimulationCatches${name} COMMAND simulate_${name} ${kind} ${finding})
endfunction()

regenfs_plant_fault(NoSyncBeforeTheCommit 0 "frame at offset"
    "if (unsynced_) flush(turn);" "")
regenfs_plant_fault(NoSyncOfTheCommit 0 "states since the last sync"
    "send(turn, commit, true);\n  flush(turn);"
    "send(turn, commit, true);\n  while (!flights_.empty()) retire(true);")
regenfs_plant_fault(NoEpochAfterADrop 1 "states since the last sync"
    "epochs_.record_if_changed(turn);" "if (!epochs_.started()) epochs_.record_if_changed(turn);")
regenfs_plant_fault(DeletionBeforeTheCommit 2 "frame at offset"
    "send_before(turn, commit);"
    "for (const auto& [record, freed] : queue_.segments().first) {
       if (freed) call_each(membership_, membership_.view()->written,
                            [id = record.id](Member& member) { member.remove(id); });
     }
     send_before(turn, commit);")
