#include "fs/cli/report/width_report.h"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>
#include <numeric>
#include <vector>

#include "config/text.h"
#include "config/values.h"
#include "fs/cli/ui/errors.h"
#include "fs/cli/ui/format.h"
#include "fs/store/store.h"

namespace regenfs::cli {
namespace {

using Sizes = std::vector<std::uint64_t>;

constexpr std::uint64_t kSmallestMemberBytes = std::uint64_t{1} << 20;
constexpr std::uint64_t kLargestMemberBytes = std::uint64_t{1} << 50;
// Wider codes save little space, and take seconds to search for.
constexpr int kWidestListed = 16;

// `item` is a size, or a count and a size, such as "12x4T".
void add_sizes(std::string_view item, Sizes& sizes) {
  std::size_t count = 1;
  std::string_view size = item;
  if (const std::size_t times = item.find_first_of("xX"); times != std::string_view::npos) {
    const auto [end, error] = std::from_chars(item.data(), item.data() + times, count);
    if (error != std::errc() || end != item.data() + times || count == 0) {
      throw UsageError(
          fmt::format("--sizes: {} is not a size, nor a count and a size such as 12x4T",
                      config::in_quotes(item)));
    }
    size = item.substr(times + 1);
  }
  const std::uint64_t bytes = config::parse_size(size);
  if (bytes < kSmallestMemberBytes || bytes > kLargestMemberBytes) {
    throw UsageError(
        fmt::format("--sizes: {} is too {} for a member; give from 1M to 1024T, with the unit",
                    config::in_quotes(size), bytes < kSmallestMemberBytes ? "small" : "large"));
  }
  if (count > store::kMaxPoolMembers - sizes.size()) {
    throw UsageError(fmt::format("--sizes: a pool has at most {} members", store::kMaxPoolMembers));
  }
  sizes.insert(sizes.end(), count, bytes);
}

Sizes parse_sizes(std::string_view list) {
  Sizes sizes;
  for (std::size_t start = 0; start <= list.size();) {
    const std::size_t end = std::min(list.find(',', start), list.size());
    const std::string_view item = config::trim(list.substr(start, end - start));
    if (item.empty()) throw UsageError("--sizes has an empty entry; write it like 4T,4T,8T");
    add_sizes(item, sizes);
    start = end + 1;
  }
  if (sizes.size() < 2) {
    throw UsageError("--sizes needs the sizes of at least 2 members, such as 4T,4T,8T");
  }
  return sizes;
}

DiskSpeed speed_of(const PlanOptions& options) {
  DiskSpeed speed;
  if (options.disk_rate) {
    speed.bytes_per_second = static_cast<double>(config::parse_rate(*options.disk_rate));
  }
  if (options.seek_time) speed.seek_seconds = config::parse_seconds(*options.seek_time);
  if (speed.seek_seconds >= 1) {
    throw UsageError("--seek-time must be under a second; give it with a unit, such as 8ms");
  }
  return speed;
}

void require_room(int members, int width, int spare) {
  if (width > members) {
    throw UsageError(fmt::format("the code is {} wide, but --sizes gives only {}", width,
                                 counted(members, "member")));
  }
  if (spare > members - width) {
    throw UsageError(
        fmt::format("--spare {} is too many: {} members at a width of {} can spare at most {}",
                    spare, members, width, members - width));
  }
}

CodeList sensible_codes(const PlanOptions& options, int members) {
  const int spare = options.spare.value_or(0);
  if (options.code) {
    const auto code =
        codec::Code::create(codec::Spec::parse(*options.code), std::min(members, codec::kMaxNodes));
    require_room(members, code->n(), spare);
    return {code};
  }
  const int losses = options.tolerate.value_or(codec::default_tolerance(members));
  const int most_losses = std::min(members, codec::kMaxNodes) - 1;
  if (losses < 1 || losses > most_losses) {
    throw UsageError(fmt::format("{} members cannot tolerate {} losses; choose 1 to {}", members,
                                 losses, most_losses));
  }
  require_room(members, losses + 1, spare);
  CodeList codes;
  for (int width = losses + 1; width <= std::min(members - spare, codec::kMaxNodes); ++width) {
    if (width <= std::max(kWidestListed, 2 * losses + 2) || width == members) {
      codes.push_back(codec::default_code(width, losses));
    }
  }
  return codes;
}

std::string table_of(std::span<const WidthEstimate> widths, std::uint64_t raw_bytes) {
  std::vector<TableRow> rows = {
      {"width", "code", "spare", "capacity", "of raw", "rebuild", "MB/s", "traffic", "onto"}};
  for (const WidthEstimate& width : widths) {
    rows.push_back({std::to_string(width.code->n()), width.code->spec(),
                    std::to_string(width.spare), format_bytes(width.capacity_bytes),
                    fmt::format("{:.0f}%", 100 * ratio(width.capacity_bytes, raw_bytes)),
                    format_duration(width.rebuild_seconds),
                    fmt::format("{:.0f}", width.rebuilt_bytes_per_second() / 1e6),
                    format_bytes(width.transferred_bytes),
                    width.spare > 0 ? "all disks" : "a new disk"});
  }
  return format_table(rows, "rlrrrrrrl");
}

std::string widths_as_text(std::span<const WidthEstimate> widths, const Sizes& sizes,
                           DiskSpeed speed) {
  const std::uint64_t raw_bytes = std::reduce(sizes.begin(), sizes.end());
  const codec::Code& narrowest = *widths.front().code;
  const int losses = narrowest.n() - narrowest.k();
  std::string text =
      fmt::format("{} members with {} in all, of which any {} may be lost:\n\n{}\n", sizes.size(),
                  format_bytes(raw_bytes), losses, table_of(widths, raw_bytes));
  text += fmt::format(
      "Capacity is the data that fits beside the spare room; df shows a few percent less.\n"
      "Rebuild and traffic are for the largest member of a full volume. The time is that of the\n"
      "busiest disk, if each moves {:g} MB/s, takes {:g} ms to seek and has nothing else to do.\n",
      speed.bytes_per_second / 1e6, speed.seek_seconds * 1e3);
  text += fmt::format("At any width, expect {} members lost at once to cost files.\n", losses + 1);
  return text;
}

}  // namespace

std::string plan_widths(const PlanOptions& options) {
  if (options.code && options.tolerate) throw UsageError("give --code or --tolerate, not both");
  if (options.n) throw UsageError("give --sizes or -n, not both; the sizes count the members");
  if (options.svg) throw UsageError("--svg draws codes, and does not go with --sizes");
  if (options.spare && *options.spare < 0) throw UsageError("--spare must be 0 or more");
  const Sizes sizes = parse_sizes(*options.sizes);
  const DiskSpeed speed = speed_of(options);
  const int members = static_cast<int>(sizes.size());
  std::vector<WidthEstimate> widths;
  for (const auto& code : sensible_codes(options, members)) {
    const int spare = options.spare.value_or(members > code->n() ? 1 : 0);
    widths.push_back(estimate_width(code, sizes, spare, speed));
  }
  return options.json ? widths_as_json(widths) : widths_as_text(widths, sizes, speed);
}

}  // namespace regenfs::cli
