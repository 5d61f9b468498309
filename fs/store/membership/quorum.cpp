#include "fs/store/membership/quorum.h"

#include <fmt/format.h>

#include <algorithm>

#include "fs/store/interface/store_error.h"

namespace regenfs::store {

Quorum::Quorum(const codec::Code& code, std::vector<int> voters,
               std::optional<int> min_write_members)
    : voters_(std::move(voters)), needed_(needed_for(code, min_write_members)) {}

Quorum Quorum::of_pool(const codec::Code& code, std::vector<int> voters,
                       std::optional<int> min_write_members) {
  Quorum quorum(code, std::move(voters), min_write_members);
  quorum.needed_ = std::max(quorum.needed_, static_cast<int>(quorum.voters_.size()) / 2 + 1);
  return quorum;
}

int Quorum::least_for(const codec::Code& code) { return std::max(code.n() / 2 + 1, code.k()); }

int Quorum::needed_for(const codec::Code& code, std::optional<int> min_write_members) {
  const int usual = code.n() - code.k() >= 2 ? code.k() + 1 : code.k();
  return std::clamp(min_write_members.value_or(usual), least_for(code), code.n());
}

void Quorum::check_setting(const codec::Code& code, std::optional<int> min_write_members) {
  if (min_write_members && *min_write_members != needed_for(code, min_write_members)) {
    throw StoreError(StoreError::Kind::kUsage,
                     fmt::format("min_write_members is {}, but for {} it must be from {} (at "
                                 "least k, and a majority) to {}",
                                 *min_write_members, code.spec(), least_for(code), code.n()));
  }
}

int Quorum::votes_among(std::span<const int> members) const {
  return static_cast<int>(std::ranges::count_if(
      voters_, [&](int voter) { return std::ranges::find(members, voter) != members.end(); }));
}

}  // namespace regenfs::store
