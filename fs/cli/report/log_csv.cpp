#include <fmt/core.h>

#include <algorithm>
#include <set>

#include "fs/cli/report/log_report.h"
#include "fs/cli/ui/format.h"
#include "fs/repair/repair_log.h"
#include "fs/store/format/basics.h"

namespace regenfs::cli {
namespace {

// Always in quotes, since a spreadsheet may split at semicolons too.
std::string text_cell(std::string_view raw) {
  const std::string text = printable(raw);
  if (text.empty()) return "";
  const std::size_t start = text.find_first_not_of(' ');
  const bool like_formula = start != std::string::npos && text.find_first_of("=+-@") == start;
  std::string cell = like_formula ? "\"'" : "\"";
  for (const char byte : text) cell.append(byte == '"' ? 2 : 1, byte);
  return cell + '"';
}

std::string row(const repair::Record& record, const std::set<int>& helpers,
                const std::set<int>& targets) {
  const repair::Figures& total = record.total;
  std::string text = fmt::format(
      "{},{:.3f},{},{},{},{},{},{},{},{},{},{},{}", store::format_time(record.time), record.seconds,
      record.member, text_cell(record.path), text_cell(total.code), repair::name_of(record.result),
      repair::name_of(record.method), text_cell(record.reason), text_cell(record.error),
      total.rebuilt_bytes, total.transferred_bytes, total.disk_read_bytes, total.full_decode_bytes);
  for (const int number : helpers) {
    const auto helper = std::ranges::find(record.helpers, number, &repair::HelperTraffic::member);
    text += helper == record.helpers.end()
                ? ",,"
                : fmt::format(",{},{}", helper->transferred_bytes, helper->disk_read_bytes);
  }
  for (const int number : targets) {
    const auto target = std::ranges::find(record.targets, number, &repair::TargetTraffic::member);
    text += target == record.targets.end() ? "," : fmt::format(",{}", target->rebuilt_bytes);
  }
  return text + "\r\n";
}

}  // namespace

std::string log_as_csv(std::span<const repair::Record> records) {
  std::set<int> helpers;
  std::set<int> targets;
  for (const repair::Record& record : records) {
    for (const repair::HelperTraffic& helper : record.helpers) helpers.insert(helper.member);
    for (const repair::TargetTraffic& target : record.targets) targets.insert(target.member);
  }
  std::string text =
      "time,seconds,member,path,code,result,method,reason,error,rebuilt_bytes,transferred_bytes,"
      "disk_read_bytes,full_decode_bytes";
  for (const int number : helpers) {
    text += fmt::format(",helper_{0}_transferred_bytes,helper_{0}_disk_read_bytes", number);
  }
  for (const int number : targets) text += fmt::format(",target_{}_rebuilt_bytes", number);
  text += "\r\n";
  for (const repair::Record& record : records) text += row(record, helpers, targets);
  // Without a byte-order mark, Excel would not read it as UTF-8.
  const bool ascii = std::ranges::all_of(text, [](unsigned char byte) { return byte < 0x80; });
  return ascii ? text : "\xef\xbb\xbf" + text;
}

}  // namespace regenfs::cli
