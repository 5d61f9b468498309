// The steps of a pool's administrator.
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <optional>
#include <utility>

#include "fs/repair/repair.h"
#include "tests/simulation/harness/pool_simulation.h"

namespace regenfs::simulation {
namespace {

using repair::MoveOptions;
using store::MemberStatus;
using store::Store;

std::string problem_of(const std::vector<repair::Record>& records, Tally& tally) {
  for (const repair::Record& record : records) {
    tally.rebuilt_bytes += record.total.rebuilt_bytes;
    if (record.result != repair::Result::kOk) {
      return fmt::format("the repair of {} failed: {}", record.path, record.error);
    }
  }
  return "";
}

std::string problem_of(const repair::MoveOutcome& outcome, Tally& tally) {
  tally.moved_shards += outcome.moved_shards;
  if (!outcome.finished) return "it stopped: " + outcome.problem;
  return problem_of(outcome.records, tally);
}

// 0 if no member is there.
int number_at(const store::Status& status, const std::string& location) {
  const auto found = std::ranges::find_if(status.members, [&](const MemberStatus& member) {
    return member.number != 0 && member.location == location;
  });
  return found == status.members.end() ? 0 : found->number;
}

}  // namespace

bool PoolSimulation::run_job(const std::string& description, Mount mount, bool may_fail,
                             const Job& job) {
  const bool leaves = mount == Mount::kPerhapsLeave && pool_.is_open() && random_.one_in(3);
  if (leaves) {
    unmount();
    pool_.abandon();
  }
  const bool disturbed = disturbs_jobs_ && mount == Mount::kPerhapsLeave && random_.one_in(4);
  const bool excused = may_fail || disturbed || !troubles_are_absences();
  std::string problem;
  const bool ran = step(description + (pool_.is_open() ? "" : ", unmounted"), [&] {
    if (pool_.is_open()) {
      problem = watch(pool_.store(), disturbed, job);
    } else {
      Store alone(pool_.options());
      problem = watch(alone, disturbed, job);
      alone.close();
    }
    if (problem.empty() || pool_.disks().crashed()) return;
    allow_for_garbled_commit(problem);
    if (!excused && model_.troubles.size() <= model_.tolerance.writing) {
      fail(problem);
    }
    note(problem);
  });
  if (leaves && !pool_.disks().crashed()) Simulation::recover();
  return ran && problem.empty() && !pool_.disks().crashed();
}

// While no member fails, no job may lower the number of members that the pool can lose.
std::string PoolSimulation::watch(Store& store, bool disturbed, const Job& job) {
  const bool watching = !disturbed && troubles_are_absences() &&
                        (model_.troubles.empty() || model_.watches_troubled_members);
  int least = watching ? store.status().can_lose : 0;
  const auto check = [&] {
    if (!watching) return;
    const int can_lose = store.status(store::Look::kAsOpened).can_lose;
    if (pool_.disks().crashed()) return;
    ++tally_.protection_checks;
    if (can_lose < least) fail(fmt::format("can_lose fell from {} to {}", least, can_lose));
  };
  // Opening takes half of the voters, so a removal may leave fewer of them to spare. And new data
  // lacks slots in a pool that is short of members.
  const int troubles = static_cast<int>(model_.troubles.size());
  const int of_new_data =
      static_cast<int>(model_.tolerance.reading) - (well_members() < widest_code() ? troubles : 0);
  least = std::min({least, static_cast<int>(voters() / 2) - troubles, of_new_data});
  MoveOptions options;
  options.progress = [&](const repair::Progress&) {
    if (pool_.is_open() && random_.one_in(8)) {
      change_files(1);
      if (random_.one_in(2)) sync();
      if (random_.one_in(8)) collect();
    }
    if (disturbed && random_.one_in(8)) fail_a_member_in_a_job();
    check();
    return true;
  };
  if (pool_.is_open()) {
    options.commit = [&] {
      const bool was_writable = store.writable();
      pool_.volume().sync();
      if (was_writable) acknowledge();
    };
  }
  std::string problem = job(store, options);
  check();
  return problem;
}

void PoolSimulation::fail_a_member_in_a_job() {
  if (!random_.one_in(3)) return lose_member();
  const std::optional<std::string> location = pick_victim(Trouble::kFaulty);
  if (!location) return;
  note(*location + " fails its next rename");
  pool_.disks()[*location].inject({member::simulated::DiskCall::kRename});
}

void PoolSimulation::spread() { spread_with(Mount::kPerhapsLeave); }

void PoolSimulation::spread_with(Mount mount) {
  const bool fits = well_members() >= widest_code();
  const bool done = run_job("spread", mount, !fits, [&](Store& store, const MoveOptions& hooks) {
    repair::RepairOutcome outcome;
    try {
      outcome = repair::repair(
          store, {.spread = true, .commit = hooks.commit, .progress = hooks.progress});
    } catch (const store::StoreError& error) {
      return std::string(error.what());
    }
    const store::Status status = store.status();
    if (pool_.disks().crashed()) return std::string();
    if (!outcome.lost.empty()) fail("the spread reports lost data");
    std::string problem = problem_of(outcome.records, tally_);
    for (const MemberStatus& member : status.members) {
      const auto trouble = model_.troubles.find(member.location);
      if (member.number == 0 || trouble == model_.troubles.end()) continue;
      if (!member.emptied) {
        if (problem.empty() && member.state == store::MemberState::kMissing) {
          problem = member.location + " is missing, but was not emptied";
        }
        continue;
      }
      note(member.location + " is emptied");
      if (depth_ == 0) ++tally_.spread_members;
      roster_.returning.erase(member.location);
      roster_.emptied.insert(model_.troubles.extract(trouble));
    }
    update_tolerance();
    return problem;
  });
  if (!done || !pool_.is_open() || !model_.troubles.empty()) return;
  sync();
  step("check the shards", [&] { check_shards(pool_.store()); });
}

void PoolSimulation::add_members(std::uint64_t count) {
  if (pool_.disks().crashed() || !roster_.adding.empty()) return;
  for (std::uint64_t added = 0; added < count; ++added) {
    pool_.locations().push_back(new_location());
    pool_.size_disk(model_.last_location);
    roster_.adding.insert(pool_.locations().back());
  }
  finish_adding(Mount::kPerhapsLeave);
}

void PoolSimulation::finish_adding(Mount mount) {
  if (roster_.adding.empty()) return;
  const std::string description = fmt::format("add {}", fmt::join(roster_.adding, " "));
  const bool done = run_job(description, mount, false, [&](Store& store, const MoveOptions&) {
    const store::Status status = store.status();
    std::map<std::string, std::vector<std::string>> by_domain;
    for (const std::string& location : roster_.adding) {
      if (number_at(status, location) == 0)
        by_domain[pool_.domain_of(location)].push_back(location);
    }
    try {
      for (const auto& [domain, locations] : by_domain) store.add(locations, domain);
    } catch (const store::StoreError& error) {
      return std::string(error.what());
    }
    return std::string();
  });
  if (!done) return;
  if (depth_ == 0) tally_.added_members += roster_.adding.size();
  roster_.adding.clear();
  update_tolerance();
}

void PoolSimulation::remove_some_member(bool dead_one) {
  std::string location = random_.pick(pool_.locations());
  if (dead_one && !model_.troubles.empty()) location = random_.pick(model_.troubles).first;
  if (dead_one && !roster_.emptied.empty()) location = random_.pick(roster_.emptied).first;
  remove_member(location);
}

void PoolSimulation::remove_member(const std::string& location) {
  if (pool_.disks().crashed() || !roster_.adding.empty() || !roster_.leaving.empty()) return;
  if (roster_.half_repaired) return;
  roster_.leaving.insert(location);
  update_tolerance();
  if (well_members() >= widest_code() && model_.troubles.size() <= model_.tolerance.writing) {
    return finish_removing(Mount::kPerhapsLeave);
  }
  roster_.leaving.clear();
  update_tolerance();
}

void PoolSimulation::finish_removing(Mount mount) {
  if (roster_.leaving.empty()) return;
  const std::string location = *roster_.leaving.begin();
  const bool done =
      run_job("remove " + location, mount, false, [&](Store& store, const MoveOptions& options) {
        const int number = number_at(store.status(), location);
        if (number == 0) return std::string();
        repair::MoveOutcome outcome;
        try {
          outcome = repair::remove_members(store, {number}, options);
        } catch (const store::StoreError& error) {
          return std::string(error.what());
        }
        if (pool_.disks().crashed()) return std::string();
        if (!outcome.lost.empty()) fail("the removal reports lost data");
        if (outcome.finished && number_at(store.status(), location) != 0) {
          fail(location + " is still a member");
        }
        return problem_of(outcome, tally_);
      });
  if (!done) return;
  if (depth_ == 0) ++tally_.removed_members;
  forget_member(location);
}

void PoolSimulation::forget_member(const std::string& location) {
  pool_.disks()[location].wipe();
  std::erase(pool_.locations(), location);
  model_.troubles.erase(location);
  roster_.emptied.erase(location);
  roster_.returning.erase(location);
  roster_.leaving.erase(location);
  update_tolerance();
}

void PoolSimulation::replace_dead_member() {
  heal();
  if (pool_.disks().crashed()) return;
  const std::string old = random_.pick(pool_.locations());
  const int number = number_at(pool_.store().status(), old);
  const std::string to = new_location();
  pool_.size_disk(model_.last_location);
  wipe(old);
  roster_.half_repaired = true;
  run_job("repair it to " + to, Mount::kKeep, false, [&](Store& store, const MoveOptions& hooks) {
    repair::RepairOptions options{.member = number, .to = to, .commit = hooks.commit};
    options.on_move = [&] {
      std::ranges::replace(pool_.locations(), old, to);
      model_.troubles.erase(old);
      add_trouble(to, Trouble::kAway);
    };
    return problem_of(repair::repair(store, options).records, tally_);
  });
}

void PoolSimulation::balance() {
  if (roster_.half_repaired) return;
  run_job("balance", Mount::kPerhapsLeave, false, [&](Store& store, const MoveOptions& options) {
    try {
      const repair::MoveOutcome outcome = repair::balance(store, options);
      if (!outcome.lost.empty() && !pool_.disks().crashed()) fail("the balance reports lost data");
      return problem_of(outcome, tally_);
    } catch (const store::StoreError& error) {
      return std::string(error.what());
    }
  });
}

void PoolSimulation::heal() {
  if (pool_.disks().crashed()) return;
  bring_all_back();
  for (const auto* troubles : {&model_.troubles, &roster_.emptied}) {
    for (const auto& [location, trouble] : *troubles) {
      pool_.disks()[location].clear_faults();
      roster_.scrub_is_due = roster_.scrub_is_due || trouble == Trouble::kDamaged;
    }
  }
  for (const auto& [location, trouble] : std::exchange(roster_.emptied, {})) {
    roster_.returning.insert(location);
  }
  roster_.half_repaired = true;
  repair_all();
  if (roster_.scrub_is_due) {
    sync();
    scrub();
  }
  finish_adding(Mount::kKeep);
  sync();
  step("status", [&] {
    const store::Status status = pool_.store().status();
    if (pool_.disks().crashed()) return;
    model_.troubles.clear();
    roster_.returning.clear();
    roster_.half_repaired = roster_.scrub_is_due = roster_.awaits_commit = false;
    update_tolerance();
    check_members(true);
    if (status.health != store::Health::kHealthy) fail("not healthy: " + status.problem);
  });
  finish_removing(Mount::kKeep);
}

// A mount that has lost its quorum, or its open segment, may have to be made anew first.
void PoolSimulation::repair_all() {
  std::string problem;
  const Job job = [&](Store& store, const MoveOptions& hooks) {
    try {
      const repair::RepairOutcome outcome =
          repair::repair(store, {.force = true, .commit = hooks.commit});
      if (!outcome.lost.empty() && !pool_.disks().crashed()) fail("the repair reports lost data");
      problem = problem_of(outcome.records, tally_);
    } catch (const store::StoreError& error) {
      problem = error.what();
    }
    return problem;
  };
  if (run_job("repair", Mount::kKeep, true, job) || pool_.disks().crashed()) return;
  if (pool_.store().writable() || problem.find("mount") == std::string::npos) fail(problem);
  pool_.abandon();
  Simulation::recover();
  if (!run_job("repair", Mount::kKeep, true, job) && !pool_.disks().crashed()) fail(problem);
}

void PoolSimulation::begin_reshape(const std::string& spec) {
  if (model_.reshape) return;
  heal();
  const std::shared_ptr<const codec::Code> code = make_code(spec);
  if (pool_.disks().crashed() || code->n() == roster_.code->n()) return;
  if (std::cmp_less(voters(), code->n())) add_members(code->n() - voters());
  if (pool_.disks().crashed()) return;
  model_.reshape = {.code = code};
  update_tolerance();
  step("reshape to " + spec, [&] { pool_.store().begin_reshape(*model_.reshape); });
}

void PoolSimulation::continue_reshape(bool to_the_end) {
  if (!model_.reshape || pool_.disks().crashed()) return;
  const store::ReshapeRequest request = *model_.reshape;
  const auto is_under_way = [&] { return pool_.store().status().old_code != nullptr; };
  if (!is_under_way()) heal();
  const bool moved = step("move data", [&] {
    if (pool_.store().status().code->n() != request.code->n()) pool_.store().begin_reshape(request);
    pool_.volume().collect({.goal = volume::CollectOptions::Goal::kOldLayout,
                            .progress = [&](const auto&) { return watch_job() && to_the_end; }});
  });
  if (!moved || !to_the_end) return;
  step("finish the reshape", [&] {
    pool_.volume().sync();
    if (is_under_way() && !pool_.store().finish_reshape().empty()) fail("it released a member");
    if (pool_.disks().crashed()) return;
    roster_.code = request.code;
    model_.reshape.reset();
    update_tolerance();
    if (depth_ == 0) ++tally_.reshapes;
  });
}

}  // namespace regenfs::simulation
