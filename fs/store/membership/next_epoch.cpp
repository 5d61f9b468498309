#include "fs/store/membership/next_epoch.h"

#include <algorithm>
#include <set>

namespace regenfs::store {
namespace {

using Role = RosterEntry::Role;

std::vector<RosterEntry> next_roster(const Epoch& last, const EpochFacts& facts,
                                     const EpochNews& news) {
  std::map<std::string, int> members_on;
  for (const auto& [number, member] : facts.members) {
    if (member.takes_part) ++members_on[member.capacity.filesystem];
  }
  std::set<int> placed;
  for (const LayoutRecord& layout : facts.layouts) {
    placed.insert(layout.members.begin(), layout.members.end());
  }

  std::vector<RosterEntry> roster = last.roster;
  for (const int number : placed) {
    if (last.find(number) != nullptr) continue;
    roster.push_back({number, Role::kBehind, false, facts.members.at(number).location});
  }
  std::ranges::sort(roster, {}, &RosterEntry::number);

  for (RosterEntry& entry : roster) {
    if (!placed.contains(entry.number)) {
      entry.role = Role::kRetired;
      continue;
    }
    const EpochFacts::OfMember& member = facts.members.at(entry.number);
    if (member.takes_part) {
      entry = {entry.number, Role::kCurrent,
               has_own_filesystem(member.capacity, members_on[member.capacity.filesystem]),
               member.location};
    } else if (entry.role == Role::kCurrent) {
      entry.role = Role::kBehind;
      entry.last_epoch = last.id;
      entry.left_at = std::min(facts.acknowledged.position, member.mended_from);
    }
    if (!member.takes_part) entry.left_at = std::min(entry.left_at, news.distrust_absent_from);
  }
  return roster;
}

}  // namespace

Epoch next_epoch(const Epoch& last, const EpochFacts& facts, const EpochNews& news) {
  return {.id = facts.id,
          .session = facts.session,
          .closed = news.closing,
          .time = facts.time,
          .base = facts.acknowledged,
          .roster = next_roster(last, facts, news),
          .layouts = facts.layouts,
          .key_envelope = news.key_envelope.value_or(last.key_envelope),
          .last_scrub_time = news.last_scrub_time.value_or(last.last_scrub_time),
          .lossy_segments = news.lossy_segments.value_or(last.lossy_segments),
          .twin = facts.twin};
}

std::vector<EpochId> next_history(std::vector<EpochId> history, EpochId accepted, EpochId failed,
                                  EpochId proposal) {
  // No member can have accepted a proposal that failed. It is left out, so that a long run of
  // failures does not push the epochs that matter out of the history.
  std::erase(history, failed);
  history.push_back(proposal);
  while (history.size() > kMaxHistory) {
    // The accepted epoch must stay, or the member would no longer count as current. The proposals
    // just after it stay too, because a member that is away may have accepted one of them.
    history.erase(history.begin() + (history.front() == accepted ? kMaxHistory / 2 : 0));
  }
  return history;
}

bool has_own_filesystem(const member::Capacity& capacity, int members_on_it) {
  return !capacity.root_filesystem && members_on_it == 1;
}

}  // namespace regenfs::store
