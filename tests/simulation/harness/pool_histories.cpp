#include "tests/simulation/harness/pool_histories.h"

#include <fmt/format.h>

#include <array>

#include "tests/simulation/harness/pool_dangers.h"

namespace regenfs::simulation {
namespace {

constexpr std::uint64_t kUnitBytes = std::uint64_t{16} << 20;
// Small shards give a small volume many segments.
constexpr std::uint64_t kShardBytes = std::uint64_t{48} << 10;

PoolSetup shape_of(PoolHistory history, std::uint64_t round) {
  const std::vector<std::uint64_t> unequal{kUnitBytes, 4 * kUnitBytes, 2 * kUnitBytes};
  const std::array<PoolSetup, kPoolShapes> shapes = {{
      {.spec = "reed-solomon:n=3,k=2", .members = 5},
      {.spec = "layered:n=5,k=3,d=4,r=2", .members = 7, .disk_bytes = unequal},
      {.spec = "reed-solomon:n=4,k=2", .encrypted = true, .members = 6},
      {.spec = "reed-solomon:n=5,k=3"},
      {.spec = "reed-solomon:n=5,k=3", .members = 8, .domains = 4},
      {.spec = "pm-mbr:n=5,k=2,d=3", .members = 7, .spare = 0},
      {.spec = "clay:n=4,k=2,d=3", .encrypted = true, .disk_bytes = unequal},
      {.spec = "layered:n=7,k=5,d=6,r=3", .members = 8},
  }};
  const char* const wide = round % 2 == 0 ? "reed-solomon:n=9,k=7" : "layered:n=9,k=7,d=8,r=3";
  switch (history) {
    case PoolHistory::kLastCommitStaysOff:
    case PoolHistory::kHalfTheDisksDie:
      return {.spec = wide, .members = 20};
    case PoolHistory::kSpreadDiskIsNeeded:
      return {.spec = wide, .members = 14};
    case PoolHistory::kMoveKilledBeforeItsSync:
    case PoolHistory::kFlawedShardReturns:
      return shapes.at(round % 3);
    default:
      return shapes.at(round % kPoolShapes);
  }
}

void commit(PoolSimulation& run, std::uint64_t times = 1) {
  for (std::uint64_t done = 0; done < times; ++done) {
    run.change_files(run.random().between(1, 5));
    run.sync();
  }
}

void begin_some_reshape(PoolSimulation& run) {
  static constexpr std::array kSpecs = {"reed-solomon:n=3,k=2", "reed-solomon:n=4,k=3",
                                        "layered:n=5,k=3,d=4,r=2", "reed-solomon:n=6,k=4"};
  const int width = run.pool().store().status(store::Look::kAsOpened).code->n();
  const char* spec = run.random().pick(kSpecs);
  while (make_code(spec)->n() == width) spec = run.random().pick(kSpecs);
  run.begin_reshape(spec);
}

// Commits across several segments and a remount, while members fail.
void place(PoolSimulation& run) {
  run.crash_copies(1);
  commit(run, 2);
  run.lose_member();
  commit(run, 2);
  if (run.random().one_in(2)) run.lose_member();
  if (run.random().one_in(2)) run.collect();
  run.remount();
  commit(run);
}

void lose_members(PoolSimulation& run) {
  run.lose_member();
  commit(run, run.random().below(3));
  if (run.random().one_in(3)) run.lose_member();
  if (run.random().one_in(4)) run.damage_member();
  run.change_files(run.random().below(3));
}

void spread(PoolSimulation& run) {
  lose_members(run);
  run.crash_copies(1);
  run.spread();
  run.lose_member();
  commit(run);
}

void add(PoolSimulation& run) {
  if (run.random().one_in(3)) run.lose_member();
  run.change_files(run.random().below(3));
  run.crash_copies(1);
  run.add_members(run.random().between(1, 3));
  commit(run, 2);
}

void remove(PoolSimulation& run) {
  const bool dead_one = run.random().one_in(2);
  if (dead_one || run.random().one_in(3)) run.lose_member();
  if (dead_one && run.random().one_in(3)) run.spread();
  run.change_files(run.random().below(3));
  run.crash_copies(1);
  run.remove_some_member(dead_one);
  commit(run);
}

void balance(PoolSimulation& run) {
  commit(run, 6);
  run.add_members(run.random().between(1, 2));
  if (run.random().one_in(3)) run.lose_member();
  if (run.random().one_in(4)) run.damage_member();
  run.crash_copies(1);
  run.balance();
}

void reshape(PoolSimulation& run) {
  run.crash_copies(1);
  begin_some_reshape(run);
  if (run.random().one_in(2)) run.lose_member();
  commit(run);
  if (run.random().one_in(3)) run.spread();
  run.continue_reshape(true);
}

// Members return, with or without a spread meanwhile, to a plain repair.
void come_back(PoolSimulation& run) {
  lose_members(run);
  if (run.random().one_in(2)) {
    run.spread();
    if (run.random().one_in(2)) lose_members(run);
  }
  if (run.random().one_in(2)) run.collect();
  run.crash_copies(1);
  run.heal();
}

void take_random_step(PoolSimulation& run) {
  const std::uint64_t draw = run.random().below(100);
  if (draw < 24) return commit(run);
  if (draw < 27) return run.make_copies();
  if (draw < 34) return run.change_files(run.random().between(1, 12));
  if (draw < 37) return run.verify();
  if (draw < 44) return run.collect();
  if (draw < 49) return run.remount();
  if (draw < 61) return run.lose_member();
  if (draw < 64) return run.damage_member();
  if (draw < 66) return run.bring_all_back();
  if (draw < 76) return run.spread();
  if (draw < 83) return run.heal();
  if (draw < 84) return run.replace_dead_member();
  if (draw < 87) return run.add_members(1);
  if (draw < 91) return run.remove_some_member(run.random().one_in(2));
  if (draw < 95) return run.balance();
  if (draw < 97) return begin_some_reshape(run);
  run.continue_reshape(run.random().one_in(2));
}

void live_long(PoolSimulation& run) {
  run.crash_copies(40);
  for (int steps = 0; steps < 80; ++steps) {
    if (run.random().one_in(5)) {
      run.crash_during([&] { take_random_step(run); });
    } else {
      take_random_step(run);
    }
  }
}

}  // namespace

void run_pool_history(std::uint64_t seed, Tally& tally, std::uint64_t thinning) try {
  // In the order of PoolHistory.
  static constexpr std::array<void (*)(PoolSimulation&), kPoolHistories> kSteps = {
      place,
      spread,
      add,
      remove,
      balance,
      reshape,
      come_back,
      live_long,
      keep_the_last_commit_off,
      kill_a_move_before_its_sync,
      return_with_flawed_shards,
      need_a_spread_disk,
      lose_half_the_disks};
  const auto history = static_cast<PoolHistory>(seed % kPoolHistories);
  PoolSetup setup = shape_of(history, seed / kPoolHistories);
  setup.shard_bytes = kShardBytes;
  PoolSimulation run(setup, seed, tally);
  run.thin_copies(thinning);
  commit(run, run.random().between(3, 6));
  if (setup.members == 0 && history != PoolHistory::kAdd) {
    run.add_members(2);
    commit(run, run.random().below(3));
  }
  if (history <= PoolHistory::kLong) run.disturb_jobs();
  kSteps.at(seed % kPoolHistories)(run);
  run.crash_copies(0);
  run.heal();
  run.continue_reshape(true);
  run.verify();
  run.crash_during([&] { run.sync(); });
} catch (const BrokenPromise& broken) {
  throw BrokenPromise(
      fmt::format("Pool seed {0} fails {1}\nTo replay it: scripts/simulate.sh --pools 1 {0}", seed,
                  broken.what()));
}

}  // namespace regenfs::simulation
