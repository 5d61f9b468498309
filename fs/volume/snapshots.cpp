// Taking, listing and deleting snapshots.
#include "fs/volume/snapshots.h"

#include <fmt/format.h>

#include <algorithm>
#include <cerrno>
#include <ctime>
#include <random>

#include "fs/store/interface/snapshots_feature.h"
#include "fs/util/scope_exit.h"
#include "fs/volume/snapshot_keeper.h"

namespace regenfs::volume {
namespace {

constexpr std::size_t kRowsPerStep = 512;

// Of ASCII, or U+0080 to U+009F in UTF-8.
bool has_control_character(std::string_view name) {
  unsigned previous = 0;
  for (const char letter : name) {
    const unsigned byte = static_cast<unsigned char>(letter);
    if (byte < 0x20 || byte == 0x7f || (previous == 0xc2 && byte >= 0x80 && byte < 0xa0))
      return true;
    previous = byte;
  }
  return false;
}

const char* fault_of(std::string_view name) {
  if (name.empty()) return "must not be empty";
  if (name.size() > kMaxNameBytes) return "must not be longer than 255 bytes";
  if (name.find('/') != std::string_view::npos) return "must not contain '/'";
  if (name == ".") return "must not be '.'";
  if (name.find("..") != std::string_view::npos) return "must not contain '..'";
  return has_control_character(name) ? "must not contain control characters" : nullptr;
}

}  // namespace

void check_snapshot_name(std::string_view name) {
  if (const char* fault = fault_of(name)) {
    throw VolumeError(std::errc::invalid_argument, fmt::format("a snapshot's name {}", fault));
  }
}

std::string dated_snapshot_name(std::string_view prefix, Timestamp time) {
  const std::time_t seconds = time.seconds;
  std::tm parts{};
  gmtime_r(&seconds, &parts);
  return fmt::format("{}-{:04}-{:02}-{:02}-{:02}{:02}{:02}", prefix, parts.tm_year + 1900,
                     parts.tm_mon + 1, parts.tm_mday, parts.tm_hour, parts.tm_min, parts.tm_sec);
}

tree::SnapshotId random_snapshot_id() {
  std::random_device source;
  tree::SnapshotId id;
  for (std::uint8_t& byte : id) byte = static_cast<std::uint8_t>(source());
  return id;
}

Snapshot SnapshotKeeper::named(std::string_view name) {
  check_snapshot_name(name);
  if (const Snapshot* found = table().named(name)) return *found;
  throw VolumeError(
      std::errc::no_such_file_or_directory,
      fmt::format("there is no snapshot named '{}'; 'regenfs snapshot list' shows them all", name));
}

Snapshot SnapshotKeeper::take(Snapshot snapshot) {
  if (snapshot.listed() && table().named(snapshot.name) != nullptr) {
    throw VolumeError(std::errc::file_exists,
                      fmt::format("there is a snapshot named '{}' already; choose another name, or "
                                  "delete that one",
                                  snapshot.name));
  }
  snapshot.generation = table().last_generation() + 1;
  snapshot.inode_limit = state.next_inode;
  if (snapshot.generation > tree::kMaxGeneration ||
      snapshot.inode_limit > tree::kSnapshotInodeLimit) {
    throw VolumeError(std::errc::value_too_large,
                      "the volume has used up the numbers for snapshots or for the files in them; "
                      "move it to a new volume with 'regenfs send' and 'regenfs receive'");
  }
  table().put(snapshot);
  return snapshot;
}

bool SnapshotKeeper::prepare_to_take() {
  const bool overdrawn = admit_adjustment();
  state.log.use_writer_feature(store::kSnapshotsFeature);
  return overdrawn;
}

void SnapshotKeeper::prepare_step() {
  if (state.stopping) {
    throw store::StoreError(store::StoreError::Kind::kReadOnly, "the volume is closed");
  }
  state.let_others_in();
  state.log.throttle();
  collector.make_room_to_delete();
}

// The oldest goes first, so that no row is handed to a snapshot that is deleted too.
void SnapshotKeeper::dissolve_deleted(const std::function<bool()>& go_on) {
  const auto first_deleted = [&]() -> tree::Generation {
    if (!table().unsettled()) return 0;
    const auto found = std::ranges::find(table().all(), Snapshot::Kind::kDeleted, &Snapshot::kind);
    return found == table().all().end() ? 0 : found->generation;
  };
  if (state.locked(first_deleted) == 0) return;
  const ScopeExit forget([&] {
    const std::lock_guard lock(space_mutex);
    counted.reset();
  });
  do {
    prepare_step();
    changing(state, ChangedBy::kSweep, [&](Change& change) {
      const tree::Generation generation = first_deleted();
      if (generation != 0) state.tree.history().dissolve(generation, kRowsPerStep);
      change.finish();
    });
  } while (state.locked(first_deleted) != 0 && (!go_on || go_on()));
}

std::vector<Snapshot> Snapshots::list() {
  std::vector<Snapshot> all = keeper_.state.locked([&] { return keeper_.table().all(); });
  std::erase_if(all, [](const Snapshot& snapshot) { return !snapshot.listed(); });
  return all;
}

Snapshot Snapshots::named(std::string_view name) {
  return keeper_.state.locked([&] { return keeper_.named(name); });
}

Snapshot Snapshots::create(std::string_view name, Snapshot::Kind kind) {
  check_snapshot_name(name);
  SharedState& state = keeper_.state;
  const bool overdrawn = keeper_.prepare_to_take();
  if (kind == Snapshot::Kind::kNamed) keeper_.tell_caches({.stage = OutdatedCaches::Stage::kFlush});
  const tree::SnapshotId id = random_snapshot_id();
  bool lacks_writes = false;
  std::optional<ChangeGate::Closure> no_cuts(state.cut_gate);
  Snapshot made = changing(state, [&](Change& change) {
    Snapshot taken =
        keeper_.take({.id = id, .name = std::string(name), .time = state.now(), .kind = kind});
    if (overdrawn) change.refuse_growth();
    lacks_writes = !state.tree.stranded_files().empty();
    change.finish();
    return taken;
  });
  no_cuts.reset();
  keeper_.committer.sync_promised();
  if (lacks_writes) {
    state.warn(fmt::format(
        "snapshot '{}' lacks recent writes that need a lost page; run 'regenfs salvage'", name));
  }
  return made;
}

void Snapshots::remove(const std::vector<std::string>& names) {
  SharedState& state = keeper_.state;
  for (const std::string& name : names) check_snapshot_name(name);
  state.require_writable();
  keeper_.prepare_step();
  changing(state, ChangedBy::kSweep, [&](Change& change) {
    std::vector<Snapshot> doomed;
    doomed.reserve(names.size());
    for (const std::string& name : names) doomed.push_back(keeper_.named(name));
    for (Snapshot& snapshot : doomed) {
      if (snapshot.shown || keeper_.pinned.contains(snapshot.generation)) {
        throw VolumeError(
            std::errc::device_or_resource_busy,
            fmt::format("snapshot '{}' is in use by {}; delete it once that has ended",
                        snapshot.name, snapshot.shown ? "a rollback" : "a command"));
      }
      snapshot.kind = Snapshot::Kind::kDeleted;
      keeper_.table().put(snapshot);
    }
    change.finish();
  });
  keeper_.dissolve_deleted();
  keeper_.committer.sync();
  try {
    finish_pending();
  } catch (const VolumeError& error) {
    // A rollback that waits for room needs more of it yet.
    if (error.code() != std::errc::no_space_on_device) throw;
  }
}

std::shared_ptr<void> Snapshots::pin(tree::Generation generation) {
  examine({generation}, [&](tree::Tree&) { keeper_.pinned.insert(generation); });
  return {nullptr, [&keeper = keeper_, generation](void*) {
            const std::lock_guard lock(keeper.state.mutex);
            keeper.pinned.erase(keeper.pinned.find(generation));
          }};
}

void Snapshots::examine(const std::vector<tree::Generation>& needed,
                        const std::function<void(tree::Tree&)>& step) {
  keeper_.state.locked([&] {
    for (const tree::Generation generation : needed) {
      if (generation == 0 || generation == tree::kPresent) continue;
      const Snapshot* found = keeper_.table().find(generation);
      if (found == nullptr || found->kind == Snapshot::Kind::kDeleted) {
        throw VolumeError(std::errc{ESTALE}, "the snapshot has been deleted");
      }
    }
    step(keeper_.state.tree);
  });
}

}  // namespace regenfs::volume
