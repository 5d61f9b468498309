#include "fs/store/membership/survey.h"

#include <fmt/format.h>

#include <set>

#include "fs/store/membership/quorum.h"

namespace regenfs::store {
namespace {

using Kind = StoreError::Kind;
using Role = RosterEntry::Role;

// The volume that most labels belong to. In a tie, the first listed location decides.
std::optional<VolumeId> choose_volume(const std::vector<Candidate>& candidates) {
  std::map<VolumeId, int> votes;
  for (const Candidate& candidate : candidates) {
    if (candidate.label()) ++votes[candidate.label()->volume];
  }
  std::optional<VolumeId> best;
  for (const Candidate& candidate : candidates) {
    if (candidate.label() && (!best || votes[candidate.label()->volume] > votes[*best])) {
      best = candidate.label()->volume;
    }
  }
  return best;
}

std::vector<Candidate*> of_volume(std::vector<Candidate>& candidates, const VolumeId& volume) {
  std::vector<Candidate*> ours;
  for (Candidate& candidate : candidates) {
    if (candidate.label() && candidate.label()->volume == volume) ours.push_back(&candidate);
  }
  return ours;
}

Label find_head(const std::vector<Candidate*>& ours) {
  Label head = *(*std::ranges::max_element(ours, {}, [](const Candidate* candidate) {
                  return candidate->label()->epoch.id;
                }))->label();
  // A proposal that a crash cut short may be known to only some members.
  std::set<EpochId> known(head.history.begin(), head.history.end());
  for (std::size_t before = 0; before != known.size();) {
    before = known.size();
    for (const Candidate* candidate : ours) {
      const Label& label = *candidate->label();
      if (!known.contains(label.epoch.id)) continue;
      known.insert(std::ranges::lower_bound(label.history, *known.begin()), label.history.end());
    }
  }
  head.history.assign(known.begin(), known.end());
  return head;
}

MemberInfo stranger(const Candidate& candidate, const VolumeId& volume) {
  MemberInfo info{.location = candidate.location, .listed = true};
  info.observe(candidate, volume);
  return info;
}

void place_labelled(Survey& result, Candidate& candidate) {
  const Label& label = *candidate.label();
  const Epoch& epoch = result.head->epoch;
  const RosterEntry* entry = epoch.find(label.member);
  if (entry == nullptr) {
    result.strangers.push_back(stranger(candidate, label.volume));
    result.strangers.back().detail = "a reshape was about to add it; run that reshape again";
    return;
  }
  if (entry->role == Role::kRetired) {
    result.released.push_back(candidate.location);
    return;
  }
  MemberInfo& info = result.members.at(label.member);
  if (info.listed) {
    throw StoreError(Kind::kUsage,
                     fmt::format("{} and {} are both member {}; list only one of them",
                                 info.location, candidate.location, label.member));
  }
  info.location = candidate.location;
  info.listed = true;
  info.observe(candidate, label.volume);
  if (epoch.pool && !info.knows_pools) {
    // Its listing would leave out the pool's shards, which would read as "no such shard".
    info.state = MemberState::kMissing;
    info.detail = kServerTooOld;
    return;
  }
  info.port = candidate.port;
  if (is_current(label, epoch)) {
    info.state = MemberState::kOk;
    info.detail.clear();
  }
}

// A location without a label of this volume is taken for the member that was last seen there. If
// there is none, it is taken for the lowest-numbered member that has no location yet.
void place_unlabelled(Survey& result, const std::vector<Candidate*>& rest) {
  const auto take = [&](const Candidate* candidate, bool by_location) {
    for (auto& [number, info] : result.members) {
      if (info.listed || (by_location && info.location != candidate->location)) continue;
      info.location = candidate->location;
      info.listed = true;
      info.observe(*candidate, result.head->volume);
      return true;
    }
    return false;
  };
  std::vector<const Candidate*> unmatched;
  for (const Candidate* candidate : rest) {
    if (take(candidate, true)) continue;
    const bool released = std::ranges::any_of(result.head->epoch.roster, [&](const auto& entry) {
      return entry.role == Role::kRetired && entry.location == candidate->location;
    });
    const bool members_left = std::ranges::any_of(
        result.members, [](const auto& numbered) { return !numbered.second.listed; });
    if (released && !candidate->label() && !members_left) {
      result.released.push_back(candidate->location);
    } else {
      unmatched.push_back(candidate);
    }
  }
  for (const Candidate* candidate : unmatched) {
    if (!take(candidate, false)) {
      result.strangers.push_back(stranger(*candidate, result.head->volume));
    }
  }
}

std::optional<StoreError> find_fork(const Survey& result) {
  std::string forked;
  std::int64_t forked_time = 0;
  std::vector<int> others;
  for (const auto& [number, info] : result.members) {
    if (!info.port) continue;
    if (diverges(*info.copies.label, *result.head)) {
      forked += (forked.empty() ? "" : ", ") + info.name();
      forked_time = std::max(forked_time, info.copies.label->epoch.time);
    } else {
      others.push_back(number);
    }
  }
  if (forked.empty()) return std::nullopt;
  return StoreError(Kind::kUnavailable,
                    fmt::format("the history of {} has diverged from that of {}: both sides were "
                                "written to separately, and their labels date from {} and {}. Move "
                                "one side's directories away to use the other",
                                forked, name_members(others), format_time(forked_time),
                                format_time(result.head->epoch.time)));
}

std::ptrdiff_t labelled_in(const Survey& result, const Layout& layout) {
  return std::ranges::count_if(layout.placement.members(), [&](int number) {
    return result.members.at(number).port != nullptr;
  });
}

// With fewer than half of the voters, the others may have gone on without them.
std::optional<StoreError> find_shortage_of_voters(const Survey& result) {
  const std::vector<int> voters = result.head->epoch.pool->voters();
  const auto votes = std::ranges::count_if(
      voters, [&](int number) { return result.members.at(number).current(); });
  if (Quorum::is_half(static_cast<int>(votes), voters.size())) return std::nullopt;
  const std::size_t needed = (voters.size() + 1) / 2;
  return StoreError(
      Kind::kUnavailable,
      fmt::format("too few members: {} of {} are up to date, and opening the pool needs {}; {}. "
                  "Bring back {} more. If they are lost for good, `regenfs extract` and "
                  "`regenfs salvage` save what the others still have",
                  votes, voters.size(), needed, list_absentees(result.members, voters),
                  needed - votes));
}

std::optional<StoreError> find_shortage(const Survey& result) {
  if (result.head->epoch.pool)
    return result.setback ? std::nullopt : find_shortage_of_voters(result);
  for (const LayoutRef& layout : result.layouts) {
    const auto current = std::ranges::count_if(layout->placement.members(), [&](int number) {
      return result.members.at(number).current();
    });
    if (current < layout->code->k()) {
      return StoreError(
          Kind::kUnavailable,
          fmt::format("too few members: {} of {} are up to date, and reading needs {}; {}. Bring "
                      "back {} more{}",
                      current, layout->code->n(), layout->code->k(),
                      list_absentees(result.members, layout->placement.members()),
                      layout->code->k() - current,
                      labelled_in(result, *layout) < layout->code->k()
                          ? ""
                          : ". If they are lost for good, `regenfs salvage` saves what the stale "
                            "members still have"));
    }
  }
  return std::nullopt;
}

// Counts every member that has a label as current, if that makes enough to read.
void use_stale_members(Survey& result) {
  if (result.head->epoch.pool) {
    // A pool reads stale members anyway, and repair brings them back in.
    result.setback = {
        Setback::Kind::kStaleMembers,
        "fewer than half of the pool's members are up to date, so the others may have "
        "been written to since; the files may be older than what was last synced"};
    return;
  }
  for (const LayoutRef& layout : result.layouts) {
    if (labelled_in(result, *layout) < layout->code->k()) return;
  }
  std::vector<int> stale;
  for (auto& [number, info] : result.members) {
    if (!info.port || info.current()) continue;
    info.presume_current();
    stale.push_back(number);
  }
  result.setback = {Setback::Kind::kStaleMembers,
                    fmt::format("too few members are up to date, so the volume also uses {}, which "
                                "missed some writes; data from those writes may be lost",
                                name_members(stale))};
}

void place_all(Survey& result, std::vector<Candidate>& candidates,
               const std::vector<Candidate*>& ours) {
  result.head = find_head(ours);
  for (const RosterEntry& entry : result.head->epoch.roster) {
    if (entry.role == Role::kRetired) continue;
    result.members[entry.number] = {
        .number = entry.number, .location = entry.location, .detail = "it is not in the config"};
  }
  std::vector<Candidate*> rest;
  for (Candidate& candidate : candidates) {
    if (std::ranges::count(ours, &candidate) > 0) {
      place_labelled(result, candidate);
      if (result.unwritable.empty()) result.unwritable = candidate.label()->why_unwritable();
      continue;
    }
    rest.push_back(&candidate);
    if (candidate.label() && !result.intruder) {
      result.intruder.emplace(Kind::kUsage,
                              fmt::format("{} is a member of another volume, and was left "
                                          "untouched; take it out of the config",
                                          candidate.location));
    }
  }
  place_unlabelled(result, rest);
}

}  // namespace

Survey survey(const StoreOptions& options) {
  Survey result;
  std::vector<Candidate> candidates;
  try {
    candidates = examine(options, options.locations);
    const std::optional<VolumeId> volume = choose_volume(candidates);
    std::vector<Candidate*> ours;
    if (volume) {
      const std::vector<Candidate*> locked = of_volume(candidates, *volume);
      lock_all(options, locked);
      ours = of_volume(candidates, *volume);
    }
    if (ours.empty()) {
      for (const Candidate& candidate : candidates) {
        result.strangers.push_back(stranger(candidate, {}));
      }
      throw StoreError(
          Kind::kUnavailable,
          fmt::format("no member has a label{}. Check that the disks are mounted; `regenfs init` "
                      "makes a new volume",
                      candidates.empty() ? ""
                                         : fmt::format(" ({}: {})", candidates[0].location,
                                                       result.strangers[0].detail)));
    }
    place_all(result, candidates, ours);
    std::vector<LayoutRef> layouts;
    for (const LayoutRecord& record : result.head->epoch.layouts)
      layouts.push_back(Layout::load(record));
    result.layouts = Layouts(std::move(layouts));
  } catch (const StoreError& error) {
    if (error.kind() != Kind::kUnavailable) throw;

    result.unusable = error;
    return result;
  }
  if (!result.layouts.reshaping()) {
    Quorum::check_setting(*result.layouts.newest()->code, options.min_write_members);
  }
  result.unusable = find_fork(result);
  if (!result.unusable && options.salvage && find_shortage(result)) use_stale_members(result);
  if (!result.unusable) result.unusable = find_shortage(result);
  return result;
}

}  // namespace regenfs::store
