# Shows that the crash simulation can fail. Each fault is planted in a copy of one source file, which
# is linked into a simulate program of its own. The product has no switch for any of them.
add_library(planted_main OBJECT main.cpp)
target_link_libraries(planted_main PUBLIC simulation_harness)

# Writes the file `copy`: `source` with the text `sound` replaced by `faulty`.
function(regenfs_copy_with_fault copy source sound faulty)
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/${source})
  file(READ ${PROJECT_SOURCE_DIR}/${source} text)
  string(FIND "${text}" "${sound}" at)
  if(at EQUAL -1)
    message(FATAL_ERROR "A fault cannot be planted in ${copy}: ${source} no longer has\n${sound}")
  endif()
  string(REPLACE "${sound}" "${faulty}" text "${text}")
  # The file's own invariants would notice first, and it is the simulation that is on trial.
  string(REPLACE "REGENFS_INVARIANT(" "REGENFS_INVARIANT(true || " text "${text}")
  file(CONFIGURE OUTPUT ${copy} CONTENT "@text@" @ONLY)
endfunction()

# A history of this kind (see main.cpp) must report `finding` once the text `sound` in `source` is
# replaced by `faulty`. Any further arguments are other faulty copies to link.
function(regenfs_plant_fault name source kind finding sound faulty)
  regenfs_copy_with_fault(${name}.cpp ${source} "${sound}" "${faulty}")
  # The linker takes the file's functions from this copy, and so never from the library.
  add_executable(simulate_${name} ${CMAKE_CURRENT_BINARY_DIR}/${name}.cpp ${ARGN})
  target_compile_options(simulate_${name} PRIVATE -w)
  regenfs_reuse_headers(simulate_${name} product_headers)
  target_link_libraries(simulate_${name} PRIVATE planted_main)
  # In a grouped build the library's own copy comes in with its neighbours, and the first one wins.
  target_link_options(simulate_${name} PRIVATE $<$<BOOL:${REGENFS_UNITY}>:LINKER:--allow-multiple-definition>)
  add_test(NAME planted.TheSimulationCatches${name} COMMAND simulate_${name} ${kind} ${finding})
endfunction()

set(writer fs/store/write/writer.cpp)
regenfs_plant_fault(NoSyncBeforeTheCommit ${writer} 0 "frame at offset"
    "if (unsynced_) flush(turn);" "")
regenfs_plant_fault(NoSyncOfTheCommit ${writer} 0 "states since the last sync"
    "send(turn, commit, true);\n  flush(turn);"
    "send(turn, commit, true);\n  while (!flights_.empty()) retire(true);")
regenfs_plant_fault(NoEpochAfterADrop ${writer} 1 "states since the last sync"
    "epochs_.record_if_changed(turn);" "if (!epochs_.started()) epochs_.record_if_changed(turn);")
regenfs_plant_fault(DeletionBeforeTheCommit ${writer} 2 "of its shards is missing"
    "send_before(turn, commit);"
    "for (const SegmentId id : queue_.freed()) {
       call_each(membership_, membership_.view()->written,
                 [id](Member& member) { member.remove(id); });
     }
     send_before(turn, commit);")

regenfs_plant_fault(SilenceTakenForAnEmptySegment fs/store/recover/recovery.cpp pool8
    "opened without its last commit"
    "require_open_segments(*epoch.pool);" "{}")
# Two syncs guard against this one, and either is enough.
regenfs_copy_with_fault(NoSyncAfterACrash.cpp fs/store/recover/recovery.cpp
    "if (membership_.view()->pool) sync_each(" "if (false) sync_each(")
regenfs_plant_fault(DuplicateDeletedWithoutASync fs/repair/pool/pool_job.cpp pool9
    "undoes the move"
    "runner_.verify(shard.copy, segment.record)" "true"
    ${CMAKE_CURRENT_BINARY_DIR}/NoSyncAfterACrash.cpp)
regenfs_plant_fault(ReturningShardsTrusted fs/repair/pool/pool_repair.cpp pool10
    "intact slots"
    "note_doubts(store, target);" "")
regenfs_plant_fault(ReturningShardsIgnored fs/store/maintenance.cpp pool11
    "too few shards"
    "map_shard(*now->pool->shards, now->layouts, number, shard);" "{}")
regenfs_plant_fault(EmptiedMembersStillVote fs/store/format/pool_record.cpp pool12
    "10 of 20 members are up to date"
    "return !find(number)->votes;" "return false;")

regenfs_plant_fault(AWriteOvertakenByCollection fs/volume/committer.cpp threads "thread seed"
    "state_.loose_appends.await_earlier();" "")
