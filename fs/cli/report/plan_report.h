// `regenfs plan`: what codes cost, and which to choose.
#pragma once

#include <iosfwd>
#include <optional>
#include <string>

#include "fs/cli/report/plan_svg.h"
#include "regenfs/codec.h"

namespace regenfs::cli {

struct PlanOptions {
  std::optional<std::string> code;  // A SPEC; `n` then stands in for a missing key n.
  std::optional<int> n;
  std::optional<int> tolerate;
  bool json = false;
  std::optional<std::string> svg;  // The file to draw the trade-off in.
  // The members' sizes, with commas between them. The options after it need it.
  std::optional<std::string> sizes;
  std::optional<int> spare;
  std::optional<std::string> disk_rate;
  std::optional<std::string> seek_time;
};

// Returns the exit code. Throws codec::CodeError for wrong options or parameters, or what
// plan_widths() throws, and std::system_error if the picture cannot be written.
int run_plan(const PlanOptions& options, std::ostream& out);

// A few lines for people, each ending in a newline, on what a code survives and costs.
std::string describe_cost(const codec::Code& code);

std::string cost_as_json(const codec::Code& code);
// An array with one code on each line, in which `chosen` is marked as the default.
std::string costs_as_json(const CodeList& codes, const codec::Code& chosen);

// The multiply-adds that encoding takes for each byte of data.
double encode_work(const codec::Code& code);

}  // namespace regenfs::cli
