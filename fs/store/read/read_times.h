// Keeps how long each member's latest reads took, and says which members are slow. It does no I/O
// and reads no clock. Not thread-safe.
//
// A member is slow only in comparison with the others, and only reads of about the same size are
// compared. So disks that are all slow, or all busy, have no slow one among them.
#pragma once

#include <array>
#include <chrono>
#include <cstdint>
#include <deque>
#include <map>
#include <optional>
#include <set>
#include <vector>

namespace regenfs::store {

class ReadTimes {
 public:
  using Clock = std::chrono::steady_clock;
  using Seconds = std::chrono::duration<double>;

  // Why a member is slow.
  struct Verdict {
    std::size_t bytes = 0;  // The size of the reads that show it.
    Seconds own{};
    Seconds others{};
  };

  // Members go by their attachment. `members` has those that count, and for each whether it keeps
  // its data in memory. All others are forgotten. The `distant` ones are compared only with each
  // other, and so are the rest.
  void judge(const std::map<std::uint64_t, bool>& members, Clock::time_point now,
             std::set<std::uint64_t> distant = {});
  void note(std::uint64_t member, std::size_t bytes, Seconds took, Clock::time_point now);

  // These two give the findings of the last judge().
  const std::map<std::uint64_t, Verdict>& slow() const { return slow_; }
  // How long a read of this size may take before it is worth asking other members instead.
  Seconds patience(std::uint64_t member, std::size_t bytes) const;

  Clock::time_point last_answer(std::uint64_t member) const;

 private:
  static constexpr int kSizes = 4;

  // The latest reads of one size, oldest first.
  struct Series {
    std::deque<Seconds> times;
    std::size_t bytes = 0;
    Clock::time_point last{};
    bool slow = false;
  };
  using Record = std::array<Series, kSizes>;
  using Ranked = std::pair<Seconds, std::uint64_t>;  // A member's usual time, and the member.

  static std::optional<Seconds> usual_for(const Record& record, int size);
  // The median of the other members; empty if none has been timed.
  std::optional<Seconds> usual_without(std::uint64_t member, int size) const;
  void judge_series(std::uint64_t member, int size, Series& series);

  std::map<std::uint64_t, Record> records_;
  std::set<std::uint64_t> distant_;
  // Of the near and of the distant members, the quickest first.
  std::array<std::array<std::vector<Ranked>, kSizes>, 2> rankings_;
  std::map<std::uint64_t, Verdict> slow_;
};

}  // namespace regenfs::store
