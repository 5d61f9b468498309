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
    const std::vector<int> numbers = facts.pool ? facts.pool->numbers() : layout.members;
    placed.insert(numbers.begin(), numbers.end());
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
          .twin = facts.twin,
          .pool = facts.pool};
}

std::optional<PoolRecord> next_pool(const Epoch& last, const EpochFacts& facts,
                                    const PoolChange& change, const StoreOptions& options) {
  if (!last.pool && change.added.empty()) return std::nullopt;
  PoolRecord pool;
  for (const RosterEntry& entry : last.roster) {
    if (entry.role == Role::kRetired || change.retired.contains(entry.number)) continue;
    const EpochFacts::OfMember& now = facts.members.at(entry.number);
    PoolMember member = last.pool ? *last.pool->find(entry.number) : PoolMember{entry.number};
    member.votes = now.takes_part || (member.votes && !change.emptied.contains(entry.number));
    // The options date from the session's start, and a later add() may know better.
    if (!last.pool || last.session != facts.session)
      member.domain = domain_at(options, now.location, member.domain);
    pool.members.push_back(std::move(member));
  }
  for (PoolMember member : change.added) {
    if (last.find(member.number) != nullptr) continue;  // An earlier round of this epoch added it.
    if (member.domain.empty())
      member.domain = domain_at(options, facts.members.at(member.number).location, "");
    pool.members.push_back(std::move(member));
  }
  return pool;
}

std::string domain_at(const StoreOptions& options, const std::string& location,
                      const std::string& remembered) {
  if (const auto named = options.domains.find(location); named != options.domains.end())
    return named->second;
  const bool listed = std::ranges::count(options.locations, location) > 0;
  return listed && !options.domains.empty() ? "" : remembered;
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
