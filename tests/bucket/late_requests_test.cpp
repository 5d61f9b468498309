// Random changes to a bucket member, whose holders crash or freeze, and whose requests land twice,
// late or never. What was synced must stay, and what a successor has ruled out must not appear.
//
// The seed fixes the changes and the faults. Threads decide which request meets which fault.
#include <gtest/gtest.h>

#include <array>
#include <atomic>
#include <bitset>
#include <mutex>
#include <optional>
#include <random>
#include <utility>

#include "fs/member/bucket/object_names.h"
#include "tests/bucket/member_calls.h"
#include "tests/bucket/proxied_volume.h"
#include "tests/bucket/rig/memory_bucket.h"

namespace regenfs::test {
namespace {

using member::Member;
using member::MemberError;
using member::ShardId;

constexpr ShardId kShardsInPlay = 3;

// What a member may hold, whenever it is next opened.
class PromisedShards {
 public:
  struct Byte {
    char now = 0;
    std::bitset<256> possible;
    bool unsynced = false;
  };
  struct Run {
    std::vector<Byte> bytes;
    std::optional<std::size_t> synced_bytes;

    std::string text() const {
      std::string all;
      for (const Byte& byte : bytes) all += byte.now;
      return all;
    }
  };

  void write(ShardId shard, std::size_t offset, const std::string& text) {
    std::vector<Byte>& bytes = shards[shard].bytes;
    bytes.resize(std::max(bytes.size(), offset), {0, 1, true});
    bytes.resize(std::max(bytes.size(), offset + text.size()));
    for (const char value : text) {
      Byte& byte = bytes[offset++];
      byte = {value, byte.possible.set(static_cast<unsigned char>(value)), true};
    }
  }

  void sync() {
    for (auto& [id, shard] : shards) {
      shard.synced_bytes = shard.bytes.size();
      for (Byte& byte : shard.bytes) {
        if (byte.unsynced) byte = {byte.now, std::bitset<256>().set(byte.now & 0xff)};
      }
    }
  }

  void forget_unsynced() {
    std::erase_if(shards, [](const auto& entry) { return !entry.second.synced_bytes; });
    for (auto& [id, shard] : shards) {
      shard.bytes.resize(shard.synced_bytes.value());
      for (Byte& byte : shard.bytes) byte.unsynced = false;
    }
  }

  std::map<ShardId, Run> shards;
};

class LateRequestRun {
 public:
  explicit LateRequestRun(int seed) : random_(seed), server_random_(seed) {
    member_at(bucket_.location("m"))->create();
    bucket_.set_rule([this](const BucketCall& call) { return fate_of(call); },
                     [this](const std::string& key) {
                       const std::lock_guard lock(mark_mutex_);
                       if (key == mark_key_) mark_stored_ = true;
                     });
  }
  ~LateRequestRun() { bucket_.set_rule({}); }

  void session() {
    open();
    if (::testing::Test::HasFailure()) return;
    if (frozen_) resume_frozen();
    trim();
    const std::uint64_t ending = below(4);
    if (ending >= 2) requests_left_ = static_cast<int>(below(50));
    try {
      for (int step = 0; step < 40; ++step) {
        change();
        if (below(12) == 0) land();
      }
      if (ending == 0) {
        member_->sync();
        promised_.sync();
        return member_.reset();
      }
    } catch (const MemberError& error) {
      ASSERT_LT(requests_left_, 0) << error.what();
    }
    leftovers_possible_ = true;
    if (ending == 1) {
      // Only the server's clock goes on, as for a VM that is paused.
      frozen_ = std::move(member_);
      bucket_.advance_clock(100);
    } else {
      requests_left_ = -1;
      member_.reset();
      while (below(2) == 0) land();
    }
  }

  int landed = 0;

 private:
  std::uint64_t below(std::uint64_t limit) { return random_() % limit; }

  CallFate fate_of(const BucketCall& call) {
    using member::bucket::ShardObject;
    const auto object = ShardObject::parse(call.key.substr(call.key.find('/') + 1));
    if (call.method == "PUT" && object && object->kind >= ShardObject::Kind::kCut) {
      const std::lock_guard lock(mark_mutex_);
      mark_key_ = call.key;
    }
    // The holder is dead, as far as it can tell the server, once that refuses everything.
    if (--requests_left_ < 0) return {server_random_() % 3 != 0, 400};
    if (server_random_() % 40 == 0) return {server_random_() % 4 != 0, 503};
    return {};
  }

  void land() {
    if (!bucket_.land(random_())) return;
    ++landed;
    leftovers_possible_ = true;
  }

