#include <fmt/format.h>

#include <algorithm>

#include "fs/cli/report/log_report.h"
#include "fs/cli/report/markup.h"
#include "fs/cli/ui/format.h"
#include "fs/repair/repair_log.h"
#include "fs/store/format/basics.h"

namespace regenfs::cli {
namespace {

using repair::Record;

// The least that regeneration can move with the record's codes. 0 if one of them is not known.
std::uint64_t bound_of(const Record& record, LoggedCodes& codes) {
  double sum = 0;
  for (const repair::Figures& figures : figures_by_code(record)) {
    const codec::Code* code = codes.find(figures.code);
    if (code == nullptr) return 0;
    sum += code->repair_ratio() * static_cast<double>(figures.rebuilt_bytes);
  }
  return static_cast<std::uint64_t>(std::min(sum, 1e19));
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
                        bytes_cell(bytes), html_bar(style, bytes, longest));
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
                        html_bar("sent", helper.transferred_bytes, longest),
                        html_bar("read", helper.disk_read_bytes, longest));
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
        html_bar("read", helper.disk_read_bytes, longest),
        html_bar("written", written_bytes, longest));
  }
  return html + "</table>\n";
}

std::string section(const Record& record, std::uint64_t number, std::uint64_t bound_bytes,
                    std::optional<EgressPrice> price) {
  const repair::Figures& total = record.total;
  std::string html = fmt::format(
      "<section id=\"repair-{}\"><h3>Member {}: {}</h3>\n<p class=\"faint\">{} &middot; {} "
      "&middot; "
      "{} &middot; {} &middot; {}</p>\n<p>Rebuilt {} by moving {}: {}.</p>\n",
      number, record.member, result_of(record), escape_markup(record.path),
      store::format_time(record.time), format_duration(record.seconds), escape_markup(total.code),
      repair::name_of(record.method), format_bytes(total.rebuilt_bytes),
      format_bytes(total.transferred_bytes), describe_saving(total));
  if (!record.shared_with.empty()) html += fmt::format("<p>{}</p>\n", describe_sharing(record));
  if (price) html += fmt::format("<p>{}</p>\n", price->describe(total));
  if (!record.reason.empty())
    html += fmt::format("<p>{}: {}</p>", reason_heading(record), escape_markup(record.reason));
  if (!record.error.empty())
    html += fmt::format("<p class=\"failed\">{}</p>", escape_markup(record.error));
  if (record.per_code.size() > 1) {
    for (const repair::Figures& figures : record.per_code) {
      html +=
          fmt::format("<p>With {}: {} rebuilt, {} moved.</p>\n", escape_markup(figures.code),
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

std::string figure_cells(const repair::Figures& figures) {
  return fmt::format(R"({}{}{}{}<td class="number">{:.2f}</td>)", bytes_cell(figures.rebuilt_bytes),
                     bytes_cell(figures.transferred_bytes), bytes_cell(figures.disk_read_bytes),
                     bytes_cell(figures.full_decode_bytes),
                     ratio(figures.transferred_bytes, figures.rebuilt_bytes));
}

std::string history_row(const Record& record, std::uint64_t number) {
  return fmt::format(
      R"(<tr><td><a href="#repair-{}">{}</a></td><td class="number">{}</td><td>{}</td><td>{}</td>)"
      "{}</tr>\n",
      number, store::format_time(record.time), record.member, result_of(record),
      repair::name_of(record.method), figure_cells(record.total));
}

std::string tiles(const repair::LogTotals& totals, std::optional<EgressPrice> price) {
  const repair::Figures& total = totals.figures;
  return fmt::format(
      "<div class=\"tiles\"><div><b>{}</b>repairs</div><div><b>{}</b>rebuilt</div><div><b>{}</b>"
      "sent by helpers</div><div><b>{}</b>for whole decodes</div></div>\n<p>In all: {}. {} "
      "{}</p>\n",
      totals.lines, format_bytes(total.rebuilt_bytes), format_bytes(total.transferred_bytes),
      format_bytes(total.full_decode_bytes), describe_saving(total),
      price ? price->describe(total) : "", describe_unfinished(totals));
}

// The last headings of the two tables.
std::string figure_headings() {
  std::string html;
  for (const char* title : {"Rebuilt", "Sent", "Read", "Whole decode", "Sent per byte"}) {
    html += fmt::format(R"(<th class="number">{}</th>)", title);
  }
  return html + "</tr></thead>\n";
}

std::string by_code(const LogDigest& log) {
  std::string html = "<h2>By code</h2>\n" + draw_repairs_by_code(log) +
                     R"(<div class="scroll"><table><thead><tr><th>Code</th>)"
                     R"(<th class="number">Repairs</th>)" +
                     figure_headings();
  for (const auto& [repairs, figures] : log.codes()) {
    html += fmt::format("<tr><td>{}</td><td class=\"number\">{}</td>{}</tr>\n",
                        escape_markup(figures.code), repairs, figure_cells(figures));
  }
  return html + "</table></div>\n";
}

std::string newest_repairs(const LogDigest& log, const config::Config& config,
                           std::optional<EgressPrice> price) {
  std::string history = "<h2>History</h2>";
  std::uint64_t number = log.totals().lines;
  if (number > log.newest().size()) {
    history += fmt::format(
        "<p>These are the newest {} of {}. <code>regenfs log --csv</code> lists them all.</p>",
        log.newest().size(), number);
  }
  history += R"(<div class="scroll"><table><thead><tr><th>Time</th><th class="number">Member</th>)"
             "<th>Result</th><th>Method</th>" +
             figure_headings();
  std::string sections = "<h2>Repairs, newest first</h2>\n";
  LoggedCodes codes(config);
  for (auto record = log.newest().rbegin(); record != log.newest().rend(); ++record, --number) {
    history += history_row(*record, number);
    sections += section(*record, number, bound_of(*record, codes), price);
  }
  return history + "</table></div>\n" + sections;
}

}  // namespace

std::string log_as_html(const LogDigest& log, const config::Config& config,
                        std::optional<EgressPrice> price) {
  std::string body =
      fmt::format("<p class=\"faint\">{}</p>\n", escape_markup(config.path.string()));
  body += log.newest().empty()
              ? "<p>No repair has been logged.</p>\n"
              : tiles(log.totals(), price) + by_code(log) + newest_repairs(log, config, price);
  return html_page("regenfs repair bandwidth", "Repair bandwidth", body);
}

}  // namespace regenfs::cli
