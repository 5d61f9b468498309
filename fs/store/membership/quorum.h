// The rule that says which members, together, may write to a volume.
//
// Any two sets of members that meet a quorum have a member in common. That is what keeps two halves
// of a volume from being written to separately.
#pragma once

#include <regenfs/codec.h>

#include <optional>
#include <span>
#include <vector>

namespace regenfs::store {

class Quorum {
 public:
  // `voters` are member numbers. `min_write_members` is the config's setting, if it has one.
  Quorum(const codec::Code& code, std::vector<int> voters, std::optional<int> min_write_members);

  // A pool needs a majority of its voters, and as many members as the code needs.
  static Quorum of_pool(const codec::Code& code, std::vector<int> voters,
                        std::optional<int> min_write_members);
  // Half of the voters have a member in common with every majority. So that many labels show a
  // pool's last epoch.
  static bool is_half(int votes, std::size_t voters) {
    return 2 * static_cast<std::size_t>(votes) >= voters;
  }

  // The fewest members that any setting lets write: k, and at least a majority.
  static int least_for(const codec::Code& code);
  // How many members writing needs. Without a setting that is k + 1 if the code can lose two
  // members, so that new data can still survive a loss.
  static int needed_for(const codec::Code& code, std::optional<int> min_write_members);
  // Throws kUsage if the setting is out of range for the code.
  static void check_setting(const codec::Code& code, std::optional<int> min_write_members);

  int needed() const { return needed_; }
  // How many of these members have a vote.
  int votes_among(std::span<const int> members) const;
  bool met_by(std::span<const int> members) const { return votes_among(members) >= needed_; }

 private:
  std::vector<int> voters_;
  int needed_;
};

}  // namespace regenfs::store
