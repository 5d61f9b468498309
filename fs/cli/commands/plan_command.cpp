#include <sstream>

#include "fs/cli/commands/command.h"
#include "fs/cli/report/plan_report.h"
#include "fs/cli/system/report_file.h"

namespace regenfs::cli {
namespace {

struct PlanArguments {
  VolumeArguments volume;
  PlanOptions plan;
};

ExitCode run_plan_command(const PlanArguments& arguments, Terminal& terminal) {
  PlanOptions options = arguments.plan;
  if (!arguments.volume.config.empty()) {
    if (options.names_one_code() || options.n || options.k || options.d || options.tolerate) {
      throw UsageError("give a CONFIG or the options that name a code, not both");
    }
    const config::Config config = load_config(arguments.volume);
    if (options.svg) refuse_needed_file(*options.svg, "--svg", config);
    options.volume_code = code_of_volume(config, terminal).code;
  }
  std::ostringstream out;
  const int code = run_plan(options, out);
  terminal.print(out.str());
  return static_cast<ExitCode>(code);
}

void declare_disks(Syntax& syntax, PlanOptions& options) {
  const auto add = [&](const char* name, const char* value_name, Parameter::Destination destination,
                       const char* help) {
    syntax.option(name, value_name, std::move(destination), help).group = "Disks";
  };
  add("--sizes", "LIST", &options.sizes,
      "Compare the widths for members of these sizes, such as 4T,4T,8T or 12x4T");
  add("--width", "n", &options.width, "Compare the codes of this width instead");
  add("--spare", "S", &options.spare, "Keep room to spread S members (default 1)");
  add("--disk-rate", "RATE", &options.disk_rate, "Each disk's speed (default 100MB)");
  add("--seek-time", "TIME", &options.seek_time, "Each disk's seek time (default 8ms)");
  add("--failure-rate", "SHARE", &options.failure_rate,
      "Estimate the chance of loss, if this share of disks fails in a year, such as 2%");
  add("--unreadable-rate", "CHANCE", &options.unreadable_rate,
      "Unreadable sectors per bit read, such as 1e-15 (default 0)");
  add("--repair-delay", "TIME", &options.repair_delay,
      "The wait before each rebuild begins, such as 1d (default 0)");
}

void declare_plan(Syntax& syntax, PlanArguments& arguments) {
  PlanOptions& options = arguments.plan;
  declare_optional_volume(syntax, arguments.volume);
  declare_code_choice(syntax, options.code, options.tolerate);
  syntax.option("-n", "N", &options.n, "Compare the codes for N members");
  declare_code_shape(syntax, options.k, options.d, options.blocks);
  syntax.flag("--bounds", options.bounds, "Show the papers' curves in place of codes");
  syntax.flag("--json", options.json, "Print JSON");
  syntax.flag("--csv", options.csv, "Print CSV").excludes = {"--json"};
  syntax.option("--svg", "FILE", &options.svg, "Draw storage against repair traffic");
  declare_disks(syntax, options);
}

}  // namespace

Command plan_command() {
  return make_command("plan", "Show what codes and widths cost", declare_plan, run_plan_command,
                      StopSignals::kLeftAlone);
}

}  // namespace regenfs::cli
