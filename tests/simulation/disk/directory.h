// What a simulated member's directory holds. It is a value: a copy is cheap and independent.
//
// Invariant: a shard is in `earlier_` exactly while its name has changes that were not synced. A
// power cut then leaves any one of its earlier states, or the present one. A rename changes two
// names, and a power cut that undoes the new one brings back the old one.
#pragma once

#include <array>
#include <map>
#include <optional>
#include <vector>

#include "fs/member/member.h"
#include "tests/simulation/disk/cached_file.h"

namespace regenfs::member::simulated {

class Directory {
 public:
  explicit Directory(Probe::Contents contents = Probe::Contents::kAbsent) : contents_(contents) {}

  Probe::Contents contents() const { return contents_; }
  void make_member() { contents_ = Probe::Contents::kMember; }
  std::uint64_t allocated_bytes() const;

  CachedFile& label(int copy) { return labels_.at(copy); }
  std::vector<ShardSize> list() const;
  CachedFile* find(ShardId shard);
  CachedFile& find_or_make(ShardId shard);
  void remove(ShardId shard);
  // `from` must exist, and differ from `to`.
  void rename(ShardId from, ShardId to);

  void sync_name(ShardId shard);
  void sync_renames();
  void fail_sync(CachedFile& file, SeededRandom& random) { file.fail_sync(random, stale_); }
  void cut_power(SeededRandom& random);

 private:
  // An unsynced rename of a file whose old name was durable.
  struct Renamed {
    ShardId from = 0;
    ShardId to = 0;
    CachedFile file;
  };

  Probe::Contents contents_;
  std::array<CachedFile, kLabelCopies> labels_;
  std::map<ShardId, CachedFile> shards_;
  std::map<ShardId, std::vector<std::optional<CachedFile>>> earlier_;
  std::vector<Renamed> renamed_;
  std::vector<Page> stale_;  // Some pages of deleted shards.
};

}  // namespace regenfs::member::simulated
