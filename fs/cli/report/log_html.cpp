#include <fmt/core.h>

#include <algorithm>
#include <map>

#include "fs/cli/report/log_report.h"
#include "fs/cli/ui/format.h"
#include "fs/repair/repair_log.h"
#include "fs/store/format/basics.h"

namespace regenfs::cli {
namespace {

using repair::Record;

constexpr std::string_view kHead = R"(<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>regenfs repair bandwidth</title>
<style>
:root { color-scheme: light dark; --rule: #8884; --faint: #767d87; }
body { font: 15px/1.45 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }
h1 { margin-bottom: 0; }
h3 { margin: 0; }
p { margin: .3rem 0; overflow-wrap: anywhere; }
.faint, thead th { color: var(--faint); font-weight: normal; }
.tiles { display: flex; flex-wrap: wrap; gap: 1rem; margin: 1.2rem 0; }
.tiles div, section { border: 1px solid var(--rule); border-radius: 8px; padding: .8rem 1rem; }
.tiles div { flex: 1 1 8rem; }
.tiles b { display: block; font-size: 1.5rem; }
section { margin: 1rem 0; break-inside: avoid; }
.columns { display: flex; flex-wrap: wrap; gap: 1rem 2.5rem; align-items: start; margin-top: .7rem; }
.columns table { flex: 1 1 22rem; width: auto; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .5rem; text-align: left; white-space: nowrap; font-weight: normal; }
thead th, .scroll td { border-bottom: 1px solid var(--rule); }
.number { text-align: right; }
.bars { width: 100%; min-width: 4rem; }
.bar { height: .5rem; margin: 1px 0; min-width: 1px; border-radius: 2px; print-color-adjust: exact; }
.bar:only-child { height: .9rem; }
i.bar { display: inline-block; width: .8rem; height: .6rem; margin-right: .3rem; }
.sent { background: #2673c9; }
.read { background: #e59a2f; }
.bound { background: #3c9d6b; }
.written { background: #9560c8; }
.stack { display: flex; }
.stack .bar { height: .9rem; min-width: 0; border-radius: 0; }
.whole { background: #8c939d; }
.failed, .interrupted { color: #d23f31; }
</style>
</head>
<body>
<h1>Repair bandwidth</h1>
)";

std::string escape(std::string_view raw) {
  std::string text;
  for (const char byte : printable(raw)) {
    const bool special = std::string_view("&<>\"'").find(byte) != std::string_view::npos;
    text += special ? fmt::format("&#{};", static_cast<int>(byte)) : std::string(1, byte);
  }
  return text;
}

// The least that each code's regeneration can move.
class Bounds {
 public:
  explicit Bounds(const config::Config& config) : config_(config) {}

  // 0 if the code is not known.
  std::uint64_t bytes(const Record& record) {
    double sum = 0;
    for (const repair::Figures& figures :
         record.per_code.empty() ? std::vector{record.total} : record.per_code) {
      if (!ratios_.contains(figures.code)) ratios_[figures.code] = repair_ratio(figures.code);
      if (ratios_[figures.code] == 0) return 0;
      sum += ratios_[figures.code] * static_cast<double>(figures.rebuilt_bytes);
    }
    return static_cast<std::uint64_t>(std::min(sum, 1e19));
  }

 private:
  double repair_ratio(const std::string& text) const {
    try {
      codec::Spec spec = codec::Spec::parse(text);
      // Only the config has the blocks of a design of the user's own.
      if (config_.code && !config_.code->blocks.empty()) {
        if (config::make_code(config_)->spec() == text) spec.blocks = config_.code->blocks;
      }
      const std::shared_ptr<const codec::Code> code = codec::Code::create(spec);
      return static_cast<double>(code->d()) * code->beta() / code->alpha();
    } catch (const std::runtime_error&) {
      return 0;
    }
  }

  const config::Config& config_;
  std::map<std::string, double> ratios_;
};

std::string bar(std::string_view style, std::uint64_t bytes, std::uint64_t longest) {
  return fmt::format(R"(<div class="bar {}" style="width:{:.1f}%"></div>)", style,
                     100 * ratio(bytes, longest));
}

std::string bytes_cell(std::uint64_t bytes) {
  return fmt::format(R"(<td class="number" title="{} bytes">{}</td>)", bytes, format_bytes(bytes));
}

std::string result_of(const Record& record) {
  return fmt::format(R"(<span class="{0}">{0}</span>)", repair::name_of(record.result));
}

std::string comparison(const Record& record, std::uint64_t bound_bytes) {
  const repair::Figures& total = record.total;
  const std::uint64_t longest = std::max(
      {total.transferred_bytes, total.disk_read_bytes, total.full_decode_bytes, bound_bytes});
  std::string html = R"(<table><thead><tr><th colspan="3">All helpers together</th></tr></thead>)";
  const auto row = [&](std::string_view title, std::string_view style, std::uint64_t bytes) {
    html += fmt::format("<tr><th>{}</th>{}<td class=\"bars\">{}</td></tr>\n", title,
                        bytes_cell(bytes), bar(style, bytes, longest));
  };
  row("Sent", "sent", total.transferred_bytes);
  row("Read from disk", "read", total.disk_read_bytes);
  if (bound_bytes > 0) row("The code's bound, d&beta;/&alpha;", "bound", bound_bytes);
  row("A whole decode", "whole", total.full_decode_bytes);
  return html + "</table>\n";
}

std::string_view damage_mark(const repair::HelperTraffic& helper) {
  return helper.damaged_frames > 0 ? R"( <span class="failed">damaged</span>)" : "";
}

std::string helpers(const Record& record) {
  std::uint64_t longest = 0;
  for (const repair::HelperTraffic& helper : record.helpers) {
    longest = std::max({longest, helper.transferred_bytes, helper.disk_read_bytes});
  }
  std::string html =
      R"(<table><thead><tr><th>Helper</th><th class="number"><i class="bar sent"></i><span>Sent)"
      R"(</span></th><th class="number"><i class="bar read"></i><span>Read</span></th><th></th>)"
      "</tr></thead>";
  for (const repair::HelperTraffic& helper : record.helpers) {
    html += fmt::format("<tr><th>Member {}{}</th>{}{}<td class=\"bars\">{}{}</td></tr>\n",
                        helper.member, damage_mark(helper), bytes_cell(helper.transferred_bytes),
                        bytes_cell(helper.disk_read_bytes),
                        bar("sent", helper.transferred_bytes, longest),
                        bar("read", helper.disk_read_bytes, longest));
  }
  return html + "</table>\n";
}

// For a spread: each member's reads and writes end to end, so that the busiest disk stands out.
std::string disk_loads(const Record& record) {
  const std::vector<MemberLoad> loads = loads_of(record);
  const std::uint64_t longest = std::ranges::max(loads, {}, &MemberLoad::disk_bytes).disk_bytes();
  std::string html =
      R"(<table><thead><tr><th>Helper or target</th><th class="number">Sent</th>)"
      R"(<th class="number"><i class="bar read"></i><span>Read</span></th><th class="number">)"
      R"(<i class="bar written"></i><span>Written</span></th><th>Load on its disk</th></tr></thead>)";
  for (const auto& [helper, written_bytes] : loads) {
    html += fmt::format(
        "<tr><th>Member {}{}</th>{}{}{}<td class=\"bars\"><div "
        "class=\"stack\">{}{}</div></td></tr>\n",
        helper.member, damage_mark(helper), bytes_cell(helper.transferred_bytes),
        bytes_cell(helper.disk_read_bytes), bytes_cell(written_bytes),
        bar("read", helper.disk_read_bytes, longest), bar("written", written_bytes, longest));
  }
  return html + "</table>\n";
}

std::string section(const Record& record, std::size_t number, std::uint64_t bound_bytes) {
  const repair::Figures& total = record.total;
  std::string html = fmt::format(
      "<section id=\"repair-{}\"><h3>Member {}: {}</h3>\n<p class=\"faint\">{} &middot; {} "
      "&middot; "
      "{} &middot; {} &middot; {}</p>\n<p>Rebuilt {} by moving {}: {}.</p>\n",
      number, record.member, result_of(record), escape(record.path),
      store::format_time(record.time), format_duration(record.seconds), escape(total.code),
      repair::name_of(record.method), format_bytes(total.rebuilt_bytes),
      format_bytes(total.transferred_bytes), describe_saving(total));
  if (!record.reason.empty())
    html += fmt::format("<p>{}: {}</p>", reason_heading(record), escape(record.reason));
  if (!record.error.empty())
    html += fmt::format("<p class=\"failed\">{}</p>", escape(record.error));
  if (record.per_code.size() > 1) {
    for (const repair::Figures& figures : record.per_code) {
      html +=
          fmt::format("<p>With {}: {} rebuilt, {} moved.</p>\n", escape(figures.code),
                      format_bytes(figures.rebuilt_bytes), format_bytes(figures.transferred_bytes));
    }
  }
  if (const std::string remark = describe_small_frames(record); !remark.empty())
    html += fmt::format("<p>{}</p>\n", remark);
  const bool spread = !record.targets.empty();
  if (spread) html += fmt::format("<p>{}</p>\n", describe_spread(record));
  return html + "<div class=\"columns\">" + comparison(record, bound_bytes) +
         (spread ? disk_loads(record) : helpers(record)) + "</div></section>\n";
}

std::string history_row(const Record& record, std::size_t number) {
  const repair::Figures& total = record.total;
  return fmt::format(
      R"(<tr><td><a href="#repair-{}">{}</a></td><td class="number">{}</td><td>{}</td><td>{}</td>)"
      R"({}{}{}{}<td class="number">{:.2f}</td></tr>)"
      "\n",
      number, store::format_time(record.time), record.member, result_of(record),
      repair::name_of(record.method), bytes_cell(total.rebuilt_bytes),
      bytes_cell(total.transferred_bytes), bytes_cell(total.disk_read_bytes),
      bytes_cell(total.full_decode_bytes), ratio(total.transferred_bytes, total.rebuilt_bytes));
}

std::string tiles(std::span<const Record> records) {
  const repair::Figures total = total_of(records);
  return fmt::format(
      "<div class=\"tiles\"><div><b>{}</b>repairs</div><div><b>{}</b>rebuilt</div><div><b>{}</b>"
      "sent by helpers</div><div><b>{}</b>for whole decodes</div></div>\n<p>In all: {}.</p>\n",
      records.size(), format_bytes(total.rebuilt_bytes), format_bytes(total.transferred_bytes),
      format_bytes(total.full_decode_bytes), describe_saving(total));
}

}  // namespace

std::string log_as_html(std::span<const Record> records, const config::Config& config) {
  const std::string start =
      fmt::format("{}<p class=\"faint\">{}</p>\n", kHead, escape(config.path.string()));
  const std::string end = "</body>\n</html>\n";
  if (records.empty()) return start + "<p>No repair has been logged.</p>\n" + end;

  Bounds bounds(config);
  std::string history = R"(<h2>History</h2><div class="scroll"><table><thead><tr><th>Time</th>)"
                        R"(<th class="number">Member</th><th>Result</th><th>Method</th>)";
  for (const char* title : {"Rebuilt", "Sent", "Read", "Whole decode", "Sent per byte"}) {
    history += fmt::format(R"(<th class="number">{}</th>)", title);
  }
  history += "</tr></thead>\n";
  std::string sections = "<h2>Repairs, newest first</h2>\n";
  for (std::size_t number = records.size(); number > 0; --number) {
    const Record& record = records[number - 1];
    history += history_row(record, number);
    sections += section(record, number, bounds.bytes(record));
  }
  return start + tiles(records) + history + "</table></div>\n" + sections + end;
}

}  // namespace regenfs::cli
