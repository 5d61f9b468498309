// Works out what a new epoch says. These are pure functions: Epochs does the I/O.
#pragma once

#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "fs/member/member.h"
#include "fs/store/format/label.h"
#include "fs/store/interface/options.h"

namespace regenfs::store {

// What the caller wants recorded. A field that is not set keeps the last epoch's value.
struct EpochNews {
  bool closing = false;  // The volume is being closed cleanly. Only this field is never kept.
  std::optional<Bytes> key_envelope;
  std::optional<std::int64_t> last_scrub_time;
  std::optional<std::vector<SegmentId>> lossy_segments;
  // Members that take no part may have holes from here on, so their repair must verify that much.
  Position distrust_absent_from = kEndOfLog;
};

// How a pool's members change. Adding any makes a pool of a volume that is none yet.
struct PoolChange {
  std::vector<PoolMember> added;
  std::set<int> emptied;  // They lose their vote, unless they take part.
  std::set<int> retired;
};

// How the volume stands when the epoch is proposed.
struct EpochFacts {
  struct OfMember {
    std::string location;
    bool takes_part = false;  // It has every acknowledged frame, and will be written to.
    member::Capacity capacity;
    Position mended_from = kEndOfLog;  // As in MemberInfo.
  };

  EpochId id;
  EpochId session;
  std::int64_t time = 0;
  CommitRef acknowledged;
  CommitRef twin;  // Of the acknowledged commit.
  std::vector<LayoutRecord> layouts;
  std::optional<PoolRecord> pool;
  std::map<int, OfMember> members;  // By number. Has every member of `layouts`.
};

Epoch next_epoch(const Epoch& last, const EpochFacts& facts, const EpochNews& news);

// The members of the next epoch's pool, without its open segments. Empty if the volume is no pool.
std::optional<PoolRecord> next_pool(const Epoch& last, const EpochFacts& facts,
                                    const PoolChange& change, const StoreOptions& options);

// The config decides a member's domain if it lists the member and names any domains at all.
std::string domain_at(const StoreOptions& options, const std::string& location,
                      const std::string& remembered);

// The history of a label that has accepted the epoch `accepted`, once `proposal` is added to it.
// `failed` is a proposal of the same session that did not reach all its members, or zeros.
std::vector<EpochId> next_history(std::vector<EpochId> history, EpochId accepted, EpochId failed,
                                  EpochId proposal);

// Whether a member's filesystem is neither the root filesystem nor shared with another member.
bool has_own_filesystem(const member::Capacity& capacity, int members_on_it);

}  // namespace regenfs::store
