#include "fs/cli/report/new_volume.h"

#include <fmt/format.h>

#include <algorithm>
#include <string>
#include <vector>

#include "fs/cli/open/settings.h"
#include "fs/cli/report/plan_report.h"
#include "fs/cli/report/pool_advice.h"
#include "fs/cli/ui/format.h"

namespace regenfs::cli {
namespace {

// Members that share a filesystem share its room. Empty if all have the same, or one is silent.
std::vector<store::MemberRoom> unequal_rooms(const store::Status& status,
                                             const store::StoreOptions& options) {
  const auto [least, most] =
      std::ranges::minmax(status.members, {}, &store::MemberStatus::free_bytes);
  if (most.free_bytes - least.free_bytes <= most.free_bytes / 20) return {};
  std::vector<member::Capacity> capacities;
  try {
    for (const store::MemberStatus& member : status.members) {
      capacities.push_back(options.open_member(member.location)->probe().capacity);
    }
  } catch (const member::MemberError&) {
    return {};
  }
  std::vector<store::MemberRoom> rooms;
  for (const member::Capacity& capacity : capacities) {
    const auto sharing =
        std::ranges::count(capacities, capacity.filesystem, &member::Capacity::filesystem);
    rooms.push_back({capacity.free_bytes / sharing, status.members[rooms.size()].domain});
  }
  return rooms;
}

std::string describe_capacity(const NewVolume& made, const config::Config& config,
                              const store::StoreOptions& options) {
  const codec::Code& code = *made.status.code;
  const int spare = spare_members(config, count_members(made.status), code.n());
  std::string text = "Capacity:    " + format_bytes(made.capacity_bytes);
  if (spare > 0) {
    text += fmt::format(", with room kept free to rebuild {} onto the others",
                        counted(spare, "member"));
  }
  text += '\n';
  const std::vector<store::MemberRoom> rooms = unequal_rooms(made.status, options);
  const NarrowerWidth narrower =
      rooms.empty() ? NarrowerWidth{} : best_narrower_width(rooms, code, spare);
  if (narrower.width == 0) return text;
  const double bytes = static_cast<double>(made.capacity_bytes) * narrower.gain;
  return text + fmt::format(
                    "The members differ in size, and a narrower width would use the large ones "
                    "better: made with\n--width {} --tolerate {} --spare {}, the volume would hold "
                    "about {}, which is {:.0f}% more.\n",
                    narrower.width, code.n() - code.k(), spare,
                    format_bytes(static_cast<std::uint64_t>(bytes)), 100 * (narrower.gain - 1));
}

}  // namespace

void describe_new_volume(const NewVolume& made, const config::Config& config,
                         const store::StoreOptions& options, Console& console) {
  const store::Status& status = made.status;
  const int members = count_members(status);
  const char* const article = status.encrypted ? "an encrypted" : "a";
  console.print(status.pool ? fmt::format("Made {} pool of {} members, with each segment on {}.\n",
                                          article, members, status.code->n())
                            : fmt::format("Made {} volume on {} members.\n", article, members));
  std::string cost = describe_cost(*status.code);
  // The code's own description counts a segment's members.
  const std::string of_width = fmt::format(" of {} members\n", status.code->n());
  if (const std::size_t at = cost.find(of_width); at != std::string::npos) {
    cost.replace(at, of_width.size(), fmt::format(" of {} members\n", members));
  }
  console.print(cost + describe_capacity(made, config, options));
  if (!status.code->help_by_transfer() &&
      std::ranges::any_of(options.locations, config::is_bucket)) {
    console.warn(
        "this code has its helpers compute, and a bucket cannot, so a repair downloads all that a "
        "bucket would have mixed; a layered code keeps the saving");
  }
  if (const std::string shortfall = domain_shortfall(status); !shortfall.empty()) {
    console.warn(shortfall);
  } else if (has_domains(status)) {
    console.print("Domains:     any one whole domain may fail\n");
  }
  if (const std::string host = status.pool ? undeclared_host(status) : ""; !host.empty()) {
    console.warn(host);
  }
}

}  // namespace regenfs::cli
