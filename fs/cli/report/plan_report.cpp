#include "fs/cli/report/plan_report.h"

#include <fmt/format.h>

#include <algorithm>
#include <ostream>
#include <tuple>

#include "fs/cli/report/plan_svg.h"
#include "fs/cli/report/width_report.h"
#include "fs/cli/system/report_file.h"
#include "fs/cli/ui/format.h"
#include "regenfs/study.h"

namespace regenfs::cli {
namespace {

using codec::Code;
using codec::CodeError;

// `chosen` is null if init's choice is not among the codes.
void print_advice(const CodeList& codes, const Code* chosen, std::ostream& out) {
  const Code& lightest = **std::ranges::min_element(codes, {}, [](const auto& code) {
    return std::tuple(code->repair_ratio(), code->overhead(), code->read_ratio());
  });
  if (chosen != nullptr) {
    out << fmt::format("Local disks: {}, whose helpers read only what they send.\n",
                       chosen->spec());
  }
  out << fmt::format("Slow links:  {}, which moves the least, if storing {:.2f}x is no burden.\n",
                     lightest.spec(), lightest.overhead());
  if (!std::ranges::all_of(codes, &Code::help_by_transfer)) {
    out << "Product-matrix helpers (pm-*, miser) read more than they send: the saving is on the "
           "wire, not on the disks.\n";
  }
}

void print_table(const CodeList& codes, const Code* chosen, CodeShape shape, std::ostream& out) {
  std::size_t width = 0;
  for (const auto& code : codes) width = std::max(width, code->spec().size());
  out << fmt::format("Codes for {} members that survive the loss of any {}{}:\n\n", shape.n,
                     shape.n - shape.k,
                     shape.d < shape.n - 1 ? ", with " + counted(shape.d, "helper") : "");
  out << fmt::format("  {:{}}  space used  repair traffic  disk reads  alpha  beta      M\n",
                     "code", width);
  for (const auto& code : codes) {
    const bool is_default = code.get() == chosen;
    out << fmt::format("{} {:{}}  {:9.3f}x  {:14.2f}  {:10.2f}  {:5}  {:4}  {:5}{}\n",
                       is_default ? '*' : ' ', code->spec(), width, code->overhead(),
                       code->repair_ratio(), code->read_ratio(), code->alpha(), code->beta(),
                       code->data_symbols(), is_default ? "  default" : "");
  }
  out << "\nSpace is bytes stored per byte of data. Traffic and the helpers' disk reads are bytes "
         "per byte rebuilt.\nAlpha is symbols per member: the more, the smaller the reads of a "
         "repair. Each helper sends beta of them,\nand M are data."
      << (chosen != nullptr ? " init takes * unless given --code.\n\n" : "\n\n");
  print_advice(codes, chosen, out);
}

void print_curves(CodeShape shape, std::ostream& out) {
  // Beta/M falls with the square of n.
  const int digits = shape.n <= codec::kMaxNodes ? 5 : (shape.n <= 100 ? 7 : 9);
  std::vector<TableRow> rows = {
      {"curve", "r", "space used", "repair traffic", "alpha/M", "beta/M", "d*beta/M"}};
  for (const BoundCurve& curve : all_curves(shape)) {
    for (const TradeOffPoint& point : curve.points) {
      rows.push_back({std::string(curve.name()), point.r > 0 ? std::to_string(point.r) : "",
                      fmt::format("{:.3f}x", point.overhead),
                      fmt::format("{:.2f}", point.traffic * shape.n / point.overhead),
                      fmt::format("{:.{}f}", point.overhead / shape.n, digits),
                      fmt::format("{:.{}f}", point.traffic / shape.d, digits),
                      fmt::format("{:.5f}", point.traffic)});
    }
  }
  out << fmt::format("Bounds for n = {}, k = {}, d = {}:\n\n{}\n", shape.n, shape.k, shape.d,
                     format_table(rows, "lrrrrrr"))
      << "No code does better than the cut-set bound, whose corners run from MSR, the least "
         "storage,\nto MBR, the least traffic. Space-sharing mixes those two. The other curves are "
         "what the\npapers' constructions reach with blocks of r members; layered-msr-2 is "
         "construction=2.\n";
  if (shape.n > codec::kMaxNodes) {
    out << fmt::format("No volume can be made with these: a code has at most {} members.\n",
                       codec::kMaxNodes);
  }
}

std::optional<RowFormat> row_format(const PlanOptions& options) {
  if (options.csv) return RowFormat::kCsv;
  return options.json ? std::optional(RowFormat::kJson) : std::nullopt;
}

void draw_codes(const PlanOptions& options, CodeShape shape, const CodeList& codes,
                const Code* chosen) {
  if (!options.svg) return;
  TradeOffChart chart{.shapes = {shape}, .with_constructions = true};
  for (const auto& code : codes) {
    const double traffic = static_cast<double>(code->d() * code->beta()) / code->data_symbols();
    chart.codes.push_back({code, {code->overhead(), traffic}, {}, code.get() == chosen});
  }
  write_report_file(*options.svg, draw_trade_off(chart));
}

void plan_bounds(const PlanOptions& options, CodeShape shape, std::ostream& out) {
  draw_codes(options, shape, {}, nullptr);
  if (const std::optional<RowFormat> format = row_format(options)) {
    out << curves_as_rows(shape, *format);
  } else {
    print_curves(shape, out);
  }
}

void plan_one(const PlanOptions& options, std::ostream& out) {
  const auto code =
      options.volume_code ? options.volume_code : make_named_code(options.code_options());
  const CodeShape shape{code->n(), code->k(), code->d()};
  if (options.bounds) return plan_bounds(options, shape, out);
  CodeList codes{code};
  const auto baseline =
      Code::create(codec::Spec::parse(fmt::format("reed-solomon:k={}", code->k())), code->n());
  if (baseline->spec() != code->spec()) codes.push_back(baseline);
  draw_codes(options, shape, codes, code.get());
  if (options.csv) {
    out << costs_as_rows({code}, "", RowFormat::kCsv);
  } else {
    out << (options.json ? cost_as_json(*code) : describe_cost(*code));
  }
}

void plan_all(const PlanOptions& options, std::ostream& out) {
  const CodeShape shape = shape_of(options);
  if (options.bounds || shape.n > codec::kMaxNodes) return plan_bounds(options, shape, out);
  const CodeList codes = codec::practical_codes_with_helpers(shape.n, shape.k, shape.d);
  const std::string default_spec = codec::default_code(shape.n, shape.n - shape.k)->spec();
  const auto found = std::ranges::find(codes, default_spec, &Code::spec);
  const Code* chosen = found != codes.end() ? found->get() : nullptr;
  draw_codes(options, shape, codes, chosen);
  if (const std::optional<RowFormat> format = row_format(options)) {
    out << costs_as_rows(codes, default_spec, *format);
  } else {
    print_table(codes, chosen, shape, out);
  }
}

}  // namespace

CodeShape shape_of(const PlanOptions& options) {
  const int n = options.n ? *options.n : std::min(*options.d, kMostNodesForBounds) + 1;
  const bool wants_bounds = options.bounds || options.svg || options.k || options.d;
  if (n < 2 || n > (wants_bounds ? kMostNodesForBounds : codec::kMaxNodes)) {
    throw CodeError(
        fmt::format("{} is out of range; a code has 2 to {} members, and --bounds goes on to {}", n,
                    codec::kMaxNodes, kMostNodesForBounds));
  }
  const int losses = options.tolerate.value_or(codec::default_tolerance(n));
  if (losses < 1 || losses >= n) {
    throw CodeError(
        fmt::format("{} members cannot tolerate {} losses; choose 1 to {}", n, losses, n - 1));
  }
  const CodeShape shape{n, options.k.value_or(n - losses), options.d.value_or(n - 1)};
  if (shape.k < 1 || shape.k >= n) {
    throw CodeError(fmt::format("-k {} is out of range; choose 1 to {}", shape.k, n - 1));
  }
  if (shape.d < shape.k || shape.d >= n) {
    throw CodeError(fmt::format("-d {} is out of range; with k={}, choose {} to {}", shape.d,
                                shape.k, shape.k, n - 1));
  }
  return shape;
}

int run_plan(const PlanOptions& options, std::ostream& out) {
  if (options.k && options.tolerate) {
    throw CodeError("give -k or --tolerate, not both; a code tolerates n-k losses");
  }
  if (options.sizes) {
    out << plan_widths(options, row_format(options));
  } else if (options.spare || options.disk_rate || options.seek_time || options.width ||
             options.failure_rate || options.unreadable_rate || options.repair_delay) {
    throw CodeError("the options for disks, such as --spare and --failure-rate, need --sizes");
  } else if (options.names_one_code()) {
    plan_one(options, out);
  } else if (options.n || options.d) {
    plan_all(options, out);
  } else {
    throw CodeError("plan needs --code SPEC, or -n with the number of members, or --sizes");
  }
  return 0;
}

double encode_work(const Code& code) {
  return static_cast<double>(code.encode_plan()->operations()) / code.data_symbols();
}

std::string describe_cost(const Code& code) {
  const int losses = code.n() - code.k();
  std::string text = fmt::format("Code:        {}\n", code.spec());
  text += fmt::format("Survives:    the loss of any {} of {} members\n", losses, code.n());
  text += fmt::format("Space used:  {:.3f} bytes per byte of data (Reed-Solomon: {:.3f})\n",
                      code.overhead(), static_cast<double>(code.n()) / code.k());
  text += fmt::format(
      "Repair:      moves {:.2f} bytes per byte rebuilt, from {} helper{} (Reed-Solomon: {})\n",
      code.repair_ratio(), code.d(), code.d() == 1 ? "" : "s", code.k());
  text += fmt::format("Disk reads:  {:.2f} bytes per byte rebuilt{}\n", code.read_ratio(),
                      code.help_by_transfer()
                          ? "; helpers read only what they send"
                          : " on average; helpers read more than they send, so the saving is on "
                            "the wire");
  text += fmt::format("Encoding:    {:.1f} multiply-adds per byte of data (Reed-Solomon: {}){}\n",
                      encode_work(code), losses,
                      code.spec().ends_with("gabidulin")
                          ? "; the Gabidulin outer code is slower than the default one"
                          : "");
  text += fmt::format("Symbols:     alpha={} per member, beta={} per helper, M={} of data\n",
                      code.alpha(), code.beta(), code.data_symbols());
  return text;
}

}  // namespace regenfs::cli
