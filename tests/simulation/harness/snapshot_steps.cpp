// The steps that take, delete and roll back to snapshots. Each is one change to the model, so a
// crash must leave all of it or none, and each is durable once it has returned.
#include <fmt/format.h>

#include "fs/transfer/receive.h"
#include "fs/volume/snapshots.h"
#include "tests/simulation/harness/simulation.h"
#include "tests/support/memory_log.h"
#include "tests/support/streams.h"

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

// A new snapshot goes to a second volume and is changed there. The changes come back as a stream,
// which is committed half way, as a timer would.
void Simulation::receive_changes() {
  const std::size_t snapshots_before = snapshots_in(*model_.states.back()).size();
  take_snapshot();
  const Files present = *model_.states.back();
  std::vector<Files> kept = snapshots_in(present);
  if (kept.size() == snapshots_before || pool_.disks().crashed()) return;

  std::string base;
  std::string stream;
  const bool sent = step("send a snapshot", [&] {
    if (pool_.volume().snapshots().list().size() < kept.size()) return;
    base = name_at(pool_.volume(), kept.size() - 1);
    stream = test::send_stream(pool_.volume(), base);
  });
  if (!sent || stream.empty()) return;
  test::MemoryLog other_log;
  volume::Volume other(other_log, {.background = false});
  test::receive_stream(other, other_log, stream);
  Files drafted = kept.back();
  if (const std::string how = difference(with_snapshots(drafted, {drafted}), read_files(other));
      !how.empty()) {
    fail("in a received copy, " + how);
  }

  for (std::uint64_t count = random_.between(2, 8); count > 0; --count) {
    const FileChange change = random_change(drafted, random_, pool_.setup().compression_level > 0);
    change.apply(other);
    drafted = change.after;
  }
  kept.push_back(drafted);
  const std::string name = fmt::format("r{}", random_.next());
  other.snapshots().create(name);
  stream = test::send_stream(other, name, base);
  const bool whole = random_.one_in(2);
  std::uint64_t steps_to_commit = random_.between(1, 20);
  change_snapshots(whole ? "receive" : "receive a stream that fails at its end",
                   whole ? with_snapshots(drafted, kept) : present, [&](volume::Volume& volume) {
                     if (!whole) stream += "more";
                     transfer::StreamReader reader(test::source_of(stream));
                     try {
                       transfer::receive(volume, pool_.store(), reader, [&] {
                         if (--steps_to_commit == 0) volume.sync();
                       });
                     } catch (const transfer::StreamError& error) {
                       if (whole) fail(error.what());
                     }
                     volume.sync();
                   });
}

}  // namespace regenfs::simulation
