#include "fs/cli/extract/extract_source.h"

#include <fmt/format.h>
#include <sys/stat.h>

#include <ctime>
#include <utility>

#include "fs/cli/open/snapshot_errors.h"
#include "fs/cli/ui/format.h"
#include "fs/salvage/salvage.h"
#include "fs/salvage/tree_salvage.h"
#include "fs/tree/snapshot_paths.h"
#include "fs/volume/snapshots.h"

namespace regenfs::cli {
namespace {

bool is_at_or_below(const std::string& path, const std::string& top) {
  return top == "/" || path == top || path.starts_with(top + '/');
}

}  // namespace

ExtractSource::ExtractSource(store::Store& store, const std::string& path,
                             std::optional<std::string> snapshot, Console& console)
    : store_(store),
      snapshot_(std::move(snapshot)),
      top_(snapshot_ ? tree::path_of_snapshot({.name = *snapshot_}) : ""),
      path_(snapshot_ && path == "/" ? top_ : top_ + path),
      console_(console),
      overlay_(store),
      report_(salvage::report_of_setbacks(store)) {
  // Only a salvage fills /lost+found with what has lost its name.
  const bool wants_nameless = path_.starts_with("/lost+found");
  const bool readable = !wants_nameless && tree::unless_lost([&] {
    open(store_);
    measure();
  });
  if (readable) return;
  files_.reset();
  salvage_in_memory();
  open(overlay_);
  measure();
}

std::optional<volume::Attributes> ExtractSource::find(const std::string& path) {
  volume::InodeId root = volume::kRootInode;
  std::string_view rest = path;
  if (snapshot_ && is_at_or_below(path, top_)) {
    const volume::Snapshot snapshot =
        explaining_refusals([&] { return files_->snapshots().named(*snapshot_); });
    root = tree::past_inode(snapshot.generation, root);
    rest.remove_prefix(top_.size());
  }
  try {
    return files_->resolve(rest, root);
  } catch (const volume::VolumeError&) {
    return std::nullopt;  // A name on the way is too long, or is no directory.
  }
}

void ExtractSource::open(store::Log& log) {
  files_.emplace(log, volume::VolumeOptions{.read_only = true, .background = false});
}

void ExtractSource::measure() {
  data_bytes_ = 0;
  const std::optional<volume::Attributes> top = find(path_);
  if (!top) return;
  for (std::vector<volume::InodeId> waiting = {top->inode}; !waiting.empty();) {
    if (console_.cancelled()) throw std::runtime_error("interrupted; nothing was copied");
    const volume::Attributes next = files_->attributes(waiting.back());
    waiting.pop_back();
    for (const std::string& name : files_->list_xattrs(next.inode)) {
      files_->get_xattr(next.inode, name);
    }
    if (S_ISLNK(next.mode)) files_->read_link(next.inode);
    if (S_ISREG(next.mode)) files_->lost_ranges(next.inode);
    data_bytes_ += next.allocated_bytes;
    if (!S_ISDIR(next.mode)) continue;
    for (const volume::DirectoryEntry& entry : files_->list(next.inode)) {
      waiting.push_back(entry.inode);
    }
  }
}

void ExtractSource::salvage_in_memory() {
  salvage::TreeSalvageOptions options{.known = report_, .now = {std::time(nullptr)}};
  options.progress = [&](const salvage::SalvageProgress& progress) {
    console_.show({std::string(progress.stage), progress.done_bytes, progress.total_bytes});
    if (console_.cancelled()) throw std::runtime_error("interrupted; nothing was copied");
  };
  report_ = salvage::salvage_tree(overlay_, options).report;
}

std::set<volume::InodeId> ExtractSource::doubtful_files() {
  std::set<volume::InodeId> doubtful;
  for (const salvage::Loss& loss : report_.losses) {
    if (loss.kind != salvage::LossKind::kDataOlder) continue;
    if (const auto file = find(loss.path)) doubtful.insert(file->inode);
  }
  return doubtful;
}

bool ExtractSource::bears_on_path(const salvage::Loss& loss) const {
  if (path_ == "/" && is_at_or_below(loss.path, "/.regenfs/snapshots")) return false;
  if (is_at_or_below(loss.path, path_)) return true;
  if (!is_at_or_below(path_, loss.path)) return false;
  return loss.kind == salvage::LossKind::kRolledBack || loss.kind == salvage::LossKind::kNameOlder;
}

std::size_t ExtractSource::tell_losses() {
  for (const std::string& setback : report_.setbacks) console_.warn(setback);
  const bool missing = !find(path_);
  std::size_t told = 0;
  if (snapshot_ && files_->snapshots().named(*snapshot_).damaged) {
    console_.warn("the snapshot has lost metadata, so some names or attributes may be wrong");
    ++told;
  }
  for (const salvage::Loss& loss : report_.losses) {
    const bool may_hide_path =
        missing && loss.kind == salvage::LossKind::kEntriesLost && is_at_or_below(path_, loss.path);
    // The copy of such a file is set aside, with a message of its own.
    const bool about_data =
        loss.kind == salvage::LossKind::kDataLost || loss.kind == salvage::LossKind::kDataOlder;
    if (about_data || !(may_hide_path || bears_on_path(loss))) continue;
    console_.warn(fmt::format("{}: {}", printable(loss.path), meaning_of(loss.kind)));
    ++told;
  }
  if (told > 0 && !store_.absent_members().empty()) {
    console_.warn("some members are away, and may hold what is lost; `regenfs status` names them");
  }
  return told;
}

}  // namespace regenfs::cli
