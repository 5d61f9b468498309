// The steps that take, delete and roll back to snapshots. Each is one change to the model, so a
// crash must leave all of it or none, and each is durable once it has returned.
#include <fmt/format.h>

#include "fs/volume/snapshots.h"
#include "tests/simulation/harness/simulation.h"

namespace regenfs::simulation {
namespace {

std::string name_at(volume::Volume& volume, std::size_t place) {
  return volume.snapshots().list().at(place).name;
}

}  // namespace

void Simulation::change_snapshots(const std::string& description, Files after,
                                  const std::function<void(volume::Volume&)>& apply) {
  // A refusal half way would leave it open which of the two states the volume is in.
  if (pool_.disks().crashed() || model_.troubles.size() > model_.tolerance.writing) return;
  model_.states.push_back(std::make_shared<Files>(std::move(after)));
  step(description, [&] {
    apply(pool_.volume());
    acknowledge();
    ++tally_.snapshot_changes;
  });
}

void Simulation::take_snapshot() {
  const Files& present = *model_.states.back();
  std::vector<Files> kept = snapshots_in(present);
  kept.push_back(with_snapshots(present, {}));
  const std::string name = fmt::format("s{}", random_.next());
  change_snapshots("take a snapshot", with_snapshots(present, kept),
                   [&](volume::Volume& volume) { volume.snapshots().create(name); });
}

void Simulation::delete_snapshot() {
  std::vector<Files> kept = snapshots_in(*model_.states.back());
  if (kept.empty()) return;
  const std::size_t place = random_.below(kept.size());
  kept.erase(kept.begin() + static_cast<std::ptrdiff_t>(place));
  change_snapshots(
      fmt::format("delete snapshot {}", place), with_snapshots(*model_.states.back(), kept),
      [&](volume::Volume& volume) { volume.snapshots().remove({name_at(volume, place)}); });
}

void Simulation::roll_back() {
  std::vector<Files> kept = snapshots_in(*model_.states.back());
  if (kept.empty()) return;
  const std::size_t place = random_.below(kept.size());
  kept.push_back(with_snapshots(*model_.states.back(), {}));
  change_snapshots(
      fmt::format("roll back to snapshot {}", place), with_snapshots(kept[place], kept),
      [&](volume::Volume& volume) { volume.snapshots().roll_back(name_at(volume, place)); });
}

// The draft is committed half way, as a timer would.
void Simulation::receive_changes() {
  const Files& present = *model_.states.back();
  std::vector<Files> kept = snapshots_in(present);
  std::vector<FileChange> changes;
  Files drafted = with_snapshots(present, {});
  for (std::uint64_t count = random_.between(2, 8); count > 0; --count) {
    changes.push_back(random_change(drafted, random_, pool_.setup().compression_level > 0));
    drafted = changes.back().after;
  }
  kept.push_back(drafted);
  const bool whole = random_.one_in(2);
  const std::string name = fmt::format("r{}", random_.next());
  change_snapshots(whole ? "receive" : "receive a cut stream",
                   whole ? with_snapshots(drafted, kept) : present, [&](volume::Volume& volume) {
                     const std::unique_ptr<volume::Draft> draft = volume.snapshots().begin_draft();
                     for (const FileChange& change : changes) {
                       if (&change == &changes.back()) volume.sync();
                       change.apply(volume);
                     }
                     if (whole) draft->publish({}, name, {});
                     volume.sync();
                   });
}

}  // namespace regenfs::simulation
