// Decides when a read goes round a member, which means decoding its bytes from the other members.
// Safe to share between threads. In a store without threads no read is timed, and none goes round.
//
// A member is *slow* if its latest reads took much longer than the others' (read_times.h). It is
// *late* from when a reader stops waiting for it until that read ends. Neither changes its state:
// it gets every frame, and is read whenever the others are not enough.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>

#include "fs/store/format/frame.h"
#include "fs/store/membership/membership.h"

namespace regenfs::store {

// The slots of one stripe that are better not read.
struct Detour {
  NodeSet slow = 0;
  NodeSet late = 0;
  NodeSet distant = 0;  // Buckets, where every read takes a round trip and may be billed.

  // The quickest of `slots` that are still enough for the code; all of them if none can be spared.
  NodeSet best_of(NodeSet slots, const codec::Code& code) const;
  // How many more of `slots` a read may stop waiting for.
  int spare_in(NodeSet slots, const codec::Code& code) const;
};

class Detours {
 public:
  // Does a read, and returns how many bytes it got. 0 means that its time tells nothing.
  using Read = std::function<std::size_t(member::Member&)>;

  Detours(const StoreOptions& options, Membership& membership);

  Detour of(const Stripe& stripe);
  // Starts a timed read. One that is `optional` is skipped if the member becomes slow or late
  // before its turn.
  member::Ticket submit(const MemberHandle& handle, member::Lane lane, member::Weight weight,
                        Read read, bool optional = false);
  // Waits for a read of this size. Returns false if it takes too long, which makes the member late.
  bool await(std::uint64_t attachment, const member::Ticket& ticket, std::size_t bytes);
  // Now and then times a read near this byte of the frame on those slots, to learn when they are
  // quick again. Does not wait.
  void retry(const Stripe& stripe, NodeSet slots, const Frame& frame, std::size_t byte);

  // What is wrong with each member that is slow, or has been late for a while, by attachment.
  std::map<std::uint64_t, std::string> complaints();

 private:
  struct Shared;

  void judge();
  void judge_if_due();

  const bool enabled_;
  Membership& membership_;
  const std::shared_ptr<Shared> shared_;  // With the reads, which may outlast the store.
};

}  // namespace regenfs::store
