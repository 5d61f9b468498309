#include "fs/store/new_members.h"

#include <fmt/format.h>

#include <algorithm>

#include "fs/store/parts.h"

namespace regenfs::store {

std::map<int, Candidate> examine_new_members(StoreParts& parts,
                                             const std::vector<std::string>& locations) {
  const Label head = parts.epochs.head();
  for (const auto& [number, info] : parts.membership.members()) {
    if (std::ranges::count(locations, info.location) > 0) {
      throw StoreError(StoreError::Kind::kUsage,
                       fmt::format("{} is already member {}", info.location, info.number));
    }
  }
  std::map<int, Candidate> added;
  int number = head.epoch.roster.back().number;
  for (Candidate& candidate : examine(parts.options, locations)) {
    require_blank(parts.options, candidate, [&head](const Label& label) {
      return label.volume == head.volume && head.epoch.find(label.member) == nullptr;
    });
    added.emplace(++number, std::move(candidate));
  }
  return added;
}

}  // namespace regenfs::store
