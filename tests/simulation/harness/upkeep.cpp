// The steps of the administrator: repair, scrub and reshape.
#include <fmt/format.h>

#include <algorithm>
#include <utility>

#include "fs/repair/repair.h"
#include "fs/repair/scrub.h"
#include "tests/simulation/harness/simulation.h"

namespace regenfs::simulation {
namespace {

// Empty if nothing went wrong.
std::string problem_of(const repair::RepairOutcome& outcome, Tally& tally) {
  for (const repair::Record& record : outcome.records) {
    tally.rebuilt_bytes += record.total.rebuilt_bytes;
    if (record.result != repair::Result::kOk) {
      return fmt::format("the repair of {} failed: {}", record.path, record.error);
    }
  }
  return outcome.lost.empty() ? "" : "the repair reports lost data";
}

}  // namespace

void Simulation::heal() {
  bring_all_back();
  for (const auto& [location, trouble] : model_.troubles) pool_.disks()[location].clear_faults();
  repair_members();
  const bool damaged = std::ranges::any_of(
      model_.troubles, [](const auto& entry) { return entry.second == Trouble::kDamaged; });
  if (damaged) scrub();
  step("status", [&] {
    const store::Status status = pool_.store().status();
    if (pool_.disks().crashed()) return;
    model_.troubles.clear();
    check_members(true);
    if (status.health != store::Health::kHealthy) fail("not healthy: " + status.problem);
  });
}

void Simulation::repair_members() {
  bool must_remount = false;
  const auto repair_all = [&] {
    try {
      const std::string problem =
          problem_of(repair::repair(pool_.store(), {.force = true}), tally_);
      if (!problem.empty() && !pool_.disks().crashed()) fail(problem);
    } catch (const store::StoreError& error) {
      // A minority cannot know of an epoch that a crash cut short on the other members.
      const bool newer = std::string(error.what()).find("is newer") != std::string::npos;
      if (!newer || pool_.store().writable() || std::exchange(must_remount, true)) throw;
    }
  };
  bool done = step("repair", repair_all);
  if (must_remount && !pool_.disks().crashed()) {
    pool_.abandon();
    recover();
    done = step("repair", repair_all);
  }
  if (!done && !pool_.disks().crashed()) fail("the repair was refused");
}

void Simulation::scrub() {
  step("scrub", [&] {
    const repair::ScrubOutcome outcome =
        repair::scrub(pool_.store(), {.progress = [&](const auto&) { return watch_job(); }});
    if (pool_.disks().crashed()) return;
    if (!outcome.finished || !outcome.lost.empty()) fail("the scrub stopped, or reports lost data");
  });
}

void Simulation::replace_member() {
  heal();
  if (model_.reshape || pool_.disks().crashed()) return;
  const std::vector<store::MemberStatus> members = pool_.store().status().members;
  const store::MemberStatus old = random_.pick(members);
  const std::string to = new_location();
  add_trouble(old.location, Trouble::kAway);
  pool_.disks()[old.location].wipe(member::Probe::Contents::kAbsent);
  step(fmt::format("wipe {} and repair it to {}", old.location, to), [&] {
    const std::string problem =
        problem_of(repair::repair(pool_.store(), {.member = old.number, .to = to}), tally_);
    if (pool_.disks().crashed()) return;
    if (!problem.empty()) fail(problem);
    std::ranges::replace(pool_.locations(), old.location, to);
    model_.troubles.erase(old.location);
  });
}

void Simulation::replace_live_member() {
  heal();
  if (pool_.disks().crashed()) return;
  const std::vector<store::MemberStatus> members = pool_.store().status().members;
  const store::MemberStatus old = random_.pick(members);
  if (old.number == 0 || model_.reshape) return;
  repair::RepairOptions options{.member = old.number, .to = new_location()};
  options.on_move = [&] {
    std::ranges::replace(pool_.locations(), old.location, *options.to);
    // If the old directory was dropped, the new one is current only from the epoch after this.
    if (model_.troubles.erase(old.location) > 0) add_trouble(*options.to, Trouble::kFaulty);
  };
  options.progress = [&](const repair::Progress&) {
    if (random_.one_in(4)) {
      change_files(1);
      sync();
    }
    if (model_.troubles.size() < model_.tolerance.writing && random_.one_in(10)) lose_member();
    return watch_job();
  };
  step(fmt::format("replace {} by {}", old.location, *options.to), [&] {
    const repair::RepairOutcome outcome = repair::repair(pool_.store(), options);
    const std::string problem = problem_of(outcome, tally_);
    if (pool_.disks().crashed()) return;
    if (!problem.empty()) fail(problem);
    if (outcome.retired_location != old.location) fail("the old directory was not let go");
    model_.troubles.erase(*options.to);
    pool_.disks()[old.location].wipe();
  });
}

void Simulation::begin_reshape(const std::string& spec) {
  if (model_.reshape) return;
  heal();
  if (pool_.disks().crashed()) return;
  std::vector<store::MemberStatus> staying = pool_.store().status().members;
  store::ReshapeRequest request{.code = make_code(spec)};
  const auto n = static_cast<std::size_t>(request.code->n());
  const Tolerance after = tolerance_of(*request.code);
  model_.tolerance = {std::min(model_.tolerance.reading, after.reading),
                      std::min(model_.tolerance.writing, after.writing)};

  // Swapping at least one member makes sure that something changes.
  std::string description = "reshape to " + spec;
  while (staying.size() >= n || request.remove.empty()) {
    std::swap(random_.pick(staying), staying.back());
    const store::MemberStatus& leaving = staying.back();
    request.remove.push_back(leaving.number);
    description += " -" + leaving.location;
    if (model_.troubles.size() < model_.tolerance.writing && random_.one_in(4)) {
      take_away(leaving.location);
    }
    staying.pop_back();
  }
  while (staying.size() + request.add.size() < n) {
    request.add.push_back(new_location());
    pool_.locations().push_back(request.add.back());
    description += " +" + request.add.back();
  }
  model_.reshape = request;
  step(description, [&] { pool_.store().begin_reshape(request); });
}

void Simulation::continue_reshape(bool to_the_end) {
  if (!model_.reshape || pool_.disks().crashed()) return;
  const store::ReshapeRequest request = *model_.reshape;
  const auto is_under_way = [&] { return pool_.store().status().old_code != nullptr; };
  if (!is_under_way()) heal();
  const bool moved = step("move data", [&] {
    const store::Status status = pool_.store().status();
    const bool has_begun = std::ranges::any_of(status.members, [&](const auto& member) {
      return member.number != 0 && member.location == request.add.front();
    });
    if (!has_begun) pool_.store().begin_reshape(request);
    pool_.volume().collect({.goal = volume::CollectOptions::Goal::kOldLayout,
                            .progress = [&](const auto&) { return watch_job() && to_the_end; }});
  });
  if (!moved || !to_the_end) return;
  step("finish the reshape", [&] {
    pool_.volume().sync();
    const std::vector<std::string> released =
        is_under_way() ? pool_.store().finish_reshape() : pool_.store().status().released;
    if (pool_.disks().crashed()) return;
    std::vector<std::string> staying;
    for (const store::MemberStatus& member : pool_.store().status().members) {
      if (member.number != 0) staying.push_back(member.location);
    }
    if (std::ssize(staying) != request.code->n()) fail("the members are not those of the new code");
    for (const std::string& location : released) {
      if (std::ranges::count(staying, location) > 0) fail(location + " is released, but a member");
    }
    pool_.locations() = staying;
    std::erase_if(model_.troubles,
                  [&](const auto& entry) { return std::ranges::count(staying, entry.first) == 0; });
    model_.tolerance = tolerance_of(*request.code);
    model_.reshape.reset();
    if (depth_ == 0) ++tally_.reshapes;
  });
}

Simulation::Tolerance Simulation::tolerance_of(const codec::Code& code) const {
  const int n = code.n();
  const int k = code.k();
  const int writers = pool_.setup().min_write_members.value_or(n - k >= 2 ? k + 1 : k);
  return {static_cast<std::size_t>(n - k),
          static_cast<std::size_t>(n - std::max(writers, n / 2 + 1))};
}

std::string Simulation::new_location() {
  return SimulatedPool::location_of(++model_.last_location);
}

}  // namespace regenfs::simulation
