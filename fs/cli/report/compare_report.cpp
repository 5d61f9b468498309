#include "fs/cli/report/compare_report.h"

#include <fmt/format.h>

#include <algorithm>

#include "fs/cli/report/markup.h"
#include "fs/cli/ui/format.h"
#include "fs/repair/repair_log.h"

namespace regenfs::cli {
namespace {

constexpr std::string_view kKey =
    "Sizes are counted at the I/O. Each bound is what the code's parameters give for the data\n"
    "alone, without headers, padding and metadata. The bound on the seconds is the time that a\n"
    "plain write of the rebuilt bytes took in the same folder.\n";

std::string describe_setup(const TrialResult& trial) {
  return fmt::format("Each code stored {}, lost {}, and was repaired. Every byte was verified.",
                     format_bytes(trial.data_bytes), counted(trial.lost_members.size(), "member"));
}

// Why some repairs did not regenerate, and which read more than they sent.
std::vector<std::string> remarks_on(std::span<const TrialResult> trials) {
  std::vector<std::string> remarks;
  const auto add = [&](const std::string& remark) {
    if (std::ranges::count(remarks, remark) == 0) remarks.push_back(remark);
  };
  for (const TrialResult& trial : trials) {
    if (!trial.repair.reason.empty()) add(fmt::format("Decoded because {}.", trial.repair.reason));
    if (trial.bounds.disk_read_bytes > trial.bounds.transferred_bytes) {
      add("Product-matrix helpers read more than they send: the saving is on the link, not on "
          "their disks.");
    }
  }
  return remarks;
}

// The headings, and a row for each trial.
std::vector<TableRow> figures_of(std::span<const TrialResult> trials) {
  // One unit for the whole table lets the eye compare.
  const std::uint64_t data = trials.front().data_bytes;
  const int power = data < (std::uint64_t{4} << 20) ? 1 : (data < (std::uint64_t{4} << 30) ? 2 : 3);
  const auto size = [&](std::uint64_t bytes) {
    return fmt::format("{:.1f}", ratio(bytes, std::uint64_t{1} << (10 * power)));
  };
  const std::string unit = fmt::format(" {}iB", std::string_view(" KMG").at(power));
  std::vector<TableRow> rows = {{"code", "stored" + unit, "bound", "sent" + unit, "bound",
                                 "read" + unit, "bound", "seconds", "bound", "method"}};
  for (const TrialResult& trial : trials) {
    const repair::Figures& total = trial.repair.total;
    rows.push_back({trial.code->spec(), size(trial.stored_bytes), size(trial.bounds.stored_bytes),
                    size(total.transferred_bytes), size(trial.bounds.transferred_bytes),
                    size(total.disk_read_bytes), size(trial.bounds.disk_read_bytes),
                    fmt::format("{:.3f}", trial.repair.seconds),
                    fmt::format("{:.3f}", trial.write_seconds),
                    std::string(repair::name_of(trial.repair.method))});
  }
  return rows;
}

std::string figures_as_html(std::span<const TrialResult> trials) {
  std::string html = R"(<div class="scroll"><table>)";
  const std::vector<TableRow> rows = figures_of(trials);
  for (const TableRow& row : rows) {
    const bool is_heading = &row == &rows.front();
    html += is_heading ? "<thead><tr>" : "<tr>";
    for (std::size_t column = 0; column < row.size(); ++column) {
      const bool is_figure = column > 0 && column + 1 < row.size();
      html += fmt::format(R"(<{0} class="{1}">{2}</{0}>)", is_heading ? "th" : "td",
                          is_figure ? (column % 2 == 0 ? "number faint" : "number") : "",
                          escape_markup(row[column]));
    }
    html += is_heading ? "</tr></thead>\n" : "</tr>\n";
  }
  return html + "</table></div>\n";
}

std::string traffic_as_html(std::span<const TrialResult> trials) {
  std::uint64_t longest = 0;
  for (const TrialResult& trial : trials) {
    const repair::Figures& total = trial.repair.total;
    longest = std::max({longest, total.transferred_bytes, total.disk_read_bytes});
  }
  std::string html =
      R"(<table><thead><tr><th>Code</th><th class="number"><i class="bar sent"></i>Sent</th>)"
      R"(<th class="number"><i class="bar read"></i>Read</th><th></th></tr></thead>)";
  for (const TrialResult& trial : trials) {
    const repair::Figures& total = trial.repair.total;
    html += fmt::format("<tr><th>{}</th>{}{}<td class=\"bars\">{}{}</td></tr>\n",
                        escape_markup(trial.code->spec()), bytes_cell(total.transferred_bytes),
                        bytes_cell(total.disk_read_bytes),
                        html_bar("sent", total.transferred_bytes, longest),
                        html_bar("read", total.disk_read_bytes, longest));
  }
  return html + "</table>\n";
}

}  // namespace

std::string comparison_as_text(std::span<const TrialResult> trials) {
  std::string text = fmt::format("{}\n\n{}\n{}", describe_setup(trials.front()),
                                 format_table(figures_of(trials), "lrrrrrrrrl"), kKey);
  for (const std::string& remark : remarks_on(trials)) text += remark + '\n';
  return text;
}

std::string comparison_as_html(std::span<const TrialResult> trials) {
  std::string body = fmt::format("<p>{}</p>\n{}<h2>Figures</h2>\n{}<p class=\"faint\">{}</p>\n",
                                 describe_setup(trials.front()), draw_comparison(trials),
                                 figures_as_html(trials), kKey);
  for (const std::string& remark : remarks_on(trials)) {
    body += fmt::format("<p>{}</p>\n", escape_markup(remark));
  }
  body += "<h2>What the helpers did</h2>\n" + traffic_as_html(trials);
  return html_page("regenfs codes compared", "Codes compared", body);
}

std::string draw_comparison(std::span<const TrialResult> trials) {
  TradeOffChart chart{.lost_members = static_cast<int>(trials.front().lost_members.size()),
                      .remark = describe_setup(trials.front())};
  for (const TrialResult& trial : trials) {
    const codec::Code& code = *trial.code;
    auto shape = std::ranges::find_if(chart.shapes, [&](const CodeShape& known) {
      return known.n == code.n() && known.k == code.k();
    });
    if (shape == chart.shapes.end()) shape = chart.shapes.insert(shape, {code.n(), code.k()});
    // The bound for the most helpers holds for fewer too.
    shape->d = std::max(shape->d, code.d());
    const auto point = [&](std::uint64_t stored_bytes, std::uint64_t sent_bytes) {
      return TradeOffPoint{ratio(stored_bytes, trial.data_bytes),
                           ratio(sent_bytes, trial.data_bytes)};
    };
    chart.codes.push_back({trial.code,
                           point(trial.bounds.stored_bytes, trial.bounds.transferred_bytes),
                           point(trial.stored_bytes, trial.repair.total.transferred_bytes)});
  }
  return draw_trade_off(chart);
}

}  // namespace regenfs::cli
