// The frame of a step, and the steps of the volume's user.
#include "tests/simulation/harness/simulation.h"

#include <fmt/format.h>

#include <utility>

namespace regenfs::simulation {

Simulation::Simulation(const PoolSetup& setup, std::uint64_t seed, Tally& tally)
    : tally_(tally), random_(seed), pool_(setup, random_.next()) {
  model_.states = {std::make_shared<Files>()};
  model_.watches_troubled_members = seed % 2 == 1;
  model_.last_location = static_cast<int>(pool_.locations().size());
  step("create " + setup.spec + (setup.encrypted ? " encrypted" : ""), [&] {
    pool_.create();
    model_.tolerance = tolerance_of(*pool_.store().status().code);
  });
}

Simulation::Simulation(const Simulation& original, std::uint64_t seed)
    : tally_(original.tally_),
      random_(seed),
      pool_(original.pool_, random_.next()),
      model_(original.model_),
      depth_(original.depth_ + 1) {}

std::unique_ptr<Simulation> Simulation::copy(std::uint64_t seed) const {
  return std::unique_ptr<Simulation>(new Simulation(*this, seed));
}

void Simulation::crash_copies(std::uint64_t one_in) {
  crashing_copies_ = one_in != 0;
  if (one_in == 0) return pool_.disks().observe_changes(nullptr);
  pool_.disks().observe_changes([this, one_in] {
    if (!random_.one_in(one_in)) return;
    crash_a_copy(fmt::format("before change {}", pool_.disks().changes()));
  });
}

Simulation& Simulation::crash_a_copy(const std::string& when) {
  Simulation& crashed = *crashed_copies_.emplace_back(copy(random_.next()));
  crashed.note("CRASH " + when);
  return crashed;
}

void Simulation::change_files(std::uint64_t changes) {
  for (std::uint64_t done = 0; done < changes && !pool_.disks().crashed(); ++done) {
    make_change(random_change(with_snapshots(*model_.states.back(), {}), random_,
                              pool_.setup().compression_level > 0));
  }
}

void Simulation::make_rare_change() {
  if (pool_.disks().crashed()) return;
  make_change(random_rare_change(with_snapshots(*model_.states.back(), {}), random_));
}

void Simulation::make_change(FileChange change) {
  model_.states.push_back(std::make_shared<Files>(
      with_snapshots(std::move(change.after), snapshots_in(*model_.states.back()))));
  if (!step(change.description, [&] { change.apply(pool_.volume()); })) model_.states.pop_back();
}

void Simulation::sync() {
  step("sync", [&] {
    const bool was_writable = pool_.store().writable();
    pool_.volume().sync();
    if (was_writable) acknowledge();
    // Only now is there no later frame to give away that a member has missed this commit.
    if (crashing_copies_ && !model_.troubles.empty()) {
      crash_a_copy("right after it").tests_stale_members_ = true;
    }
  });
}

void Simulation::verify() {
  step("read all", [&] {
    const std::string wrong = difference(*model_.states.back(), read_files(pool_.volume()));
    if (!wrong.empty()) fail(wrong);
  });
}

void Simulation::collect() {
  step("collect", [&] {
    const int level = pool_.setup().compression_level;
    const bool recompress = level > 0 && random_.one_in(2);
    if (recompress) pool_.volume().set_compression(static_cast<int>(random_.below(3)));
    const volume::CollectResult result = pool_.volume().collect(
        {.progress = [&](const auto&) { return watch_job(); }, .recompress = recompress});
    pool_.volume().set_compression(level);
    tally_.repacked_bytes += result.repacked_bytes;
    if (result.unreadable_segments + result.unreadable_pieces > 0 && !pool_.disks().crashed())
      fail("data is unreadable");
    tally_.freed_segments += result.freed_segments;
  });
}

void Simulation::make_copies() {
  step("copy the metadata", [&] { pool_.volume().make_copies(); });
}

void Simulation::unmount() {
  step("unmount", [&] {
    const bool was_writable = pool_.store().writable();
    pool_.close();
    if (was_writable) acknowledge();
  });
}

void Simulation::remount() {
  unmount();
  if (pool_.disks().crashed()) return;
  pool_.abandon();
  if (random_.one_in(2)) pool_.disks().cut_power();
  if (random_.one_in(2)) bring_all_back();
  std::swap(random_.pick(pool_.locations()), pool_.locations().front());
  recover();
}

bool Simulation::step(const std::string& description, const std::function<void()>& body) {
  if (pool_.disks().crashed()) return false;
  note(description);
  bool succeeded = false;
  try {
    body();
    succeeded = true;
    check_protection();
  } catch (const BrokenPromise&) {
    throw;
  } catch (const store::StoreError& error) {
    if (!excused(error)) fail(error.what());
    model_.trace += " (refused)";
  } catch (const std::exception& error) {
    fail(error.what());
  }
  for (std::unique_ptr<Simulation>& crashed : std::exchange(crashed_copies_, {})) {
    if (++copies_made_ % thinning_ == 0) crashed->run_as_crashed_copy();
    crashed.reset();
  }
  return succeeded;
}

bool Simulation::excused(const store::StoreError& error) {
  return pool_.disks().crashed() || (error.kind() == store::StoreError::Kind::kReadOnly &&
                                     model_.troubles.size() > model_.tolerance.writing);
}

void Simulation::check_protection() {
  if (!pool_.is_open() || pool_.disks().crashed()) return;
  if (!model_.troubles.empty() && !model_.watches_troubled_members) return;
  const store::Status status = pool_.store().status(store::Look::kAsOpened);
  const int can_lose = status.can_lose;
  if (pool_.disks().crashed()) return;
  ++tally_.protection_checks;
  if (can_lose + model_.troubles.size() < model_.tolerance.reading) {
    std::string details;
    for (const store::MemberStatus& member : status.members) {
      if (!member.detail.empty())
        details += fmt::format("; {}: {}", member.location, member.detail);
    }
    fail(fmt::format("the volume can lose only {} members, though {} have a trouble{}", can_lose,
                     model_.troubles.size(), details));
  }
}

bool Simulation::watch_job() {
  check_protection();
  return true;
}

void Simulation::note(const std::string& text) { model_.trace += "\n  " + text; }

void Simulation::fail(const std::string& what) const {
  throw BrokenPromise(fmt::format("after these steps:{}\n{}", model_.trace, what));
}

void Simulation::acknowledge() { model_.states = {model_.states.back()}; }

}  // namespace regenfs::simulation
