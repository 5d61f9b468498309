#include "fs/transfer/receive.h"

#include <fmt/format.h>

#include <algorithm>
#include <memory>
#include <optional>
#include <variant>

#include "fs/transfer/diff.h"
#include "fs/transfer/tree_builder.h"
#include "fs/volume/snapshots.h"

namespace regenfs::transfer {
namespace {

using Reason = ReceiveRefusal::Reason;
using tree::Snapshot;

// Returns the base, if the stream has one.
std::optional<Snapshot> check_snapshots(volume::Volume& files, const BeginRecord& begin) {
  const std::vector<Snapshot> snapshots = files.snapshots().list();
  if (const auto same = std::ranges::find(snapshots, begin.id, &Snapshot::id);
      same != snapshots.end()) {
    throw ReceiveRefusal(Reason::kReceivedBefore, same->name,
                         fmt::format("this volume already has the snapshot '{}'", same->name));
  }
  if (std::ranges::count(snapshots, begin.name, &Snapshot::name) > 0) {
    throw ReceiveRefusal(
        Reason::kNameTaken, std::string(begin.name),
        fmt::format("this volume has a different snapshot that is also named '{}'", begin.name));
  }
  if (begin.base_id == StreamSnapshotId{}) return std::nullopt;
  const auto base = std::ranges::find(snapshots, begin.base_id, &Snapshot::id);
  if (base != snapshots.end()) return *base;
  const bool namesake = std::ranges::count(snapshots, begin.base_name, &Snapshot::name) > 0;
  throw ReceiveRefusal(
      Reason::kNoBase, "",
      fmt::format("the stream holds the changes since the snapshot '{}', {}", begin.base_name,
                  namesake ? "and this volume's snapshot of that name is a different one"
                           : "which this volume does not have"));
}

void require_unchanged(volume::Volume& files, const Snapshot& base, tree::Generation now,
                       const Heartbeat& heartbeat) {
  const std::optional<std::string> path = any_difference(files, base.generation, now, heartbeat);
  if (!path) return;
  throw ReceiveRefusal(Reason::kChanged, base.name,
                       fmt::format("this volume has changed since the snapshot '{}', which the "
                                   "stream starts from; one change is at {}",
                                   base.name, *path));
}

void require_no_files(volume::Volume& files) {
  std::string name;
  files.read_directory(volume::kRootInode, tree::kFirstCookie - 1, volume::Hold::kNo,
                       [&](const volume::DirectoryEntry& entry, const volume::Attributes*) {
                         name = entry.name;
                         return false;
                       });
  if (name.empty()) return;
  throw ReceiveRefusal(
      Reason::kNotEmpty, "",
      fmt::format("the stream holds a whole tree, and this volume is not empty: it has /{}", name));
}

// Whether the volume refused a change for what the stream asked, and not for its own state.
bool blames_stream(const volume::VolumeError& error) {
  return error.code() != std::errc::no_space_on_device &&
         error.code() != std::errc::read_only_file_system;
}

}  // namespace

Snapshot receive(volume::Volume& files, store::Log& log, StreamReader& stream,
                 const Heartbeat& heartbeat) {
  const BeginRecord& begin = stream.begin();
  try {
    volume::check_snapshot_name(begin.name);
  } catch (const volume::VolumeError& error) {
    throw StreamError(fmt::format("the stream is malformed: {}", error.what()));
  }
  const std::optional<Snapshot> base = check_snapshots(files, begin);
  // A draft makes programs' writes fail, and marks the labels as using snapshots. So a volume that
  // was named by mistake gets none.
  if (base) {
    require_unchanged(files, *base, tree::kPresent, heartbeat);
  } else {
    require_no_files(files);
  }
  const std::unique_ptr<volume::Draft> draft = files.snapshots().begin_draft();
  TreeBuilder builder(files, log, *draft, heartbeat);
  if (base) {
    require_unchanged(files, *base, draft->base(), heartbeat);
  } else {
    require_no_files(files);
    builder.clear_root();
  }
  for (bool ended = false; !ended;) {
    const StreamRecord record = stream.next();
    ended = std::holds_alternative<EndRecord>(record);
    if (heartbeat) heartbeat();
    try {
      builder.apply(record);
    } catch (const volume::VolumeError& error) {
      if (!blames_stream(error)) throw;
      throw StreamError(fmt::format("a record before byte {} of the stream cannot be applied: {}",
                                    stream.bytes_read(), error.what()));
    }
  }
  return draft->publish(begin.id, begin.name, begin.time);
}

}  // namespace regenfs::transfer
