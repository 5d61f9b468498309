// A pool's model, what happens to its members, and what must hold after a crash.
#include "tests/simulation/harness/pool_simulation.h"

#include <fmt/format.h>

#include <algorithm>

#include "fs/store/maintenance.h"

namespace regenfs::simulation {

using Kind = store::StoreError::Kind;

PoolSimulation::PoolSimulation(const PoolSetup& setup, std::uint64_t seed, Tally& tally)
    : Simulation(setup, seed, tally), roster_{.code = make_code(setup.spec)} {
  note(fmt::format("it has {} members", pool_.locations().size()));
  update_tolerance();
}

PoolSimulation::PoolSimulation(const PoolSimulation& original, std::uint64_t seed)
    : Simulation(original, seed), roster_(original.roster_) {}

std::unique_ptr<Simulation> PoolSimulation::copy(std::uint64_t seed) const {
  return std::unique_ptr<Simulation>(new PoolSimulation(*this, seed));
}

void PoolSimulation::unplug(const std::string& location) {
  note("unplug " + location);
  add_trouble(location, Trouble::kAway);
  pool_.disks()[location].unplug();
}

void PoolSimulation::wipe(const std::string& location) {
  note("wipe " + location);
  add_trouble(location, Trouble::kAway);
  pool_.disks()[location].wipe();
}

void PoolSimulation::fail_next_sync(const std::string& location) {
  note(location + " fails its next sync");
  add_trouble(location, Trouble::kAway);
  pool_.disks()[location].inject({member::simulated::DiskCall::kSync});
}

void PoolSimulation::add_trouble(const std::string& location, Trouble trouble) {
  const auto emptied = roster_.emptied.find(location);
  if (emptied == roster_.emptied.end()) return Simulation::add_trouble(location, trouble);
  emptied->second = std::max(emptied->second, trouble);
}

void PoolSimulation::bring_all_back() {
  Simulation::bring_all_back();
  for (const auto& [location, trouble] : roster_.emptied) {
    note("bring back the emptied " + location);
    pool_.disks()[location].bring_back();
  }
}

void PoolSimulation::cut_power() {
  note("the power fails");
  ++tally_.crashes;
  pool_.disks().cut_power();
  pool_.abandon();
}

void PoolSimulation::kill_process() {
  note("the process is killed");
  ++tally_.crashes;
  pool_.disks().kill_process();
  pool_.abandon();
}

void PoolSimulation::crash_copies_now(int count) {
  step("wait", [&] {
    for (int made = 0; made < count; ++made) crash_a_copy("now");
  });
}

// Members that are drawn at random seldom share a segment, so half of the losses aim at one.
void PoolSimulation::lose_members_after_crash() {
  for (const auto& [location, trouble] : roster_.emptied) {
    if (random_.one_in(2)) take_away(location);
  }
  const ShardsBySegment shards = survey(pool_.disks(), pool_.locations());
  if (!shards.empty() && random_.one_in(2)) {
    std::vector<FoundShard> holders =
        random_.one_in(2) ? shards.rbegin()->second : random_.pick(shards).second;
    while (!holders.empty() && model_.troubles.size() < model_.tolerance.reading) {
      std::swap(random_.pick(holders), holders.back());
      take_away(holders.back().location);
      holders.pop_back();
    }
  }
  Simulation::lose_members_after_crash();
}

void PoolSimulation::recover() {
  // The first to open the pool after a crash may be a command that has no key.
  if (depth_ == 1 && !pool_.is_open() && roster_.adding.empty() && random_.one_in(20)) {
    spread_with(Mount::kKeep);
  }
  Simulation::recover();
}

// Any number of members stay off for one mount. Once they are back, nothing may be missing.
void PoolSimulation::recover_from_any_members() {
  bring_all_back();
  const std::uint64_t one_in = random_.between(2, 4);
  for (const std::string& location : pool_.locations()) {
    pool_.disks()[location].clear_faults();
    const auto& troubles = roster_.emptied.contains(location) ? roster_.emptied : model_.troubles;
    const auto trouble = troubles.find(location);
    // A damaged member may have been put back to an older copy, and so have forgotten its votes.
    if (trouble == troubles.end() ? random_.one_in(one_in) : trouble->second == Trouble::kDamaged) {
      take_away(location);
    }
  }
  mount_if_possible();
  bring_all_back();
  Simulation::recover();
  if (!random_.one_in(4)) return;
  heal();
  verify();
}

bool PoolSimulation::mount_if_possible() {
  bool opened = true;
  step("mount if possible", [&] {
    try {
      pool_.open();
      match_recovered_files();
      if (model_.troubles.size() <= model_.tolerance.reading) check_metadata();
    } catch (const store::StoreError& error) {
      if (error.kind() != Kind::kUnavailable && error.kind() != Kind::kUnreadable) throw;
      opened = error.kind() == Kind::kUnreadable;
    }
  });
  if (!opened) ++tally_.refused_mounts;
  pool_.disks().cut_power();
  pool_.abandon();
  return opened;
}

// A member that is said to be well may still lack shards, so only a repair ends its trouble.
void PoolSimulation::check_members(bool recorded) {
  const store::Status status = pool_.store().status();
  if (pool_.disks().crashed()) return;
  for (const store::MemberStatus& member : status.members) {
    if (member.number == 0 || !member.listed || member.state == store::MemberState::kOk ||
        model_.troubles.contains(member.location) || is_unsettled(member.location)) {
      continue;
    }
    // A crash may tear a copy of a label or the last commit, which only a writer can mend.
    if (!recorded && member.state == store::MemberState::kDamaged) continue;
    fail(fmt::format("{} was left alone, but {}", member.location, member.detail));
  }
  allow_for_garbled_commit(status.read_only_reason);
  if (!status.writable && model_.troubles.size() <= model_.tolerance.writing) {
    fail("the volume is read-only: " + status.read_only_reason);
  }
  if (recorded && model_.troubles.empty()) check_shards(pool_.store());
}

void PoolSimulation::check_shards(store::Store& store) {
  const store::Maintenance maintenance = store.maintenance();
  const store::Position last_commit = maintenance.last_acknowledged();
  if (pool_.disks().crashed()) return;
  std::vector<std::string> locations = pool_.locations();
  std::erase_if(locations,
                [&](const auto& location) { return roster_.emptied.contains(location); });
  DiskSet durable(pool_.disks(), random_.next());
  durable.cut_power();
  ShardsBySegment shards = survey(durable, locations);
  for (const store::SegmentRecord& segment :
       maintenance.segments_before(maintenance.settled_end())) {
    if (segment.id > last_commit.segment) break;
    // The last commit's part must be intact, but no later one.
    const std::uint64_t bytes =
        segment.id < last_commit.segment ? segment.shard_bytes : last_commit.offset + 1;
    const std::string flaw = flaw_of_segment(durable, shards[segment.id], bytes);
    if (!flaw.empty()) fail(fmt::format("a power cut leaves segment {:x} {}", segment.id, flaw));
  }
}

ShardsBySegment PoolSimulation::live_shards() {
  ShardsBySegment all = survey(pool_.disks(), pool_.locations());
  ShardsBySegment live;
  for (const store::SegmentInfo& segment : pool_.store().segments()) {
    live.insert(all.extract(segment.id));
  }
  return live;
}

bool PoolSimulation::is_unsettled(const std::string& location) const {
  return roster_.emptied.contains(location) || roster_.returning.contains(location) ||
         roster_.adding.contains(location) || roster_.leaving.contains(location);
}

bool PoolSimulation::troubles_are_absences() const {
  return std::ranges::all_of(model_.troubles,
                             [](const auto& entry) { return entry.second == Trouble::kAway; });
}

std::size_t PoolSimulation::voters() const {
  return std::ranges::count_if(
      pool_.locations(), [&](const std::string& location) { return !is_unsettled(location); });
}

std::size_t PoolSimulation::well_members() const {
  return std::ranges::count_if(pool_.locations(), [&](const std::string& location) {
    return !is_unsettled(location) && !model_.troubles.contains(location);
  });
}

std::size_t PoolSimulation::widest_code() const {
  return std::max(roster_.code->n(), model_.reshape ? model_.reshape->code->n() : 0);
}

// Opening takes half of the voters, and writing a majority.
void PoolSimulation::update_tolerance() {
  const std::size_t count = voters();
  model_.tolerance = {count / 2, (count - 1) / 2};
  for (const auto& code : {roster_.code, model_.reshape ? model_.reshape->code : roster_.code}) {
    const Tolerance own = tolerance_of(*code);
    const std::size_t writers = code->n() - own.writing;
    const auto above = [&](std::size_t needed) { return count - std::min(count, needed); };
    model_.tolerance.reading = std::min({model_.tolerance.reading, own.reading, above(code->k())});
    model_.tolerance.writing = std::min({model_.tolerance.writing, own.reading, above(writers)});
    if (roster_.awaits_commit)
      model_.tolerance.writing = std::min(model_.tolerance.writing, own.writing);
  }
}

void PoolSimulation::allow_for_garbled_commit(const std::string& reason) {
  if (!reason.starts_with("the last commit cannot be decoded without")) return;
  roster_.awaits_commit = true;
  update_tolerance();
}

}  // namespace regenfs::simulation
