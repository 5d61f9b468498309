#include "fs/cli/report/pool_advice.h"

#include <fmt/format.h>

#include <algorithm>
#include <functional>
#include <map>

#include "config/member_location.h"

namespace regenfs::cli {

using store::MemberStatus;

int count_members(const store::Status& status) {
  return static_cast<int>(std::ranges::count_if(
      status.members, [](const MemberStatus& member) { return member.number > 0; }));
}

bool has_domains(const store::Status& status) {
  return std::ranges::any_of(status.members, [](const MemberStatus& member) {
    return member.number > 0 && !member.domain.empty();
  });
}

std::string domain_shortfall(const store::Status& status) {
  if (!status.code || !has_domains(status)) return "";
  std::vector<store::MemberRoom> rooms;
  for (const MemberStatus& member : status.members) {
    if (member.number > 0 && !member.leaving && !member.emptied)
      rooms.push_back({1, member.domain});
  }
  const int n = status.code->n();
  const int losses = n - status.code->k();
  const int crowded = store::least_per_domain(rooms, n);
  if (crowded <= losses) return "";
  return fmt::format(
      "the failure of a whole domain can lose data: some domain must hold {} of a segment's {} "
      "shards, and the code survives the loss of {}. It takes members in more domains (at least "
      "{}), a narrower width, or a code that tolerates {}",
      crowded, n, losses, (n + losses - 1) / losses, crowded);
}

std::string undeclared_host(const store::Status& status) {
  std::map<std::string, int> members_on;
  for (const MemberStatus& member : status.members) {
    if (member.number == 0 || !member.domain.empty()) continue;
    ++members_on[config::MemberLocation::parse(member.location).host];
  }
  for (const auto& [host, members] : members_on) {
    if (host.empty() || members <= status.code->n() - status.code->k()) continue;
    return fmt::format(
        "{} members are on {} and have no domain, so the failure of that host can lose data; give "
        "them one in the config",
        members, host);
  }
  return "";
}

NarrowerWidth best_narrower_width(const std::vector<store::MemberRoom>& rooms,
                                  const codec::Code& code, int spare) {
  constexpr double kWorthwhileGain = 1.05;
  constexpr std::size_t kCodesTried = 4;  // Building one may take a search.
  const int losses = code.n() - code.k();
  const auto raw_bytes = [&](int width) {
    return width * static_cast<double>(
                       store::slot_capacity_with_spare(rooms, width, width - losses, spare));
  };
  // With Reed-Solomon, which tells the widths that use the disks better.
  const auto most_bytes = [&](int width) { return raw_bytes(width) * (width - losses) / width; };
  if (raw_bytes(code.n()) == 0) return {};

  std::multimap<double, int, std::greater<>> promising;
  for (int width = code.n() - 1; width > losses; --width) {
    const double bytes = most_bytes(width);
    if (bytes >= kWorthwhileGain * most_bytes(code.n())) promising.emplace(bytes, width);
  }
  NarrowerWidth best;
  std::size_t tried = 0;
  for (const auto& [bytes, width] : promising) {
    if (++tried > kCodesTried) break;
    const double gain = raw_bytes(width) / codec::default_code(width, losses)->overhead() /
                        (raw_bytes(code.n()) / code.overhead());
    if (gain >= kWorthwhileGain && gain > best.gain) best = {width, gain};
  }
  return best;
}

}  // namespace regenfs::cli
