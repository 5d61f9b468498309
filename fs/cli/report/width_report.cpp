#include "fs/cli/report/width_report.h"

#include <fmt/format.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <numeric>
#include <vector>

#include "config/text.h"
#include "config/values.h"
#include "fs/cli/ui/errors.h"
#include "fs/cli/ui/format.h"
#include "fs/store/store.h"
#include "regenfs/study.h"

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

// From "2%" or "0.02".
double parse_failure_rate(std::string_view text) {
  const bool percent = text.ends_with('%');
  const std::optional<double> number =
      parse_number(config::trim(text.substr(0, text.size() - (percent ? 1 : 0))));
  const double share = number.value_or(0) / (percent ? 100 : 1);
  if (share >= 1e-6 && share < 1) return share;
  throw UsageError(fmt::format(
      "--failure-rate: {} is no share of disks that fail in a year; give one from 0.0001% to below "
      "100%, such as 2% or 0.02",
      config::in_quotes(text)));
}

std::optional<DiskRisks> risks_of(const PlanOptions& options) {
  if (!options.failure_rate) {
    if (!options.unreadable_rate && !options.repair_delay) return std::nullopt;
    throw UsageError("--unreadable-rate and --repair-delay need --failure-rate, such as 2%");
  }
  DiskRisks risks{parse_failure_rate(config::trim(*options.failure_rate))};
  const std::optional<double> unreadable = parse_number(options.unreadable_rate.value_or("0"));
  if (!unreadable || *unreadable > 1e-6) {
    throw UsageError(
        fmt::format("--unreadable-rate: {} is no chance for each bit read; give at most 1e-6, such "
                    "as 1e-15 for "
                    "one sector in 10^15 bits",
                    config::in_quotes(*options.unreadable_rate)));
  }
  risks.unreadable_per_bit = *unreadable;
  if (options.repair_delay)
    risks.repair_delay_seconds = config::parse_seconds(*options.repair_delay);
  return risks;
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

// A SPEC without n is as wide as --width, its design or the members allow.
std::shared_ptr<const codec::Code> named_code(const PlanOptions& options, int members) {
  CodeOptions named = options.code_options();
  if (!named.blocks && !codec::Spec::parse(*named.spec).keys.contains("n")) {
    named.n = options.width.value_or(std::min(members, codec::kMaxNodes));
  }
  return make_named_code(named);
}

CodeList sensible_codes(const PlanOptions& options, int members) {
  const int spare = options.spare.value_or(0);
  if (options.names_one_code()) {
    const auto code = options.volume_code ? options.volume_code : named_code(options, members);
    if (options.width && *options.width != code->n()) {
      throw UsageError(fmt::format("--width {} disagrees with the code's n={}; leave one out",
                                   *options.width, code->n()));
    }
    require_room(members, code->n(), spare);
    return {code};
  }
  if (options.width) {
    const int width = *options.width;
    require_room(members, width, spare);
    if (!options.k && !options.d) return codec::practical_codes(width, options.tolerate);
    const int k =
        options.k.value_or(width - options.tolerate.value_or(codec::default_tolerance(width)));
    return codec::practical_codes_with_helpers(width, k, options.d.value_or(width - 1));
  }
  if (options.k || options.d) throw UsageError("with --sizes, -k and -d need --width or --code");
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

// Such as "1 in 4,200".
std::string describe_chance(double chance) {
  if (chance >= 0.1) return fmt::format("{:.0f}%", 100 * chance);
  if (chance < 1e-300) return "0";
  if (chance < 1e-9) return fmt::format("1 in {:.1e}", 1 / chance);
  const double unit = std::pow(10, std::floor(std::log10(1 / chance)) - 1);
  std::string digits = fmt::format("{:.0f}", std::round(1 / chance / unit) * unit);
  for (auto at = std::ssize(digits) - 3; at > 0; at -= 3) digits.insert(at, ",");
  return "1 in " + digits;
}

std::string describe_loss_model(const DiskRisks& risks, int losses) {
  return fmt::format(
      "\nThe last column is the chance of losing any data within a year. Its model: {:g}% of disks "
      "fail\n"
      "in a year, independently. Failed disks are replaced and rebuilt one at a time, each with\n"
      "{}, in the time shown, or longer where a second missing disk forces a decode.\n"
      "Data is lost if {} disks are missing at once, or if a sector is unreadable ({:g} per bit "
      "read)\n"
      "in a segment that lacks {}. Disks that fail together make the real chance higher.\n",
      100 * risks.yearly_failure_rate,
      risks.repair_delay_seconds > 0 ? "a wait of " + format_duration(risks.repair_delay_seconds)
                                     : "no wait",
      losses + 1, risks.unreadable_per_bit, losses);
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
    if (width.yearly_loss) rows.back().push_back(describe_chance(width.yearly_loss->total()));
  }
  if (widths.front().yearly_loss) rows.front().emplace_back("loss in a year");
  return format_table(rows, "rlrrrrrrlr");
}

std::string widths_as_text(std::span<const WidthEstimate> widths, const Sizes& sizes,
                           DiskSpeed speed, const std::optional<DiskRisks>& risks) {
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
  return risks ? text + describe_loss_model(*risks, losses) : text;
}

}  // namespace

std::string plan_widths(const PlanOptions& options, std::optional<RowFormat> format) {
  if (options.code && options.tolerate) throw UsageError("give --code or --tolerate, not both");
  if (options.n) {
    throw UsageError(
        "give --sizes or -n, not both; the sizes count the members, and --width chooses a width");
  }
  if (options.bounds) throw UsageError("give --sizes or --bounds, not both");
  if (options.svg) throw UsageError("--svg draws codes, and does not go with --sizes");
  if (options.spare && *options.spare < 0) throw UsageError("--spare must be 0 or more");
  const Sizes sizes = parse_sizes(*options.sizes);
  const DiskSpeed speed = speed_of(options);
  const std::optional<DiskRisks> risks = risks_of(options);
  const int members = static_cast<int>(sizes.size());
  std::vector<WidthEstimate> widths;
  for (const auto& code : sensible_codes(options, members)) {
    const int spare = options.spare.value_or(members > code->n() ? 1 : 0);
    widths.push_back(estimate_width(code, sizes, spare, speed));
    if (risks) widths.back().yearly_loss = estimate_loss(widths.back(), members, *risks);
  }
  return format ? widths_as_rows(widths, *format) : widths_as_text(widths, sizes, speed, risks);
}

}  // namespace regenfs::cli
