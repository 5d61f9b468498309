#include "fs/cli/report/plan_report.h"

#include <fmt/core.h>

#include <algorithm>
#include <cerrno>
#include <fstream>
#include <ostream>
#include <system_error>
#include <tuple>

#include "fs/cli/report/plan_svg.h"
#include "fs/cli/report/width_report.h"

namespace regenfs::cli {
namespace {

using codec::Code;
using codec::CodeError;

void print_advice(const CodeList& codes, const Code& chosen, std::ostream& out) {
  const Code& lightest = **std::ranges::min_element(codes, {}, [](const auto& code) {
    return std::tuple(code->repair_ratio(), code->overhead(), code->read_ratio());
  });
  out << fmt::format("Local disks: {}, whose helpers read only what they send.\n", chosen.spec());
  out << fmt::format("Slow links:  {}, which moves the least, if storing {:.2f}x is no burden.\n",
                     lightest.spec(), lightest.overhead());
  if (!std::ranges::all_of(codes, &Code::help_by_transfer)) {
    out << "Product-matrix helpers (pm-*, miser) read more than they send: the saving is on the "
           "wire, not on the disks.\n";
  }
}

void print_table(const CodeList& codes, const Code& chosen, std::ostream& out) {
  std::size_t width = 0;
  for (const auto& code : codes) width = std::max(width, code->spec().size());
  out << fmt::format("Codes for {} members that survive the loss of any {}:\n\n", chosen.n(),
                     chosen.n() - chosen.k());
  out << fmt::format("  {:{}}  space used  repair traffic  disk reads  alpha\n", "code", width);
  for (const auto& code : codes) {
    const bool is_default = code->spec() == chosen.spec();
    out << fmt::format("{} {:{}}  {:9.3f}x  {:14.2f}  {:10.2f}  {:5}{}\n", is_default ? '*' : ' ',
                       code->spec(), width, code->overhead(), code->repair_ratio(),
                       code->read_ratio(), code->alpha(), is_default ? "  default" : "");
  }
  out << "\nSpace is bytes stored per byte of data. Traffic and the helpers' disk reads are bytes "
         "per byte rebuilt.\nAlpha is symbols per member: the more, the smaller the reads of a "
         "repair. init takes * unless given --code.\n\n";
  print_advice(codes, chosen, out);
}

void write_picture(const std::string& path, const std::string& picture) {
  errno = 0;
  std::ofstream file(path, std::ios::binary);
  file << picture;
  file.close();
  if (file) return;
  throw std::system_error(errno != 0 ? errno : EIO, std::generic_category(),
                          fmt::format("cannot write the picture to {}", path));
}

void plan_one(const PlanOptions& options, std::ostream& out) {
  if (options.tolerate) {
    throw CodeError("give --code or --tolerate, not both; a code tolerates n-k losses");
  }
  const auto code = Code::create(codec::Spec::parse(*options.code), options.n);
  if (options.n && *options.n != code->n()) {
    throw CodeError(
        fmt::format("-n {} disagrees with the code's n={}; leave one out", *options.n, code->n()));
  }
  if (options.svg) {
    CodeList codes{code};
    const auto baseline =
        Code::create(codec::Spec::parse(fmt::format("reed-solomon:k={}", code->k())), code->n());
    if (baseline->spec() != code->spec()) codes.push_back(baseline);
    write_picture(*options.svg, draw_trade_off(codes, *code, code->d()));
  }
  out << (options.json ? cost_as_json(*code) : describe_cost(*code));
}

void plan_all(const PlanOptions& options, std::ostream& out) {
  const CodeList codes = codec::practical_codes(*options.n, options.tolerate);
  const auto chosen = codec::default_code(*options.n, options.tolerate);
  if (options.svg) write_picture(*options.svg, draw_trade_off(codes, *chosen, *options.n - 1));
  if (options.json) {
    out << costs_as_json(codes, *chosen);
  } else {
    print_table(codes, *chosen, out);
  }
}

}  // namespace

int run_plan(const PlanOptions& options, std::ostream& out) {
  if (options.sizes) {
    out << plan_widths(options);
  } else if (options.spare || options.disk_rate || options.seek_time) {
    throw CodeError("--spare, --disk-rate and --seek-time need --sizes");
  } else if (options.code) {
    plan_one(options, out);
  } else if (options.n) {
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
