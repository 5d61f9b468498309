#include <sstream>

#include "fs/cli/commands/command.h"
#include "fs/cli/report/plan_report.h"

namespace regenfs::cli {
namespace {

ExitCode run_plan_command(const PlanOptions& options, Terminal& terminal) {
  std::ostringstream out;
  const int code = run_plan(options, out);
  terminal.print(out.str());
  return static_cast<ExitCode>(code);
}

void declare_plan(Syntax& syntax, PlanOptions& options) {
  declare_code_choice(syntax, options.code, options.tolerate);
  syntax.option("-n", "N", &options.n, "Compare the codes for N members");
  syntax.option("--sizes", "LIST", &options.sizes,
                "Compare the widths for members of these sizes, such as 4T,4T,8T or 12x4T");
  syntax.option("--spare", "S", &options.spare, "Keep room to spread S members (default 1)");
  syntax.option("--disk-rate", "RATE", &options.disk_rate, "Each disk's speed (default 100MB)");
  syntax.option("--seek-time", "TIME", &options.seek_time, "Each disk's seek time (default 8ms)");
  syntax.flag("--json", options.json, "Print JSON");
  syntax.option("--svg", "FILE", &options.svg, "Draw storage against repair traffic");
}

}  // namespace

Command plan_command() {
  return make_command("plan", "Show what codes and widths cost", declare_plan, run_plan_command,
                      StopSignals::kLeftAlone);
}

}  // namespace regenfs::cli
