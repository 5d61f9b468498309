#include "fs/store/format/capacity.h"

#include <algorithm>
#include <map>
#include <numeric>

namespace regenfs::store {
namespace {

using Group = std::vector<std::size_t>;  // The indexes of one domain's members.

std::vector<Group> by_domain(const std::vector<MemberRoom>& rooms) {
  std::vector<Group> groups;
  std::map<std::string, std::size_t> group_of;
  for (std::size_t index = 0; index < rooms.size(); ++index) {
    const std::string& domain = rooms[index].domain;
    const std::size_t group =
        domain.empty() ? groups.size() : group_of.emplace(domain, groups.size()).first->second;
    if (group == groups.size()) groups.emplace_back();
    groups[group].push_back(index);
  }
  return groups;
}

// In slots: how much a domain's members could take if each slot held `per_slot` bytes.
double slots_within(const std::vector<MemberRoom>& rooms, const Group& group, double per_slot) {
  double slots = 0;
  for (const std::size_t index : group) {
    slots += std::min(1.0, static_cast<double>(rooms[index].bytes) / per_slot);
  }
  return slots;
}

template <typename T>
void shuffle(std::vector<T>& items, const std::function<std::uint64_t(std::uint64_t)>& below) {
  for (std::size_t left = items.size(); left > 1; --left) {
    std::swap(items[left - 1], items[below(left)]);
  }
}

// Adds the roomiest members until there are n, within the domains' limit for as long as it can.
void top_up(std::vector<std::size_t>& chosen, const std::vector<MemberRoom>& rooms, int n,
            int per_domain) {
  std::vector<std::size_t> order(rooms.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, std::greater{}, [&](std::size_t i) { return rooms[i].bytes; });
  for (const int limit : {per_domain, n}) {
    for (const std::size_t index : order) {
      if (std::ssize(chosen) >= n) return;
      const auto in_its_domain = std::ranges::count_if(chosen, [&](std::size_t other) {
        return !rooms[index].domain.empty() && rooms[other].domain == rooms[index].domain;
      });
      if (in_its_domain < limit && std::ranges::count(chosen, index) == 0) chosen.push_back(index);
    }
  }
}

}  // namespace

int least_per_domain(const std::vector<MemberRoom>& rooms, int n) {
  const std::vector<Group> groups = by_domain(rooms);
  const std::size_t wanted = std::min<std::size_t>(n, rooms.size());
  for (std::size_t limit = 1;; ++limit) {
    std::size_t slots = 0;
    for (const Group& group : groups) slots += std::min(group.size(), limit);
    if (slots >= wanted) return static_cast<int>(limit);
  }
}

int most_per_domain(const std::vector<MemberRoom>& rooms, int n, int k) {
  return std::max(least_per_domain(rooms, n), n - k);
}

std::uint64_t slot_capacity(const std::vector<MemberRoom>& rooms, int n, int per_domain) {
  const std::vector<Group> groups = by_domain(rooms);
  const auto fits = [&](std::uint64_t per_slot) {
    double slots = 0;
    for (const Group& group : groups) {
      slots +=
          std::min<double>(per_domain, slots_within(rooms, group, static_cast<double>(per_slot)));
    }
    return slots >= n - 1e-12;
  };
  std::uint64_t low = 0;
  std::uint64_t high = 0;
  for (const MemberRoom& room : rooms) high += room.bytes / n + 1;
  while (low < high) {
    const std::uint64_t middle = high - (high - low) / 2;
    if (fits(middle)) {
      low = middle;
    } else {
      high = middle - 1;
    }
  }
  return low;
}

std::uint64_t slot_capacity_with_spare(std::vector<MemberRoom> rooms, int n, int k, int spare) {
  const std::uint64_t whole = slot_capacity(rooms, n, most_per_domain(rooms, n, k));
  for (; spare > 0 && std::ssize(rooms) > n; --spare) {
    rooms.erase(std::ranges::max_element(rooms, {}, &MemberRoom::bytes));
  }
  return std::min(whole, slot_capacity(rooms, n, most_per_domain(rooms, n, k)));
}

std::vector<double> fair_shares(const std::vector<MemberRoom>& rooms, int n, int per_domain) {
  std::vector<double> shares(rooms.size());
  const auto per_slot = static_cast<double>(slot_capacity(rooms, n, per_domain));
  if (per_slot == 0) return shares;
  for (const Group& group : by_domain(rooms)) {
    const double scale = std::min(1.0, per_domain / slots_within(rooms, group, per_slot));
    for (const std::size_t index : group) {
      shares[index] = scale * std::min(1.0, static_cast<double>(rooms[index].bytes) / per_slot);
    }
  }
  // They add up to more than n where a member too large to fill does not set the capacity.
  const double excess = std::reduce(shares.begin(), shares.end()) / n;
  for (double& share : shares) share /= std::max(1.0, excess);
  return shares;
}

std::vector<std::size_t> draw_members(const std::vector<MemberRoom>& rooms, int n, int k,
                                      const std::function<std::uint64_t(std::uint64_t)>& below) {
  // Fewer shards in each domain let more domains fail. That is taken as far as it costs no room.
  int per_domain = most_per_domain(rooms, n, k);
  const std::uint64_t capacity = slot_capacity(rooms, n, per_domain);
  while (per_domain > 1 && capacity > 0 &&
         slot_capacity(rooms, n, per_domain - 1) >= capacity - capacity / 50) {
    --per_domain;
  }

  // Lay the shares end to end, one domain after another in a random order, and take the members
  // that n points a whole number apart fall on. No member can be hit twice, and no domain too
  // often.
  const std::vector<double> shares = fair_shares(rooms, n, per_domain);
  std::vector<Group> groups = by_domain(rooms);
  shuffle(groups, below);
  constexpr std::uint64_t kSteps = 1 << 20;
  double next_point = (static_cast<double>(below(kSteps)) + 0.5) / kSteps;
  double end = 0;
  std::vector<std::size_t> chosen;
  for (Group& group : groups) {
    shuffle(group, below);
    for (const std::size_t index : group) {
      end += shares[index];
      if (end <= next_point || std::ssize(chosen) == n) continue;
      chosen.push_back(index);
      next_point += 1;
    }
  }
  top_up(chosen, rooms, n, per_domain);
  shuffle(chosen, below);
  return chosen;
}

}  // namespace regenfs::store
