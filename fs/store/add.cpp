// Adding members to a pool, which also makes a pool of a volume that is none yet.
#include <fmt/format.h>

#include <algorithm>
#include <list>

#include "fs/store/joiner.h"
#include "fs/store/new_members.h"
#include "fs/store/parts.h"
#include "fs/store/store.h"

namespace regenfs::store {
namespace {

[[noreturn]] void refuse_to_add(const std::string& why) {
  throw StoreError(StoreError::Kind::kUsage, why);
}

std::map<int, Candidate> check_additions(StoreParts& parts,
                                         const std::vector<std::string>& locations) {
  const ViewRef view = parts.membership.view();
  if (locations.empty()) refuse_to_add("no member to add is given");
  if (!view->pool && view->layouts.reshaping()) {
    refuse_to_add("a reshape is under way; finish it before adding members");
  }
  if (view->handles.size() + locations.size() > kMaxPoolMembers) {
    refuse_to_add(fmt::format("a pool can have at most {} members", kMaxPoolMembers));
  }
  if (!view->shortage.empty()) throw StoreError(StoreError::Kind::kReadOnly, view->shortage);
  for (const auto& [number, info] : parts.membership.members()) {
    if (info.port && !info.knows_pools)
      refuse_to_add(fmt::format("{}: {}", info.name(), kServerTooOld));
  }
  for (const SegmentId id : parts.segments.ids()) {
    if (member::can_name_slots(id)) continue;
    refuse_to_add("one mount wrote more segments than a pool can name; reshape the volume first");
  }
  std::map<int, Candidate> added = examine_new_members(parts, locations);
  for (const auto& [number, candidate] : added) {
    if (!candidate.probe.knows_pools) refuse_to_add(candidate.location + ": " + kServerTooOld);
  }
  return added;
}

}  // namespace

void Store::check_add(const std::vector<std::string>& locations) {
  check_additions(*parts_, locations);
}

std::vector<int> Store::add(const std::vector<std::string>& locations, const std::string& domain) {
  StoreParts& parts = *parts_;
  if (!writable()) throw StoreError(StoreError::Kind::kReadOnly, read_only_reason());
  std::map<int, Candidate> added = check_additions(parts, locations);
  for (auto& [number, candidate] : added) claim(parts.options, candidate);

  std::vector<int> numbers;
  parts.writer.with_turn([&](const Turn& turn) {
    parts.epochs.record_if_changed(turn);
    if (!parts.membership.view()->pool) {
      // Every shard of a segment that was begun must exist by now, so that the listing finds it.
      parts.writer.flush(turn);
      parts.fill_shard_map();
    }
    std::list<Joiner> joining;
    std::vector<Joiner*> joiners;
    EpochChange change{.features = {.readers = {std::string(kPoolFeature)}}};
    for (const auto& [number, candidate] : added) {
      numbers.push_back(number);
      change.pool.added.push_back({number, true, domain});
      joiners.push_back(&joining.emplace_back(parts, number, candidate));
      joiners.back()->follow(turn, {});
    }
    try {
      Joiner::join(turn, parts, joiners, change);
    } catch (const StoreError&) {
      parts.membership.forget_strangers();
      throw;
    }
  });
  parts.meter.invalidate();
  return numbers;
}

}  // namespace regenfs::store
