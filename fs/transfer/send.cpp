#include "fs/transfer/send.h"

#include <fmt/format.h>
#include <sys/stat.h>

#include <algorithm>
#include <memory>
#include <set>
#include <unordered_map>
#include <utility>
#include <vector>

#include "fs/transfer/comparison.h"
#include "fs/transfer/name_finder.h"
#include "fs/tree/format.h"
#include "fs/volume/snapshots.h"

namespace regenfs::transfer {
namespace {

using tree::ByteRange;
using tree::Entry;
using tree::Inode;
using tree::InodeId;
using volume::kRootInode;

// About what the records of one file take, without its data.
constexpr std::uint64_t kRecordBytesPerFile = 130;

std::uint64_t data_size(const Inode& inode) { return S_ISREG(inode.mode) ? inode.size_bytes : 0; }

template <typename Found>
Found required(std::optional<Found> found) {
  if (!found) tree::throw_damaged("a name or a file of the snapshot is missing");
  return *std::move(found);
}

class Sender {
 public:
  Sender(volume::Volume& files, const SendOptions& options)
      : options_(options),
        comparison_(files, options.base ? options.base->generation : kEmptyTree,
                    options.snapshot.generation, options.heartbeat),
        changed_(options.base ? comparison_.inodes() : std::vector<InodeId>()),
        out_(options.sink) {}

  SendResult send() {
    begin();
    if (options_.base) {
      send_changes();
    } else {
      const Inode root = required(after_.inode(kRootInode));
      fill_directory(root, kRootNumber);
      out_.write(NamesDoneRecord{});
      send_attributes(root, kRootNumber);
    }
    out_.write(EndRecord{});
    return result_;
  }

 private:
  // A new directory whose entries are being sent.
  struct OpenDirectory {
    Inode inode;
    FileNumber number = 0;
    std::uint64_t cookie = 0;
    std::vector<Entry> due;  // Last first.
  };

  void begin() {
    const tree::Snapshot& snapshot = options_.snapshot;
    BeginRecord record{.id = snapshot.id, .name = snapshot.name, .time = snapshot.time};
    if (options_.base) {
      record.base_id = options_.base->id;
      record.base_name = options_.base->name;
    }
    comparison_.visit_inodes([&](InodeId id) { record.estimated_bytes += estimate(id); });
    if (options_.note_estimate) options_.note_estimate(record.estimated_bytes);
    out_.write(record);
  }

  std::uint64_t estimate(InodeId id) const {
    const std::optional<Inode> inode = after_.inode(id);
    if (!inode) return 0;
    if (!before_.inode(id)) return kRecordBytesPerFile + inode->allocated_bytes;
    std::uint64_t bytes = 0;
    comparison_.visit_ranges(*inode, [&](ByteRange range) { bytes += range.to - range.from; });
    return kRecordBytesPerFile + std::min(bytes, inode->allocated_bytes);
  }

  void send_changes() {
    // With all removals first, every name is free when it is taken, and no move makes a loop.
    std::vector<InodeId> kept_directories;
    for (const InodeId id : changed_) {
      const std::optional<Inode> directory = before_.inode(id);
      if (!directory || !S_ISDIR(directory->mode)) continue;
      const bool kept = after_.inode(id).has_value();
      if (kept) kept_directories.push_back(id);
      comparison_.visit_names(id, [&](const std::optional<Entry>& entry, const auto& /*after*/) {
        if (entry) send_removal(*entry, kept);
      });
    }
    for (const InodeId id : kept_directories) {
      comparison_.visit_names(id, [&](const auto& /*before*/, const std::optional<Entry>& entry) {
        if (!entry) return;
        if (const std::optional<OpenDirectory> made = send_name(touch(id), *entry)) {
          fill_directory(made->inode, made->number);
        }
      });
    }
    out_.write(NamesDoneRecord{});

    touched_.insert(kRootInode);
    for (const InodeId id : changed_) send_changes_of(id, touched_.erase(id) > 0);
    for (const InodeId id : touched_) send_changes_of(id, true);
  }

