// What a member must be shown to hold, and be sent again, before a new link may stand in for an old
// one. The far host may have restarted in between, and lost all that was not synced. Not
// thread-safe, but a copy is cheap and shares nothing that changes.
#pragma once

#include <array>
#include <deque>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "fs/member/member.h"

namespace regenfs::member::remote {

class ChangeJournal {
 public:
  // Making a run of these a second time gives the same shards, whichever of them took effect.
  struct Change {
    enum class Kind { kWrite, kResize, kRemove };

    Kind kind = Kind::kWrite;
    ShardId shard = 0;
    std::uint64_t offset = 0;  // For kResize, the new size.
    std::shared_ptr<const Bytes> bytes;

    void apply(Member& member) const;
  };

  // The first comes before the change is sent, and the second once it has been.
  void prepare_for(const Change& change);
  void add(Change change);
  // Every change so far is durable.
  void note_synced();
  // About how much memory the changes since then take.
  std::size_t unsynced_bytes() const { return unsynced_bytes_; }

  // These two come before the call that they name, which may then rule out a replay until the next
  // sync: old changes must not land on a shard that has another name, or has been made durable.
  void note_rename(ShardId from, ShardId to);
  void note_flush(ShardId shard);
  // A change or a sync has failed, so nothing that the member holds can be vouched for.
  void note_failure() { failed_ = true; }

  // Only the first labels count, which must be read under the lock.
  void note_labels(const std::array<Bytes, kLabelCopies>& labels);
  void begin_label(int copy, ByteView bytes);
  void end_label(int copy);

  // Why replay() cannot work; empty if it may.
  std::string obstacle() const;
  // Checks that nobody else has written to the locked member and that it is no older copy, and then
  // makes the unsynced changes again. Throws MemberError, and changes nothing unless the checks
  // pass.
  void replay(Member& member) const;

 private:
  // The start and the end of a write that was synced.
  struct Witness {
    ShardId shard = 0;
    std::uint64_t offset = 0;
    std::uint64_t end = 0;
    Bytes start;
  };

  void forget_witness(ShardId shard);
  void check_labels(Member& member) const;
  static void check_witness(Member& member, const Witness& witness);

  std::vector<Change> unsynced_;
  std::size_t unsynced_bytes_ = 0;
  std::deque<Witness> witnesses_;  // Of the shards that were written last.
  bool repeatable_ = true;
  bool failed_ = false;
  std::optional<std::array<Bytes, kLabelCopies>> labels_;
  std::array<std::optional<Bytes>, kLabelCopies> next_labels_;  // Sent, but not yet answered.
};

}  // namespace regenfs::member::remote
