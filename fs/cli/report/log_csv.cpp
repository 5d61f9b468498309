#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>

#include "fs/cli/report/log_report.h"
#include "fs/cli/report/markup.h"
#include "fs/repair/repair_log.h"
#include "fs/store/format/basics.h"

namespace regenfs::cli {
namespace {

using repair::HelperTraffic;

// The cells that `cells` makes of each numbered member of `list`, and `blank` for the others.
template <typename Entry, typename Cells>
std::string member_cells(const std::set<int>& numbers, const std::vector<Entry>& list,
                         std::string_view blank, const Cells& cells) {
  std::string text;
  for (const int number : numbers) {
    const auto entry = std::ranges::find(list, number, &Entry::member);
    text += entry == list.end() ? std::string(blank) : cells(*entry);
  }
  return text;
}

std::string first_cells(const repair::Record& record) {
  const repair::Figures& total = record.total;
  return fmt::format("{},{:.3f},{},{},{},{},{},{},{},{},{},{},{}", store::format_time(record.time),
                     record.seconds, record.member, csv_text_cell(record.path),
                     csv_text_cell(total.code), repair::name_of(record.result),
                     repair::name_of(record.method), csv_text_cell(record.reason),
                     csv_text_cell(record.error), total.rebuilt_bytes, total.transferred_bytes,
                     total.disk_read_bytes, total.full_decode_bytes);
}

std::string parameter_cells(const codec::Code* code) {
  if (code == nullptr) return ",,,,,,";
  return fmt::format(",{},{},{},{},{},{}", code->n(), code->k(), code->d(), code->alpha(),
                     code->beta(), code->data_symbols());
}

}  // namespace

void LogCsv::note_columns(const repair::Record& record) {
  for (const HelperTraffic& helper : record.helpers) helpers_.insert(helper.member);
  for (const repair::TargetTraffic& target : record.targets) targets_.insert(target.member);
  for (const std::string* text :
       {&record.path, &record.total.code, &record.reason, &record.error}) {
    ascii_ = ascii_ && std::ranges::all_of(*text, [](unsigned char byte) { return byte < 0x80; });
  }
}

// New columns go at the end, so that scripts which count columns keep working.
std::string LogCsv::heading() const {
  // Without a byte-order mark, Excel would not read it as UTF-8.
  std::string text = ascii_ ? "" : "\xef\xbb\xbf";
  text +=
      "time,seconds,member,path,code,result,method,reason,error,rebuilt_bytes,transferred_bytes,"
      "disk_read_bytes,full_decode_bytes";
  for (const int number : helpers_) {
    text += fmt::format(",helper_{0}_transferred_bytes,helper_{0}_disk_read_bytes", number);
  }
  for (const int number : targets_) text += fmt::format(",target_{}_rebuilt_bytes", number);
  text += ",frames,symbols,shared_with,shared_bytes,n,k,d,alpha,beta,data_symbols";
  for (const int number : helpers_) text += fmt::format(",helper_{}_symbols", number);
  if (price_) text += ",egress_cost,full_decode_egress_cost";
  return text + "\r\n";
}

std::string LogCsv::row(const repair::Record& record) {
  std::string text = first_cells(record);
  text += member_cells(helpers_, record.helpers, ",,", [](const HelperTraffic& helper) {
    return fmt::format(",{},{}", helper.transferred_bytes, helper.disk_read_bytes);
  });
  text += member_cells(targets_, record.targets, ",", [](const repair::TargetTraffic& target) {
    return fmt::format(",{}", target.rebuilt_bytes);
  });
  text += fmt::format(",{},{},{},{}", record.total.frames, all_helpers(record).symbols,
                      csv_text_cell(fmt::to_string(fmt::join(record.shared_with, " "))),
                      record.shared_bytes);
  text += parameter_cells(codes_.find(record.total.code));
  text += member_cells(helpers_, record.helpers, ",", [](const HelperTraffic& helper) {
    return fmt::format(",{}", helper.symbols);
  });
  if (price_) {
    text += fmt::format(",{:.9g},{:.9g}", price_->cost(record.total.transferred_bytes),
                        price_->cost(record.total.full_decode_bytes));
  }
  return text + "\r\n";
}

}  // namespace regenfs::cli