  void open() {
    requests_left_ = INT32_MAX;
    if (unfinished_mark_ && mark_stored_) finish_mark();
    unfinished_mark_ = nullptr;
    promised_.forget_unsynced();
    member_ = member_at(bucket_.location("m"));
    // The threads of a frozen holder do run, and may just have renewed its lease.
    for (int tries = 0; !member_->try_lock(true); ++tries) {
      ASSERT_TRUE(frozen_ && tries < 10) << member_->holder().name;
      bucket_.advance_clock(100);
      member_ = member_at(bucket_.location("m"));
    }
    const ShardTexts found = shards_of(*member_);
    for (auto& [id, shard] : promised_.shards) {
      ASSERT_TRUE(found.contains(id)) << "shard " << id;
      const std::string& text = found.at(id);
      ASSERT_GE(text.size(), shard.bytes.size()) << "shard " << id;
      ASSERT_TRUE(leftovers_possible_ || text.size() == shard.bytes.size()) << "shard " << id;
      for (std::size_t at = 0; at < shard.bytes.size(); ++at) {
        ASSERT_TRUE(shard.bytes[at].possible[text[at] & 0xff]) << "shard " << id << " at " << at;
        shard.bytes[at].now = text[at];
      }
    }
    ASSERT_TRUE(leftovers_possible_ || found.size() == promised_.shards.size());
    leftovers_possible_ = false;
    const std::array<Bytes, 2> labels = member_->probe().labels;
    ASSERT_TRUE(labels == labels_ || labels == attempted_labels_);
    labels_ = attempted_labels_ = labels;
  }

  // As the store does after a crash.
  void trim() {
    for (ShardId id = 1; id <= kShardsInPlay; ++id) {
      if (promised_.shards.contains(id)) {
        member_->resize(id, promised_.shards[id].bytes.size());
      } else {
        member_->remove(id);
      }
    }
    member_->sync();
  }

  // None of this is promised, so the next open() fails if any of it shows.
  void resume_frozen() {
    const std::shared_ptr<Member> old = std::move(frozen_);
    const ShardId shard = 1 + below(kShardsInPlay);
    const std::uint64_t choice = below(3);
    EXPECT_TRUE(throws(
        [&] {
          if (choice == 0) old->write_label(0, Bytes{1});
          if (choice == 1) old->remove(shard);
          put_bytes(*old, shard, 0, "too late");
          old->sync();
        },
        MemberError::Kind::kGone, "taken over"));
    leftovers_possible_ = true;
  }

  // A cut, a rename or a removal syncs what came before it. If it fails, it counts only if it has
  // landed before the next holder lists the bucket.
  void mark(const std::function<void()>& call, std::function<void()> effect) {
    {
      const std::lock_guard lock(mark_mutex_);
      mark_key_.clear();
      mark_stored_ = false;
    }
    unfinished_mark_ = std::move(effect);
    call();
    finish_mark();
  }

  void finish_mark() {
    promised_.sync();
    std::exchange(unfinished_mark_, nullptr)();
    promised_.sync();
  }

  void change() {
    auto& shards = promised_.shards;
    const ShardId id = 1 + std::min(below(kShardsInPlay), below(kShardsInPlay));
    const ShardId other = 1 + (id + below(kShardsInPlay - 1)) % kShardsInPlay;
    const std::size_t size = shards.contains(id) ? shards[id].bytes.size() : 0;
    const std::uint64_t kind = below(24);
    if (kind < 16 || size == 0) {
      const std::size_t offset = kind % 4 == 0 ? below(size + 10) : size;
      const std::string text = random_bytes(1 + below(12), random_());
      promised_.write(id, offset, text);
      put_bytes(*member_, id, offset, text);
      if (kind % 2 == 0) return;
      member_->sync();
      promised_.sync();
    } else if (kind < 19) {
      EXPECT_EQ(get_bytes(*member_, id, 0, size + 1), shards[id].text());
    } else if (kind < 21) {
      const int copy = static_cast<int>(below(2));
      attempted_labels_.at(copy) = {2, 0, 0, static_cast<std::uint8_t>(below(256))};
      member_->write_label(copy, attempted_labels_.at(copy));
      labels_ = attempted_labels_;
    } else if (kind == 21) {
      const std::size_t bytes = below(size);
      mark([&] { member_->resize(id, bytes); }, [&, id, bytes] { shards[id].bytes.resize(bytes); });
    } else if (kind == 22) {
      mark([&] { member_->remove(id); }, [&, id] { shards.erase(id); });
    } else {
      mark([&] { member_->rename(id, other); },
           [&, id, other] { shards[other] = shards.extract(id).mapped(); });
    }
  }

  std::mt19937_64 random_;
  std::mt19937_64 server_random_;
  std::atomic<int> requests_left_ = INT32_MAX;
  std::mutex mark_mutex_;
  std::string mark_key_;
  std::atomic<bool> mark_stored_ = false;
  std::function<void()> unfinished_mark_;

  PromisedShards promised_;
  std::array<Bytes, 2> labels_;
  std::array<Bytes, 2> attempted_labels_;
  bool leftovers_possible_ = false;  // Shards, and ends of shards, that were never promised.

  MemoryBucket bucket_;
  std::shared_ptr<Member> member_;
  std::shared_ptr<Member> frozen_;
};

TEST(LateRequests, NeverUndoWhatWasSyncedOrRuledOut) {
  int landed = 0;
  for (int seed = 1; seed <= 3 * bucket_rounds() && !HasFailure(); ++seed) {
    SCOPED_TRACE("seed " + std::to_string(seed));
    LateRequestRun history(seed);
    for (int session = 0; session < 25 && !HasFailure(); ++session) history.session();
    landed += history.landed;
  }
  EXPECT_GT(landed, 30);
}

}  // namespace
}  // namespace regenfs::test
