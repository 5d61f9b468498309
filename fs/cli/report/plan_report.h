// `regenfs plan`: what codes cost, and which to choose.
#pragma once

#include <iosfwd>
#include <memory>
#include <optional>
#include <span>
#include <string>

#include "fs/cli/report/plan_svg.h"
#include "fs/cli/study/bounds.h"
#include "fs/cli/study/named_code.h"
#include "regenfs/codec.h"

namespace regenfs::cli {

struct PlanOptions {
  std::optional<std::string> code;  // A SPEC; `n`, `k` and `d` then stand in for missing keys.
  std::optional<int> n;
  std::optional<int> tolerate;
  bool json = false;
  std::optional<std::string> svg;  // The file to draw the trade-off in.
  std::optional<int> k;
  std::optional<int> d;
  std::optional<std::string> blocks;
  bool csv = false;
  bool bounds = false;                             // The papers' curves in place of codes.
  std::shared_ptr<const codec::Code> volume_code;  // Of a CONFIG, in place of `code`.
  // The members' sizes, with commas between them. The options after it need it.
  std::optional<std::string> sizes;
  std::optional<int> spare;
  std::optional<std::string> disk_rate;
  std::optional<std::string> seek_time;
  std::optional<int> width;
  std::optional<std::string> failure_rate;
  std::optional<std::string> unreadable_rate;
  std::optional<std::string> repair_delay;

  bool names_one_code() const { return code || blocks || volume_code; }
  CodeOptions code_options() const { return {code, blocks, n, k, d, tolerate}; }
};

// Returns the exit code. Throws codec::CodeError for wrong options or parameters, or what
// plan_widths() throws, and std::system_error if the picture cannot be written.
int run_plan(const PlanOptions& options, std::ostream& out);

// The n, k and d that the options ask for, of which `n` or `d` must be given. Throws CodeError.
CodeShape shape_of(const PlanOptions& options);

// A few lines for people, each ending in a newline, on what a code survives and costs.
std::string describe_cost(const codec::Code& code);

// A JSON array with an object on each line, or CSV with a column for each field that is no list.
enum class RowFormat { kJson, kCsv };

// A JSON object.
std::string cost_as_json(const codec::Code& code);
// Unless `default_spec` is empty, each row says whether it is that code.
std::string costs_as_rows(const CodeList& codes, const std::string& default_spec, RowFormat format);
std::string curves_as_rows(CodeShape shape, RowFormat format);

// The multiply-adds that encoding takes for each byte of data.
double encode_work(const codec::Code& code);

}  // namespace regenfs::cli
