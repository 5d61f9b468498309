#include "tests/simulation/harness/histories.h"

#include <fmt/format.h>

#include <array>

namespace regenfs::simulation {
namespace {

PoolSetup volume_of(std::uint64_t round) {
  const std::array<PoolSetup, kVolumes> volumes = {{
      {.spec = "reed-solomon:n=5,k=3"},
      {.spec = "pm-mbr:n=5,k=2,d=3"},
      {.spec = "clay:n=6,k=4,d=5", .encrypted = true},
      {.spec = "layered:n=7,k=5,d=6,r=3"},
      {.spec = "reed-solomon:n=3,k=2"},
      {.spec = "pm-msr:n=6,k=3,d=4"},
      {.spec = "layered:n=5,k=3,d=4,r=2", .min_write_members = 3},
      {.spec = "reed-solomon:n=4,k=2", .encrypted = true},
      {.spec = "layered:n=9,k=7,d=8,r=3"},
  }};
  PoolSetup setup = volumes.at(round % kVolumes);
  if (round % (kFirstCompressedRound + kVolumes) >= kFirstCompressedRound)
    setup.compression_level = 3;
  return setup;
}

void begin_some_reshape(Simulation& run) {
  static constexpr std::array kSpecs = {"reed-solomon:n=5,k=3", "layered:n=5,k=3,d=4,r=2",
                                        "reed-solomon:n=4,k=3", "pm-msr:n=5,k=2,d=3",
                                        "layered:n=6,k=4,d=5,r=3"};
  // A lowered write quorum suits only codes with the same k.
  const bool keep_k = run.pool().setup().min_write_members.has_value();
  run.begin_reshape(kSpecs.at(run.random().below(keep_k ? 3 : kSpecs.size())));
}

void commit(Simulation& run, std::uint64_t times = 1) {
  for (std::uint64_t done = 0; done < times; ++done) {
    run.change_files(run.random().between(1, 5));
    run.sync();
  }
}

void change_epochs(Simulation& run) {
  run.lose_member();
  commit(run);
  if (run.random().one_in(2)) run.lose_member();
  commit(run);
  run.remount();
}

void collect(Simulation& run) {
  run.crash_copies(0);
  commit(run, 12);
  if (run.random().one_in(2)) run.make_copies();
  if (run.random().one_in(3)) run.lose_member();
  run.crash_copies(1);
  run.collect();
}

void replace(Simulation& run) {
  if (run.random().one_in(3)) return run.replace_member();
  run.replace_live_member();
}

void repair(Simulation& run) {
  if (run.random().one_in(5)) return replace(run);
  run.crash_copies(0);
  run.lose_member();
  commit(run, 3);
  if (run.random().one_in(3)) run.lose_member();
  if (run.random().one_in(3)) run.damage_member();
  run.collect();
  run.change_files(2);
  run.crash_copies(1);
  run.heal();
  commit(run);
}

void reshape(Simulation& run) {
  begin_some_reshape(run);
  const bool early = run.random().one_in(2);
  if (early) run.lose_member();
  commit(run);
  if (!early) run.lose_member();
  run.continue_reshape(true);
}

void recover(Simulation& run) {
  for (int crashes = 0; crashes < 2; ++crashes) {
    run.crash_copies(0);
    if (run.random().one_in(3)) run.lose_member();
    run.crash_during([&] {
      commit(run, 3);
      run.collect();
      run.crash_copies(1);
    });
    run.sync();
  }
}

void take_random_step(Simulation& run) {
  const std::uint64_t draw = run.random().below(100);
  if (draw < 29) return commit(run);
  if (draw < 35) return run.make_copies();
  if (draw < 45) return run.change_files(run.random().between(1, 12));
  if (draw < 50) return run.verify();
  if (draw < 58) return run.collect();
  if (draw < 64) return run.remount();
  if (draw < 74) return run.lose_member();
  if (draw < 79) return run.damage_member();
  if (draw < 93) return run.heal();
  if (draw < 94) return replace(run);
  if (draw < 96) return begin_some_reshape(run);
  run.continue_reshape(run.random().one_in(2));
}

void live_long(Simulation& run) {
  run.crash_copies(40);
  for (int steps = 0; steps < 100; ++steps) {
    if (run.random().one_in(5)) {
      run.crash_during([&] { take_random_step(run); });
    } else {
      take_random_step(run);
    }
  }
}

void take_step_with_snapshots(Simulation& run) {
  run.change_files(run.random().below(6));
  if (run.random().one_in(2)) run.make_rare_change();
  const std::uint64_t draw = run.random().below(20);
  if (draw < 3) return run.take_snapshot();
  if (draw < 8) return run.delete_snapshot();
  if (draw < 10) return run.roll_back();
  if (draw < 12) return run.receive_changes();
  if (draw < 13) return begin_some_reshape(run);
  take_random_step(run);
}

std::uint64_t digest_of(SimulatedPool& pool) {
  ByteWriter all;
  for (const std::string& location : pool.locations()) {
    const Disk disk = pool.disks()[location];
    all.u64(disk.activity().changes);
    for (const member::ShardSize& shard : disk.shards()) {
      all.u64(member::table_digest(disk.shard(shard.shard)));
    }
  }
  return member::table_digest(all.bytes());
}

}  // namespace

std::uint64_t run_history(std::uint64_t seed, Tally& tally) try {
  Simulation run(volume_of(seed / kHistories), seed, tally);
  commit(run, run.random().between(2, 6));
  run.crash_copies(1);
  switch (static_cast<HistoryKind>(seed % kHistories)) {
    case HistoryKind::kCommit:
      commit(run, 3);
      break;
    case HistoryKind::kEpochChange:
      change_epochs(run);
      break;
    case HistoryKind::kCollection:
      collect(run);
      break;
    case HistoryKind::kRepair:
      repair(run);
      break;
    case HistoryKind::kReshape:
      reshape(run);
      break;
    case HistoryKind::kRecovery:
      recover(run);
      break;
    case HistoryKind::kLong:
      live_long(run);
      break;
  }
  run.crash_copies(0);
  run.heal();
  run.continue_reshape(true);
  run.verify();
  run.crash_during([&] { run.sync(); });
  return run.pool().setup().encrypted ? 0 : digest_of(run.pool());
} catch (const BrokenPromise& broken) {
  throw BrokenPromise(fmt::format(
      "Seed {0} fails {1}\nTo replay it: scripts/simulate.sh --seed {0}", seed, broken.what()));
}

void run_snapshot_history(std::uint64_t seed, Tally& tally) try {
  PoolSetup setup = volume_of(seed % kVolumes);
  if (seed % 4 == 3) setup.compression_level = 3;
  Simulation run(setup, seed, tally);
  commit(run, 6);
  run.take_snapshot();
  run.crash_copies(40);
  for (int steps = 0; steps < 40; ++steps) {
    if (run.random().one_in(5)) {
      run.crash_during([&] { take_step_with_snapshots(run); });
    } else {
      take_step_with_snapshots(run);
    }
  }
  run.crash_copies(0);
  run.heal();
  run.continue_reshape(true);
  run.verify();
} catch (const BrokenPromise& broken) {
  throw BrokenPromise(fmt::format(
      "Snapshot seed {0} fails {1}\nTo replay it: scripts/simulate.sh --snapshots 0 {0}", seed,
      broken.what()));
}

}  // namespace regenfs::simulation