  // What is in a removed directory goes with it, but a directory that stays must be taken out.
  void send_removal(const Entry& entry, bool directory_kept) {
    const bool child_kept = after_.inode(entry.child).has_value();
    if (child_kept) touched_.insert(entry.child);
    if (child_kept && (directory_kept || S_ISDIR(entry.type))) {
      out_.write(DetachRecord{touch(entry.parent), entry.name});
    } else if (directory_kept) {
      out_.write(RemoveRecord{touch(entry.parent), entry.name});
    }
  }

  // Sends one new name. If that makes a directory, the caller fills it.
  std::optional<OpenDirectory> send_name(FileNumber directory, const Entry& entry) {
    if (before_.inode(entry.child)) {
      out_.write(LinkRecord{directory, entry.name, touch(entry.child)});
      return std::nullopt;
    }
    const Inode inode = required(after_.inode(entry.child));
    if (const auto known = numbers_.find(inode.id); known != numbers_.end()) {
      out_.write(LinkRecord{directory, entry.name, known->second});
      send_attributes(inode, known->second);
      return std::nullopt;
    }
    const std::string target = S_ISLNK(inode.mode) ? after_.link_target(inode.id) : "";
    out_.write(CreateRecord{directory, entry.name, inode.mode & S_IFMT, inode.device, target});
    const FileNumber number = next_number_++;
    if (S_ISDIR(inode.mode)) return OpenDirectory{inode, number};
    if (inode.links > 1) numbers_.emplace(inode.id, number);
    send_range(inode, number, {0, data_size(inode)}, 0);
    finish_new(inode, number);
    return std::nullopt;
  }

  void fill_directory(const Inode& top, FileNumber number) {
    for (std::vector<OpenDirectory> open = {{top, number}}; !open.empty();) {
      OpenDirectory& directory = open.back();
      if (directory.due.empty()) {
        directory.due = after_.entries(directory.inode.id, directory.cookie);
        std::ranges::reverse(directory.due);
      }
      if (directory.due.empty()) {
        finish_new(directory.inode, directory.number);
        open.pop_back();
        continue;
      }
      const Entry entry = std::move(directory.due.back());
      directory.due.pop_back();
      directory.cookie = entry.cookie;
      if (std::optional<OpenDirectory> made = send_name(directory.number, entry)) {
        if (made->inode.parent != entry.parent) tree::throw_damaged("directories form a loop");
        open.push_back(*std::move(made));
      }
    }
  }

  void finish_new(const Inode& inode, FileNumber number) {
    send_xattrs(inode, number, after_.xattr_names(inode));
    send_attributes(inode, number);
  }

  void send_changes_of(InodeId id, bool touched) {
    const std::optional<Inode> before = before_.inode(id);
    const std::optional<Inode> after = before ? after_.inode(id) : std::nullopt;
    if (!after) return;
    comparison_.visit_ranges(*after, [&](ByteRange range) {
      send_range(*after, find(id), range, before->size_bytes);
      touched = true;
    });
    if (const auto names = comparison_.changed_xattrs(*before, *after); !names.empty()) {
      send_xattrs(*after, find(id), names);
      touched = true;
    }
    if (touched || times_differ(*before, *after) ||
        comparison_.substance_differs(*before, *after)) {
      send_attributes(*after, find(id));
    }
  }

  // From `old_size_bytes` on, the receiver's file is a hole already.
  void send_range(const Inode& file, FileNumber number, ByteRange range,
                  std::uint64_t old_size_bytes) {
    after_.visit_runs(file.id, range, [&](Filling filling, ByteRange run) {
      if (filling == Filling::kData) {
        send_data(file, number, run);
      } else if (filling == Filling::kLost) {
        out_.write(LostRecord{number, run.from, run.to - run.from});
        result_.lost_bytes += run.to - run.from;
      } else if (run.from < old_size_bytes) {
        out_.write(HoleRecord{number, run.from, run.to - run.from});
      }
    });
  }

