// How much a pool can hold, and where its next segment should go. These are pure functions.
//
// Each segment puts one shard on each of n different members. So a member can never hold more than
// one n-th of all shards, however large it is, and a *failure domain* (members that fail together,
// such as one host's) may hold only a few shards of each segment.
#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <vector>

namespace regenfs::store {

struct MemberRoom {
  std::uint64_t bytes = 0;
  std::string domain;  // Empty if the member fails on its own.
};

// The fewest shards of one segment that some domain must hold, for a segment n wide to fit at all.
int least_per_domain(const std::vector<MemberRoom>& rooms, int n);
// The most shards of one segment that a domain may hold: n - k, so that the domain may fail, or
// more if the domains are too few for that.
int most_per_domain(const std::vector<MemberRoom>& rooms, int n, int k);

// How many bytes each of the n slots can hold in all. Times M / alpha, that is the data.
std::uint64_t slot_capacity(const std::vector<MemberRoom>& rooms, int n, int per_domain);
// The same with room kept free to rebuild the `spare` largest members onto the others. A pool of N
// members can keep at most N - n spare.
std::uint64_t slot_capacity_with_spare(std::vector<MemberRoom> rooms, int n, int k, int spare);

// For each member, the share of the segments that it must take part in for all of slot_capacity()
// to be used. Each is at most 1, and they add up to n, unless the capacity is 0.
std::vector<double> fair_shares(const std::vector<MemberRoom>& rooms, int n, int per_domain);

// Draws the members for one segment, as indexes of `rooms` in the order of the slots. Each member
// is drawn as often as its fair share says, and with partners as varied as possible. Returns fewer
// than n only if there are fewer than n rooms. `below(x)` gives a random number from 0 to x - 1.
std::vector<std::size_t> draw_members(const std::vector<MemberRoom>& rooms, int n, int k,
                                      const std::function<std::uint64_t(std::uint64_t)>& below);

}  // namespace regenfs::store
