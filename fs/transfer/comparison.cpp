#include "fs/transfer/comparison.h"

#include <sys/stat.h>

#include <algorithm>
#include <set>
#include <utility>

#include "fs/volume/snapshots.h"

namespace regenfs::transfer {
namespace {

using tree::ByteRange;
using tree::Differences;
using tree::Inode;
using tree::InodeId;

constexpr std::size_t kRowsPerStep = TreeVersion::kRowsPerStep;
constexpr std::uint64_t kComparedBytes = std::uint64_t{1} << 20;

}  // namespace

Comparison::Comparison(volume::Volume& files, tree::Generation before, tree::Generation after,
                       const Heartbeat& heartbeat)
    : files_(files),
      older_(std::min(before, after)),
      newer_(std::max(before, after)),
      heartbeat_(heartbeat),
      before_(files, before, heartbeat),
      after_(files, after, heartbeat) {}

template <typename Step>
auto Comparison::search(const Step& step) const {
  decltype(step(std::declval<const Differences&>())) result{};
  if (older_ == newer_) return result;
  if (heartbeat_) heartbeat_();
  files_.snapshots().examine({older_, newer_}, [&](tree::Tree& tree) {
    result = step(Differences(tree, older_, newer_));
  });
  return result;
}

void Comparison::visit_inodes(const std::function<void(InodeId)>& visit) const {
  for (InodeId last = 0;;) {
    const std::vector<InodeId> found =
        search([&](const Differences& all) { return all.inodes(last, kRowsPerStep); });
    if (found.empty()) return;
    for (const InodeId id : found) visit(id);
    last = found.back();
  }
}

std::vector<InodeId> Comparison::inodes() const {
  std::vector<InodeId> found;
  visit_inodes([&](InodeId id) { found.push_back(id); });
  return found;
}

void Comparison::visit_names(InodeId directory, const NameVisitor& visit) const {
  for (std::optional<std::string> place = std::string(); place;) {
    auto step =
        search([&](const Differences& all) { return all.names(directory, *place, kRowsPerStep); });
    for (const std::string& name : step.found) {
      const std::optional<tree::Entry> before = before_.entry(directory, name);
      const std::optional<tree::Entry> after = after_.entry(directory, name);
      if ((before ? before->child : 0) != (after ? after->child : 0)) visit(before, after);
    }
    place = std::move(step.next);
  }
}

void Comparison::visit_ranges(const Inode& after,
                              const std::function<void(ByteRange)>& visit) const {
  if (!S_ISREG(after.mode)) return;
  // Ranges that meet are joined, so that the result does not depend on how the bytes are stored.
  ByteRange pending;
  const auto offer_pending = [&] {
    pending.to = std::min(pending.to, after.size_bytes);
    if (pending.from < pending.to) visit(pending);
  };
  for (std::optional<std::uint64_t> place = 0; place && *place < after.size_bytes;) {
    const auto step =
        search([&](const Differences& all) { return all.ranges(after.id, *place, kRowsPerStep); });
    for (const ByteRange& range : step.found) {
      if (range.from != pending.to) {
        offer_pending();
        pending.from = range.from;
      }
      pending.to = range.to;
    }
    place = step.next;
  }
  offer_pending();
}

std::vector<std::string> Comparison::changed_xattrs(const Inode& before, const Inode& after) const {
  std::set<std::string> names;
  for (std::string& name : before_.xattr_names(before)) names.insert(std::move(name));
  for (std::string& name : after_.xattr_names(after)) names.insert(std::move(name));
  std::erase_if(names, [&](const std::string& name) {
    return before_.xattr(before, name) == after_.xattr(after, name);
  });
  return {names.begin(), names.end()};
}

bool Comparison::substance_differs(const Inode& before, const Inode& after) const {
  bool differs = before.mode != after.mode || before.uid != after.uid || before.gid != after.gid ||
                 before.flags != after.flags || before.size_bytes != after.size_bytes ||
                 !changed_xattrs(before, after).empty();
  if (differs) return true;
  visit_ranges(after, [&](ByteRange range) {
    if (differs) return;
    before_.visit_runs(after.id, range, [&](Filling old_filling, ByteRange old_run) {
      after_.visit_runs(after.id, old_run, [&](Filling filling, ByteRange run) {
        differs = differs || filling != old_filling ||
                  (filling == Filling::kData && bytes_differ(after.id, run));
      });
    });
  });
  return differs;
}

// Bytes that cannot be read count as different.
bool Comparison::bytes_differ(InodeId file, ByteRange range) const {
  Bytes old_bytes;
  Bytes new_bytes;
  for (std::uint64_t at = range.from; at < range.to; at += old_bytes.size()) {
    old_bytes.resize(std::min(kComparedBytes, range.to - at));
    new_bytes.resize(old_bytes.size());
    try {
      if (!before_.read(file, at, old_bytes) || !after_.read(file, at, new_bytes)) return true;
    } catch (const store::StoreError& error) {
      if (error.kind() != store::StoreError::Kind::kUnreadable) throw;
      return true;
    } catch (const volume::VolumeError& error) {
      if (error.code() != std::errc::no_such_file_or_directory) throw;
      return true;
    }
    if (old_bytes != new_bytes) return true;
  }
  return false;
}

bool times_differ(const Inode& before, const Inode& after) {
  return before.accessed != after.accessed || before.modified != after.modified ||
         before.changed != after.changed;
}

}  // namespace regenfs::transfer
