#include "tests/simulation/harness/pool_dangers.h"

#include <algorithm>
#include <optional>
#include <set>

namespace regenfs::simulation {
namespace {

using Locations = std::set<std::string>;

constexpr int kMaxTries = 400;

void commit(PoolSimulation& run) {
  run.change_files(run.random().between(1, 3));
  run.sync();
}

Locations holders_of(const std::vector<FoundShard>& shards) {
  Locations holders;
  for (const FoundShard& shard : shards) holders.insert(shard.location);
  return holders;
}

int slots_without(const std::vector<FoundShard>& shards, const Locations& lost) {
  std::set<member::ShardId> slots;
  for (const FoundShard& shard : shards) {
    if (!lost.contains(shard.location)) slots.insert(shard.name);
  }
  return static_cast<int>(slots.size());
}

// Every label and shard.
std::vector<Bytes> contents_of(SimulatedPool& pool) {
  std::vector<Bytes> contents;
  for (const std::string& location : pool.locations()) {
    const Disk disk = pool.disks()[location];
    for (int copy = 0; copy < member::kLabelCopies; ++copy) contents.push_back(disk.label(copy));
    for (const member::ShardSize& entry : disk.shards())
      contents.push_back(disk.shard(entry.shard));
  }
  return contents;
}

std::uint64_t renames_of(SimulatedPool& pool) {
  std::uint64_t renames = 0;
  for (const std::string& location : pool.locations()) {
    renames += pool.disks()[location].activity().renames;
  }
  return renames;
}

// Empty unless exactly one member but `other` has a shard of that name.
std::string holder_of(SimulatedPool& pool, member::ShardId name, const std::string& other = "") {
  Locations holders;
  ShardsBySegment shards = survey(pool.disks(), pool.locations());
  for (const FoundShard& shard : shards[member::segment_of(name)]) {
    if (shard.name == name && shard.location != other) holders.insert(shard.location);
  }
  return holders.size() == 1 ? *holders.begin() : "";
}

// Kills a removal at the first change after a rename. Gives the source of the shard that moved.
std::optional<FoundShard> kill_a_removal(PoolSimulation& run) {
  SimulatedPool& pool = run.pool();
  const std::uint64_t renames = renames_of(pool);
  pool.disks().observe_changes([&] {
    if (renames_of(pool) > renames) pool.disks().crash_after(0);
  });
  const std::string leaving = run.random().pick(pool.locations());
  run.remove_member(leaving);
  pool.disks().observe_changes(nullptr);
  if (!pool.disks().crashed()) return {};
  run.kill_process();
  for (const auto& [segment, shards] : survey(pool.disks(), pool.locations())) {
    for (const FoundShard& shard : shards) {
      if (shard.location != leaving) continue;
      if (!holder_of(pool, shard.name, leaving).empty()) return shard;
    }
  }
  run.fail("the source of a move was deleted before its copy's name was durable");
}

// Members whose loss leaves some segment k slots only with the help of `spread`, and none fewer.
std::optional<Locations> draw_losses(PoolSimulation& run, const std::string& spread) {
  const std::shared_ptr<const codec::Code> code = make_code(run.pool().setup().spec);
  ShardsBySegment shards = run.live_shards();
  // The member may have left while a segment was being written.
  for (auto& [segment, found] : shards) {
    const auto length = [&](const FoundShard& shard) {
      return run.pool().disks()[shard.location].shard(shard.name).size();
    };
    const std::size_t whole = length(std::ranges::max(found, {}, length));
    std::erase_if(found, [&](const FoundShard& shard) { return length(shard) < whole; });
  }
  for (int tries = 0; tries < kMaxTries; ++tries) {
    Locations lost{spread};
    while (std::ssize(lost) < code->n() - code->k() + 2) {
      lost.insert(run.random().pick(run.pool().locations()));
    }
    const auto some_segment_is_lost = [&] {
      return std::ranges::any_of(
          shards, [&](const auto& entry) { return slots_without(entry.second, lost) < code->k(); });
    };
    if (!some_segment_is_lost()) continue;
    lost.erase(spread);
    if (!some_segment_is_lost()) return lost;
  }
  return {};
}

}  // namespace

void keep_the_last_commit_off(PoolSimulation& run) {
  const int k = make_code(run.pool().setup().spec)->k();
  for (int tries = 0; tries < kMaxTries; ++tries) {
    run.unmount();
    const ShardsBySegment before = survey(run.pool().disks(), run.pool().locations());
    run.recover();
    commit(run);
    const ShardsBySegment after = run.live_shards();
    const auto& [last, last_shards] = *after.rbegin();
    const Locations off = holders_of(last_shards);
    const auto earlier = after.find(before.rbegin()->first);
    if (earlier == after.end() || earlier->first == last ||
        std::any_of(earlier, std::prev(after.end()),
                    [&](const auto& entry) { return slots_without(entry.second, off) < k; })) {
      continue;
    }
    if (2 * off.size() >= run.pool().locations().size()) run.fail("the others are no majority");
    run.cut_power();
    for (const std::string& location : off) run.unplug(location);
    const std::vector<Bytes> contents = contents_of(run.pool());
    if (run.mount_if_possible()) run.fail("the pool opened without its last commit");
    if (contents_of(run.pool()) != contents) run.fail("a mount that was refused changed a member");
    run.bring_all_back();
    return run.recover();
  }
  run.fail("the others never held the commit before the last");
}

void kill_a_move_before_its_sync(PoolSimulation& run) {
  SimulatedPool& pool = run.pool();
  for (int tries = 0; tries < kMaxTries / 20; ++tries) {
    run.add_members(1);
    const std::optional<FoundShard> source = kill_a_removal(run);
    if (!source) continue;
    const std::string target = holder_of(pool, source->name, source->location);
    run.recover();
    bool copy_stayed = true;
    bool source_went = false;
    pool.disks().observe_changes([&] {
      copy_stayed = copy_stayed && holder_of(pool, source->name, source->location) == target;
      source_went = source_went || holder_of(pool, source->name) == target;
    });
    run.resume_removal();
    pool.disks().observe_changes(nullptr);
    if (!copy_stayed || !source_went) continue;
    // Most power cuts spare an unsynced name.
    for (int cuts = 0; cuts < 30; ++cuts) {
      SimulatedPool copy(pool, run.random().next());
      copy.disks().cut_power();
      if (holder_of(pool, source->name) == target && holder_of(copy, source->name) != target) {
        run.fail("a power cut undoes the move, and its source is gone");
      }
    }
    run.crash_copies_now(30);
    run.cut_power();
    return run.recover();
  }
  run.fail("no run deleted the source of a move that was killed");
}

void return_with_flawed_shards(PoolSimulation& run) {
  SimulatedPool& pool = run.pool();
  int short_ones = 0;
  int with_holes = 0;
  for (int tries = 0; short_ones < 2 || with_holes < 2; ++tries) {
    if (tries == kMaxTries) run.fail("no member returned with each kind of flaw");
    commit(run);
    const ShardsBySegment shards = run.live_shards();
    const FoundShard flawed = run.random().pick(shards.rbegin()->second);
    run.fail_next_sync(flawed.location);
    commit(run);
    run.unplug(flawed.location);
    run.spread();
    run.bring_all_back();
    const std::string good = holder_of(pool, flawed.name, flawed.location);
    if (!good.empty() && holder_of(pool, flawed.name, good) == flawed.location) {
      const Bytes whole = pool.disks()[good].shard(flawed.name);
      const Bytes returned = pool.disks()[flawed.location].shard(flawed.name);
      int& reached = returned.size() < whole.size() ? short_ones : with_holes;
      if (returned.size() <= whole.size() && returned != whole && reached < 2) {
        run.crash_copies(8);
        // Without the good copy, only the flawed one can be mistaken for that slot.
        if (++reached == 2) run.wipe(good);
        if (run.random().one_in(2)) run.remount();
      }
    }
    run.heal();
    run.crash_copies(0);
    if (tries % 4 == 3) run.collect();
  }
}

void need_a_spread_disk(PoolSimulation& run) {
  for (int tries = 0; tries < kMaxTries / 10; ++tries) {
    const std::string spread = run.random().pick(run.pool().locations());
    run.unplug(spread);
    run.spread();
    if (run.emptied_members() != 1) run.fail("the member was not emptied");
    run.unmount();
    run.recover();
    run.bring_all_back();
    const std::optional<Locations> lost = draw_losses(run, spread);
    if (!lost) {
      run.heal();
      run.collect();
      continue;
    }
    run.unmount();
    for (const std::string& location : *lost) run.wipe(location);
    run.recover();
    run.heal();
    return run.verify();
  }
  run.fail("no segment came to need the member that was spread");
}

void lose_half_the_disks(PoolSimulation& run) {
  std::vector<std::string> living = run.pool().locations();
  const std::size_t half = living.size() / 2;
  run.crash_copies(60);
  while (living.size() > half) {
    std::swap(run.random().pick(living), living.back());
    run.wipe(living.back());
    living.pop_back();
    commit(run);
    run.spread();
  }
  if (run.emptied_members() != half) run.fail("not all of the dead members were emptied");
  run.remount();
  commit(run);
  run.crash_copies_now(10);
}

}  // namespace regenfs::simulation