  void send_data(const Inode& file, FileNumber number, ByteRange run) {
    for (std::uint64_t at = run.from; at < run.to;) {
      const std::uint64_t end = std::min(run.to, round_up(at + 1, kMaxDataBytes));
      const ByteSpan bytes = ByteSpan(buffer_).first(end - at);
      try {
        if (!after_.read(file.id, at, bytes)) tree::throw_damaged("an extent passes a file's end");
      } catch (const store::StoreError& error) {
        const std::vector<InodeId> no_others;
        const std::vector<std::string> paths = NameFinder(after_, no_others).paths_of(file);
        if (paths.empty()) throw;
        throw store::StoreError(error.kind(),
                                fmt::format("cannot read {}: {}", paths.front(), error.what()));
      }
      out_.write(DataRecord{number, at, bytes});
      at = end;
    }
  }

  // Removals come first, so that the names never take more room than they do in the end.
  void send_xattrs(const Inode& inode, FileNumber number, const std::vector<std::string>& names) {
    for (const std::string& name : names) {
      if (!after_.xattr(inode, name)) out_.write(RemoveXattrRecord{number, name});
    }
    for (const std::string& name : names) {
      if (const std::optional<std::string> value = after_.xattr(inode, name)) {
        out_.write(SetXattrRecord{number, name, *value});
      }
    }
  }

  void send_attributes(const Inode& inode, FileNumber number) {
    out_.write(AttributesRecord{number, inode.mode & ALLPERMS, inode.uid, inode.gid,
                                data_size(inode), inode.accessed, inode.modified, inode.changed,
                                tree::time_of_birth(inode.born), inode.flags});
  }

  // As find(), for a file whose times the next record will disturb.
  FileNumber touch(InodeId id) {
    touched_.insert(id);
    return find(id);
  }

  // The number of a file of the base. Sends the steps of its path that have no number yet.
  FileNumber find(InodeId id) {
    std::vector<std::pair<Inode, Entry>> steps;
    std::set<InodeId> met;
    for (InodeId at = id; !numbers_.contains(at); at = steps.back().second.parent) {
      if (!met.insert(at).second) tree::throw_damaged("directories form a loop");
      const Inode inode = required(before_.inode(at));
      steps.emplace_back(inode, required(base_names_.one_name(inode)));
    }
    for (; !steps.empty(); steps.pop_back()) {
      const auto& [inode, entry] = steps.back();
      out_.write(FindRecord{numbers_.at(entry.parent), entry.name, inode.mode, data_size(inode),
                            inode.modified});
      numbers_.emplace(inode.id, next_number_++);
    }
    return numbers_.at(id);
  }

  const SendOptions& options_;
  const Comparison comparison_;
  const TreeVersion& before_ = comparison_.before();
  const TreeVersion& after_ = comparison_.after();
  const std::vector<InodeId> changed_;
  NameFinder base_names_{before_, changed_};
  StreamWriter out_;
  // Of files of the base, and of new files that have several names.
  std::unordered_map<InodeId, FileNumber> numbers_ = {{kRootInode, kRootNumber}};
  FileNumber next_number_ = kRootNumber + 1;
  std::set<InodeId> touched_;  // Files of the base that need their attributes sent.
  Bytes buffer_ = Bytes(kMaxDataBytes);
  SendResult result_;
};

}  // namespace

SendResult send(volume::Volume& files, const SendOptions& options) {
  const std::shared_ptr<void> snapshot_pin = files.snapshots().pin(options.snapshot.generation);
  const std::shared_ptr<void> base_pin =
      options.base ? files.snapshots().pin(options.base->generation) : nullptr;
  return Sender(files, options).send();
}

}  // namespace regenfs::transfer
