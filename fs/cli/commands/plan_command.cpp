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
  syntax.flag("--json", options.json, "Print JSON");
  syntax.option("--svg", "FILE", &options.svg, "Draw storage against repair traffic");
}

}  // namespace

Command plan_command() {
  return make_command("plan", "Show what codes cost", declare_plan, run_plan_command,
                      StopSignals::kLeftAlone);
}

}  // namespace regenfs::cli
