// How much a pool holds, and where its segments go.
#include "fs/store/format/capacity.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <map>
#include <numeric>
#include <random>
#include <set>

namespace regenfs::store {
namespace {

using Rooms = std::vector<MemberRoom>;

Rooms rooms_of(const std::vector<std::uint64_t>& sizes, const std::string& domains = "") {
  Rooms rooms;
  for (std::size_t i = 0; i < sizes.size(); ++i) {
    rooms.push_back({sizes[i], domains.empty() ? "" : domains.substr(i, 1)});
  }
  return rooms;
}

Rooms random_rooms(std::mt19937_64& random, std::uint64_t most_bytes) {
  Rooms rooms(3 + random() % 10);
  const std::uint64_t domains = random() % 6;
  for (MemberRoom& room : rooms) {
    room.bytes = 1 + random() % most_bytes;
    if (domains > 0 && random() % 4 != 0) room.domain = std::to_string(random() % domains);
  }
  return rooms;
}

// How many segments fit if each takes one byte from n members: the definition, in whole numbers.
std::uint64_t segments_that_fit(const Rooms& rooms, int n, int per_domain) {
  for (std::uint64_t count = 1;; ++count) {
    std::map<std::string, std::uint64_t> by_domain;
    for (const MemberRoom& room : rooms) by_domain[room.domain] += std::min(room.bytes, count);
    std::uint64_t shards = 0;
    for (const auto& [domain, bytes] : by_domain) {
      shards += domain.empty() ? bytes : std::min(bytes, count * per_domain);
    }
    if (shards < count * n) return count - 1;
  }
}

std::vector<std::size_t> draw(const Rooms& rooms, int n, int k, std::mt19937_64& random) {
  return draw_members(rooms, n, k, [&](std::uint64_t limit) { return random() % limit; });
}

TEST(Capacity, AMemberHoldsAtMostOneSlotOfEachSegment) {
  EXPECT_EQ(slot_capacity(rooms_of({90, 90, 90, 90}), 3, 1), 120);
  EXPECT_EQ(slot_capacity(rooms_of({10, 10, 20, 20, 30, 30, 40, 40}), 6, 2), 30);
  EXPECT_EQ(slot_capacity(rooms_of({16, 8, 4, 4, 2}), 3, 1), 9);
  EXPECT_EQ(slot_capacity(rooms_of({1000, 1000, 7}), 3, 1), 7);
  EXPECT_EQ(slot_capacity(rooms_of({1000, 1000, 0}), 3, 1), 0);
  EXPECT_EQ(slot_capacity(rooms_of({1000, 1000}), 3, 1), 0);
  EXPECT_EQ(slot_capacity({}, 3, 1), 0);
}

TEST(Capacity, ADomainHoldsNoMoreThanMayBeLostUnlessTheDomainsAreTooFew) {
  const std::vector<std::uint64_t> ten(10, 90);
  EXPECT_EQ(most_per_domain(rooms_of(ten, "aabbccddee"), 9, 7), 2);
  EXPECT_EQ(most_per_domain(rooms_of(ten, "aaabbbcccd"), 9, 7), 3);
  EXPECT_EQ(least_per_domain(rooms_of(ten), 9), 1);
  EXPECT_EQ(least_per_domain(rooms_of(ten, "aaaaaaaaaa"), 9), 9);
  EXPECT_EQ(slot_capacity(rooms_of({90, 90, 90, 10, 10}, "aaabc"), 3, 1), 10);
}

TEST(Capacity, SpareRoomIsThatOfTheLargestMembers) {
  const Rooms rooms = rooms_of({30, 30, 30, 30, 60});
  EXPECT_EQ(slot_capacity_with_spare(rooms, 3, 2, 0), 60);
  EXPECT_EQ(slot_capacity_with_spare(rooms, 3, 2, 1), 40);
  EXPECT_EQ(slot_capacity_with_spare(rooms, 3, 2, 2), 30);
  EXPECT_EQ(slot_capacity_with_spare(rooms, 3, 2, 9), 30);
}

TEST(Capacity, TheLargestPoolOfTheLargestDisksDoesNotOverflow) {
  const Rooms rooms(256, {std::uint64_t{1} << 56, ""});
  EXPECT_NEAR(slot_capacity(rooms, 2, 1) / 0x1p63, 1, 1e-9);
}

TEST(Capacity, AgreesWithCountingAndIsWhatTheFairSharesFill) {
  for (std::uint64_t seed = 0; seed < 500; ++seed) {
    SCOPED_TRACE(seed);
    std::mt19937_64 random(seed);
    const Rooms rooms = random_rooms(random, 200);
    const int n = static_cast<int>(2 + random() % (rooms.size() - 1));
    const int per_domain = most_per_domain(rooms, n, n - 1);
    const std::uint64_t capacity = slot_capacity(rooms, n, per_domain);
    ASSERT_EQ(capacity, segments_that_fit(rooms, n, per_domain));
    const std::vector<double> shares = fair_shares(rooms, n, per_domain);
    EXPECT_NEAR(std::reduce(shares.begin(), shares.end()), n, 1e-6);
    for (std::size_t i = 0; i < rooms.size(); ++i) {
      EXPECT_LE(shares[i], 1 + 1e-9);
      EXPECT_LE(shares[i] * capacity, rooms[i].bytes + 1e-6);
    }
  }
}

TEST(Placement, TakesDifferentMembersWithinTheDomainsLimit) {
  for (std::uint64_t seed = 0; seed < 1000; ++seed) {
    SCOPED_TRACE(seed);
    std::mt19937_64 random(seed);
    const Rooms rooms = random_rooms(random, std::uint64_t{1} << (random() % 45));
    const int n = static_cast<int>(2 + random() % rooms.size());
    const int k = static_cast<int>(1 + random() % (n - 1));
    const std::vector<std::size_t> drawn = draw(rooms, n, k, random);
    EXPECT_EQ(drawn.size(), std::min<std::size_t>(n, rooms.size()));
    EXPECT_EQ(std::set(drawn.begin(), drawn.end()).size(), drawn.size());
    std::map<std::string, int> in_domain;
    for (const std::size_t index : drawn) {
      if (rooms.at(index).domain.empty()) continue;
      EXPECT_LE(++in_domain[rooms[index].domain], most_per_domain(rooms, n, k));
    }
  }
}

TEST(Placement, DrawsEachMemberAsOftenAsItsShareSays) {
  constexpr int kDraws = 3000;
  const Rooms rooms = rooms_of({1000, 1000, 2000, 2000, 3000, 3000, 4000, 4000});
  std::mt19937_64 random(1);
  std::vector<double> taken(rooms.size());
  for (int i = 0; i < kDraws; ++i) {
    for (const std::size_t index : draw(rooms, 6, 4, random)) taken[index] += 1.0 / kDraws;
  }
  for (std::size_t i = 0; i < rooms.size(); ++i) {
    EXPECT_NEAR(taken[i], std::min(1.0, rooms[i].bytes / 3000.0), 0.03) << i;
  }
}

TEST(Placement, GivesAMemberAllTheOthersAsPartnersAlike) {
  const Rooms rooms(24, {1 << 30, ""});
  std::mt19937_64 random(1);
  std::vector<double> together(rooms.size());
  while (together[0] < 1500) {
    const std::vector<std::size_t> drawn = draw(rooms, 9, 7, random);
    if (std::ranges::count(drawn, 0) == 0) continue;
    for (const std::size_t index : drawn) ++together[index];
  }
  for (std::size_t i = 1; i < rooms.size(); ++i) {
    EXPECT_NEAR(together[i] / together[0], 8.0 / 23, 0.05) << i;
  }
}

}  // namespace
}  // namespace regenfs::store
