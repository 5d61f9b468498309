// Crashes, and what must hold after them.
#include <fmt/format.h>

#include <algorithm>

#include "tests/simulation/harness/simulation.h"

namespace regenfs::simulation {

void Simulation::crash_during(const std::function<void()>& steps) {
  const std::uint64_t changes = random_.below(random_.one_in(2) ? 20 : 100);
  note(fmt::format("CRASH after {} more changes", changes));
  pool_.disks().crash_after(changes);
  steps();
  end_process();
  if (random_.one_in(2)) bring_all_back();
  if (random_.one_in(2)) lose_members_after_crash();
  recover();
}

void Simulation::run_as_crashed_copy() {
  end_process();
  if (tests_stale_members_ || random_.one_in(12)) return recover_from_any_members();
  if (random_.one_in(2)) bring_all_back();
  lose_members_after_crash();
  const bool goes_on = depth_ == 1 && random_.one_in(6);
  if (goes_on) crash_copies(25);
  recover();
  if (!goes_on) return;

  // What the crash left behind may do its harm only later, and on other members.
  if (random_.one_in(2)) change_files(1);
  sync();
  if (random_.one_in(2)) heal();
  if (random_.one_in(4)) continue_reshape(true);
  crash_copies(0);
  note("CRASH");
  end_process();
  bring_all_back();
  lose_members_after_crash();
  recover();
}

void Simulation::end_process() {
  ++tally_.crashes;
  if (random_.one_in(4)) {
    note("the process is killed");
    pool_.disks().kill_process();
  } else {
    note("the power fails");
    pool_.disks().cut_power();
  }
  pool_.abandon();
}

void Simulation::lose_members_after_crash() {
  const std::size_t most = model_.tolerance.reading;
  const std::size_t wanted = random_.one_in(2) ? most : random_.below(most + 1);
  const bool troubled_ones_too = !random_.one_in(3);
  for (const auto& [location, trouble] : model_.troubles) {
    if (troubled_ones_too) take_away(location);
  }
  while (model_.troubles.size() < wanted) take_away(random_.pick(pool_.locations()));
  if (troubled_ones_too && model_.troubles.size() == most) ++tally_.crashes_with_k_left;
}

void Simulation::recover() {
  const bool opened = step("mount", [&] {
    const std::uint64_t changes = pool_.disks().changes();
    pool_.open();
    match_recovered_files();
    check_metadata();
    check_members(pool_.store().writable() && pool_.disks().changes() != changes);
  });
  if (!opened && !pool_.disks().crashed()) fail("the volume does not open");
}

// Stale members may be too many for the volume to open, but must never pass for current. Only a
// set that shares no member with some write quorum cannot tell.
void Simulation::recover_from_any_members() {
  bring_all_back();
  std::vector<std::string> sound;
  std::size_t lost = 0;
  for (const std::string& location : pool_.locations()) {
    Disk disk = pool_.disks()[location];
    disk.clear_faults();
    const auto trouble = model_.troubles.find(location);
    if (trouble == model_.troubles.end()) {
      sound.push_back(location);
    } else if (trouble->second == Trouble::kDamaged) {
      take_away(location);
    }
    if (disk.contents() != member::Probe::Contents::kMember) ++lost;
  }
  for (; lost < model_.tolerance.reading && !sound.empty(); ++lost) {
    std::swap(random_.pick(sound), sound.back());
    take_away(sound.back());
    sound.pop_back();
  }
  const bool can_tell =
      !model_.reshape && lost + model_.tolerance.writing < pool_.locations().size();
  step("mount if possible", [&] {
    try {
      pool_.open();
    } catch (const store::StoreError& error) {
      if (error.kind() == store::StoreError::Kind::kUnavailable) return;
      throw;
    }
    if (!can_tell && !pool_.store().writable()) return;
    match_recovered_files();
    check_metadata();
  });
}

void Simulation::match_recovered_files() {
  const Files found = read_files(pool_.volume());
  const auto match =
      std::find_if(model_.states.rbegin(), model_.states.rend(),
                   [&](const auto& state) { return difference(*state, found).empty(); });
  if (match == model_.states.rend()) {
    fail(fmt::format("the files are in none of the {} states since the last sync; against that, {}",
                     model_.states.size(), difference(*model_.states.front(), found)));
  }
  // Until the next sync, other members may still give any of the other states.
  const std::shared_ptr<const Files> present = *match;
  model_.states.push_back(present);
}

void Simulation::check_metadata() {
  for (const std::string& problem : pool_.volume().check())
    fail("the metadata is wrong: " + problem);
}

void Simulation::check_members(bool recorded) {
  const store::Status status = pool_.store().status();
  if (pool_.disks().crashed()) return;
  for (const store::MemberStatus& member : status.members) {
    if (member.number == 0 || !member.listed) continue;
    const auto trouble = model_.troubles.find(member.location);
    const bool ok = member.state == store::MemberState::kOk;
    if (trouble == model_.troubles.end()) {
      // A crash may tear a copy of a label or the last commit, which only a writer can mend.
      if (ok || (!recorded && member.state == store::MemberState::kDamaged)) continue;
      fail(fmt::format("{} was left alone, but {}", member.location, member.detail));
    } else if (ok && recorded && trouble->second == Trouble::kAway) {
      note(member.location + " is said to be up to date");
      model_.troubles.erase(trouble);
    }
  }
  if (!status.writable && model_.troubles.size() <= model_.tolerance.writing) {
    fail("the volume is read-only: " + status.read_only_reason);
  }
}

}  // namespace regenfs::simulation
