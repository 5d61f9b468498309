#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <iterator>
#include <map>

#include "fs/cli/report/explain_report.h"
#include "fs/cli/report/plan_report.h"
#include "fs/cli/ui/format.h"

namespace regenfs::cli {
namespace {

using Role = StoredSymbol::Role;
using NameList = std::vector<std::string>;

// Past this many terms in all, equations stop being something that a person reads.
constexpr std::ptrdiff_t kMostTermsShown = 400;

// Such as "D1 D5-D8 P2".
std::string list_symbols(const Explanation& explanation, int node,
                         const std::vector<int>& indexes) {
  NameList names;
  for (std::size_t first = 0; first < indexes.size();) {
    const StoredSymbol& start = explanation.symbol(node, indexes[first]);
    std::size_t length = 1;
    for (; first + length < indexes.size(); ++length) {
      const StoredSymbol& next = explanation.symbol(node, indexes[first + length]);
      if (next.role != start.role || next.number != start.number + static_cast<int>(length)) break;
    }
    if (length < 3) length = 1;
    first += length;
    names.push_back(length == 1
                        ? start.name()
                        : start.name() + '-' + explanation.symbol(node, indexes[first - 1]).name());
  }
  return fmt::format("{}", fmt::join(names, " "));
}

std::vector<int> indexes_from(int first, int count) {
  std::vector<int> indexes(count);
  for (int& index : indexes) index = first++;
  return indexes;
}

NameList names_on(const Explanation& explanation, int node) {
  NameList names(explanation.code().alpha());
  for (int index = 0; index < std::ssize(names); ++index) {
    names[index] = explanation.symbol(node, index).name();
  }
  return names;
}

// Such as "D1 + 7·P2".
std::string sum_of(const std::vector<std::uint8_t>& factors, const NameList& names) {
  NameList terms;
  for (std::size_t i = 0; i < factors.size(); ++i) {
    if (factors[i] == 0) continue;
    terms.push_back(factors[i] == 1 ? names[i] : fmt::format("{}·{}", factors[i], names[i]));
  }
  return fmt::format("{}", fmt::join(terms, " + "));
}

std::string design_section(const Explanation& explanation) {
  const codec::BlockDesign& design = *explanation.design();
  std::vector<TableRow> rows = {{"block", explanation.noun() + "s", "their symbols"}};
  for (std::size_t block = 0; block < design.blocks.size(); ++block) {
    std::map<int, std::string> by_number;
    for (std::size_t at = 0; at < design.blocks[block].size(); ++at) {
      const int node = design.blocks[block][at];
      by_number[explanation.number_of(node)] =
          list_symbols(explanation, node,
                       indexes_from(design.first_indexes[block][at], design.symbols_per_node));
    }
    TableRow& row = rows.emplace_back(TableRow{fmt::format("B{}", block + 1), "", ""});
    for (const auto& [number, symbols] : by_number) {
      row[1] += fmt::format("{}{}", row[1].empty() ? "" : " ", number);
      row[2] += fmt::format("{}{}", row[2].empty() ? "" : ", ", symbols);
    }
  }
  return fmt::format("\nDesign: {}\n\n{}", describe_design(explanation), format_table(rows, "rll"));
}

std::string placement_section(const Explanation& explanation) {
  const codec::Code& code = explanation.code();
  std::vector<TableRow> rows(code.alpha() + 1, TableRow{""});
  rows[0][0] = explanation.noun();
  for (int node = 0; node < code.n(); ++node) {
    rows[0].push_back(std::to_string(explanation.number_of(node)));
    for (int index = 0; index < code.alpha(); ++index) {
      rows[index + 1].push_back(explanation.symbol(node, index).name());
    }
  }
  const bool has_outer = explanation.count_of(Role::kOuterParity) > 0;
  return fmt::format(
      "\nWhere the symbols of a frame lie. D is data, {}.{}\n\n{}",
      has_outer ? "P a block's parity, and Q an outer parity" : "and P is parity",
      explanation.in_pool() ? "\nA pool gives the slots to other members in each segment." : "",
      format_table(rows, std::string(code.n() + 1, 'r')));
}

// Empty if they are too long.
std::string newcomer_equations(const Explanation& explanation) {
  if (explanation.code().alpha() > kMostTermsShown) return "";
  const MatrixByRows matrix = explanation.newcomer_matrix();
  const NameList sent = explanation.sent_names();
  const NameList lost = names_on(explanation, explanation.lost_node());
  std::string text;
  std::ptrdiff_t terms = 0;
  for (int index = 0; index < matrix.rows; ++index) {
    const std::vector<std::uint8_t> row = matrix.row(index);
    terms += matrix.columns - std::ranges::count(row, 0);
    if (terms > kMostTermsShown) return "";
    text += fmt::format("  {} = {}\n", lost[index], sum_of(row, sent));
  }
  return text;
}

std::string repair_section(const Explanation& explanation) {
  const NameList sent = explanation.sent_names();
  std::vector<TableRow> rows = {{"helper", "reads", "sends"}};
  std::size_t next_sent = 0;
  for (const codec::HelperStep& step : explanation.repair().helpers) {
    NameList sums;
    const MatrixByRows matrix = explanation.helper_matrix(step);
    for (int row = 0; row < step.sends && !step.coefficients.empty(); ++row) {
      sums.push_back(sent[next_sent + row] + " = " +
                     sum_of(matrix.row(row), names_on(explanation, step.node)));
    }
    next_sent += step.sends;
    rows.push_back({std::to_string(explanation.number_of(step.node)),
                    list_symbols(explanation, step.node, step.reads),
                    sums.empty() ? "the same" : fmt::format("{}", fmt::join(sums, ", "))});
  }
  const std::string equations = newcomer_equations(explanation);
  return fmt::format(
      "\n{}\n\n{}\n{}", describe_repair_traffic(explanation), format_table(rows, "rll"),
      equations.empty()
          ? "The equations for the lost symbols are long; --matrices has their coefficients.\n"
          : "The lost symbols follow, in GF(2^8), where + is XOR:\n\n" + equations);
}

void print_matrix(const std::string& heading, const MatrixByRows& matrix, const NameList& row_names,
                  Console& console) {
  console.print(fmt::format("\n{} ({} x {}):\n\n", heading, matrix.rows, matrix.columns));
  for (int row = 0; row < matrix.rows; ++row) {
    console.print(fmt::format("  {:>6}  {:3}\n", row_names[row], fmt::join(matrix.row(row), " ")));
  }
}

void print_matrices(const Explanation& explanation, Console& console) {
  const codec::Code& code = explanation.code();
  NameList stored;
  for (int node = 0; node < code.n(); ++node) {
    std::ranges::move(names_on(explanation, node), std::back_inserter(stored));
  }
  console.print("\nThe entries are in GF(2^8) modulo x^8 + x^4 + x^3 + x^2 + 1.\n");
  print_matrix(fmt::format("Generator: each {}'s symbols in turn, from D1 to D{}",
                           explanation.noun(), code.data_symbols()),
               explanation.generator(), stored, console);
  const NameList sent = explanation.sent_names();
  auto next_sent = sent.begin();
  for (const codec::HelperStep& step : explanation.repair().helpers) {
    print_matrix(fmt::format("Helper {}: what it sends, from all its symbols",
                             explanation.number_of(step.node)),
                 explanation.helper_matrix(step), {next_sent, next_sent + step.sends}, console);
    next_sent += step.sends;
  }
  print_matrix("Newcomer: the lost symbols, from all that was sent, in the order above",
               explanation.newcomer_matrix(), names_on(explanation, explanation.lost_node()),
               console);
}

}  // namespace

std::string describe_design(const Explanation& explanation) {
  const DesignCounts counts = explanation.design_counts();
  return fmt::format("{} of {}{}. Each {} lies in {}, and each pair shares {}.",
                     counted(explanation.design()->blocks.size(), "block"),
                     fmt::join(counts.block_sizes, " or "),
                     counts.copies > 1 ? fmt::format(", in {} copies", counts.copies) : "",
                     explanation.noun(), counts.blocks_per_member, counts.blocks_per_pair);
}

std::string describe_repair_traffic(const Explanation& explanation) {
  const std::size_t helpers = explanation.repair().helpers.size();
  return fmt::format("To rebuild {} {}, {} read{} {} and send{} {}. A whole decode moves {}.",
                     explanation.noun(), explanation.number_of(explanation.lost_node()),
                     counted(helpers, "helper"), helpers == 1 ? "s" : "",
                     counted(explanation.symbols_read(), "symbol"), helpers == 1 ? "s" : "",
                     explanation.symbols_sent(), explanation.code().data_symbols());
}

void print_explanation(const Explanation& explanation, bool with_matrices, Console& console) {
  console.print(
      fmt::format("{}\n{}\n", describe_cost(explanation.code()), explanation.construction()));
  if (explanation.design()) console.print(design_section(explanation));
  console.print(placement_section(explanation));
  console.print(repair_section(explanation));
  if (with_matrices) print_matrices(explanation, console);
}

}  // namespace regenfs::cli
