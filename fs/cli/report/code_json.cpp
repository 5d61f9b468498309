// The JSON and CSV of plan, compare and explain. They share a file because nlohmann-json is slow to
// compile.
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <nlohmann/json.hpp>
#include <utility>

#include "fs/cli/report/compare_report.h"
#include "fs/cli/report/explain_report.h"
#include "fs/cli/report/json_ratio.h"
#include "fs/cli/report/markup.h"
#include "fs/cli/report/plan_report.h"
#include "fs/cli/report/width_report.h"
#include "fs/repair/repair_log.h"

namespace regenfs::cli {
namespace {

using Json = nlohmann::ordered_json;

Json code_as_json(const codec::Code& code) {
  Json object;
  object["code"] = code.spec();
  object["n"] = code.n();
  object["k"] = code.k();
  object["d"] = code.d();
  object["alpha"] = code.alpha();
  object["beta"] = code.beta();
  object["data_symbols"] = code.data_symbols();
  object["overhead"] = ratio_as_json(code.overhead());
  object["repair_ratio"] = ratio_as_json(code.repair_ratio());
  object["help_by_transfer"] = code.help_by_transfer();
  object["disk_read_ratio"] = ratio_as_json(code.read_ratio());
  object["encode_work"] = ratio_as_json(encode_work(code));
  return object;
}

std::string rows_as_csv(const std::vector<Json>& rows) {
  std::vector<std::string> columns;
  for (const Json& row : rows) {
    for (const auto& field : row.items()) {
      if (field.value().is_primitive() && std::ranges::count(columns, field.key()) == 0) {
        columns.push_back(field.key());
      }
    }
  }
  std::string text = fmt::format("{}\r\n", fmt::join(columns, ","));
  for (const Json& row : rows) {
    std::vector<std::string> cells;
    for (const std::string& column : columns) {
      const Json value = row.value(column, Json());
      cells.push_back(value.is_string() ? csv_text_cell(value.get<std::string>())
                                        : (value.is_null() ? "" : value.dump()));
    }
    text += fmt::format("{}\r\n", fmt::join(cells, ","));
  }
  return text;
}

std::string rows_as(RowFormat format, const std::vector<Json>& rows) {
  if (format == RowFormat::kCsv) return rows_as_csv(rows);
  std::string lines;
  for (const Json& row : rows) lines += (lines.empty() ? "\n" : ",\n") + row.dump();
  return '[' + lines + "\n]\n";
}

Json design_as_json(const Explanation& explanation) {
  if (!explanation.design()) return nullptr;
  const DesignCounts counts = explanation.design_counts();
  Json object;
  object["block_sizes"] = counts.block_sizes;
  object["blocks_per_member"] = counts.blocks_per_member;
  object["blocks_per_pair"] = counts.blocks_per_pair;
  object["copies"] = counts.copies;
  object["inner_parities"] = explanation.design()->inner_parities;
  object["outer_parities"] = explanation.count_of(StoredSymbol::Role::kOuterParity);
  Json& blocks = object["blocks"] = Json::array();
  for (std::vector<int> block : explanation.design()->blocks) {
    for (int& node : block) node = explanation.number_of(node);
    std::ranges::sort(block);
    blocks.push_back(block);
  }
  return object;
}

Json member_symbols_as_json(const Explanation& explanation, int node) {
  constexpr std::array kRoles = {"data", "parity", "outer_parity"};
  Json object;
  object["member"] = explanation.number_of(node);
  Json& symbols = object["symbols"] = Json::array();
  for (int index = 0; index < explanation.code().alpha(); ++index) {
    const StoredSymbol& symbol = explanation.symbol(node, index);
    Json& entry = symbols.emplace_back();
    entry["name"] = symbol.name();
    entry["role"] = kRoles.at(static_cast<int>(symbol.role));
    if (symbol.block > 0) entry["block"] = symbol.block;
  }
  return object;
}

Json repair_as_json(const Explanation& explanation) {
  Json object;
  object["lost"] = explanation.number_of(explanation.lost_node());
  object["symbols_read"] = explanation.symbols_read();
  object["symbols_sent"] = explanation.symbols_sent();
  Json& helpers = object["helpers"] = Json::array();
  for (const codec::HelperStep& step : explanation.repair().helpers) {
    Json& entry = helpers.emplace_back();
    entry["member"] = explanation.number_of(step.node);
    entry["reads"] = step.reads;
    entry["sends"] = step.sends;
    entry["combines"] = !step.coefficients.empty();
  }
  return object;
}

void print_matrix_as_json(const MatrixByRows& matrix, Console& console) {
  for (int row = 0; row < matrix.rows; ++row) {
    console.print(fmt::format("{}\n[{}]", row == 0 ? '[' : ',', fmt::join(matrix.row(row), ",")));
  }
  console.print("]");
}

void print_matrices_as_json(const Explanation& explanation, Console& console) {
  console.print(",\n\"matrices\":{\"polynomial\":285,\n\"generator\":");
  print_matrix_as_json(explanation.generator(), console);
  const char* before = ",\n\"helpers\":[";
  for (const codec::HelperStep& step : explanation.repair().helpers) {
    console.print(std::exchange(before, ",\n"));
    print_matrix_as_json(explanation.helper_matrix(step), console);
  }
  console.print("],\n\"newcomer\":");
  print_matrix_as_json(explanation.newcomer_matrix(), console);
  console.print("}");
}

}  // namespace

std::string cost_as_json(const codec::Code& code) { return code_as_json(code).dump() + '\n'; }

std::string costs_as_rows(const CodeList& codes, const std::string& default_spec,
                          RowFormat format) {
  std::vector<Json> rows;
  for (const auto& code : codes) {
    Json& object = rows.emplace_back(code_as_json(*code));
    if (!default_spec.empty()) object["default"] = code->spec() == default_spec;
  }
  return rows_as(format, rows);
}

std::string curves_as_rows(CodeShape shape, RowFormat format) {
  std::vector<Json> rows;
  for (const BoundCurve& curve : all_curves(shape)) {
    for (const TradeOffPoint& point : curve.points) {
      Json& object = rows.emplace_back();
      object["curve"] = curve.name();
      object["n"] = shape.n;
      object["k"] = shape.k;
      object["d"] = shape.d;
      object["r"] = point.r > 0 ? Json(point.r) : Json();
      object["overhead"] = point.overhead;
      object["repair_ratio"] = point.traffic * shape.n / point.overhead;
      object["alpha_per_data"] = point.overhead / shape.n;
      object["beta_per_data"] = point.traffic / shape.d;
      object["traffic_per_data"] = point.traffic;
    }
  }
  return rows_as(format, rows);
}

std::string widths_as_rows(std::span<const WidthEstimate> widths, RowFormat format) {
  std::vector<Json> rows;
  for (const WidthEstimate& width : widths) {
    Json& object = rows.emplace_back(code_as_json(*width.code));
    object["width"] = width.code->n();
    object["spare"] = width.spare;
    object["spread"] = width.spare > 0;
    object["capacity_bytes"] = width.capacity_bytes;
    object["rebuild_seconds"] = width.rebuild_seconds;
    object["rebuilt_bytes"] = width.rebuilt_bytes;
    object["rebuilt_bytes_per_second"] = std::llround(width.rebuilt_bytes_per_second());
    object["transferred_bytes"] = width.transferred_bytes;
    object["decode_rebuild_seconds"] = width.decode_rebuild_seconds;
    if (!width.yearly_loss) continue;
    object["yearly_loss_chance"] = width.yearly_loss->total();
    object["yearly_loss_by_failures"] = width.yearly_loss->by_failures;
    object["yearly_loss_by_sectors"] = width.yearly_loss->by_sectors;
  }
  return rows_as(format, rows);
}

std::string comparison_as_rows(std::span<const TrialResult> trials, RowFormat format) {
  std::vector<Json> rows;
  for (const TrialResult& trial : trials) {
    Json& object = rows.emplace_back(code_as_json(*trial.code));
    object["data_bytes"] = trial.data_bytes;
    object["stored_bytes"] = trial.stored_bytes;
    object["stored_bound_bytes"] = trial.bounds.stored_bytes;
    object["transferred_bound_bytes"] = trial.bounds.transferred_bytes;
    object["disk_read_bound_bytes"] = trial.bounds.disk_read_bytes;
    object["write_seconds"] = std::round(trial.write_seconds * 1e6) / 1e6;
    object["lost_members"] = trial.lost_members;
    object["lost_count"] = trial.lost_members.size();
    object.update(Json::parse(repair::to_json(trial.repair)));
  }
  return rows_as(format, rows);
}

void print_explanation_as_json(const Explanation& explanation, bool with_matrices,
                               Console& console) {
  Json object = code_as_json(explanation.code());
  object["definition"] = explanation.code().definition();
  object["construction"] = explanation.construction();
  object["pool"] = explanation.in_pool();
  object["design"] = design_as_json(explanation);
  object["members"] = Json::array();
  for (int node = 0; node < explanation.code().n(); ++node) {
    object["members"].push_back(member_symbols_as_json(explanation, node));
  }
  object["repair"] = repair_as_json(explanation);
  const std::string text = object.dump();
  console.print(std::string_view(text).substr(0, text.size() - 1));
  if (with_matrices) print_matrices_as_json(explanation, console);
  console.print("}\n");
}

}  // namespace regenfs::cli
