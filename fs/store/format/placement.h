// Says which member stores each slot of a codeword. Slot i is the code's node i, counted from 0.
#pragma once

#include <algorithm>
#include <optional>
#include <utility>
#include <vector>

namespace regenfs::store {

class Placement {
 public:
  // `members` are member numbers, by slot.
  explicit Placement(std::vector<int> members) : members_(std::move(members)) {}

  const std::vector<int>& members() const { return members_; }
  int member_at(int slot) const { return members_[slot]; }
  bool includes(int number) const { return slot_of(number).has_value(); }

  std::optional<int> slot_of(int number) const {
    const auto found = std::ranges::find(members_, number);
    if (found == members_.end()) return std::nullopt;
    return static_cast<int>(found - members_.begin());
  }

 private:
  std::vector<int> members_;
};

}  // namespace regenfs::store
