#include "fs/cli/commands/job_command.h"
#include "fs/cli/report/salvage_report.h"
#include "fs/tree/format.h"

namespace regenfs::cli {
namespace {

std::vector<std::string> find_problems(const JobContext& context) {
  std::vector<std::string> problems = salvage::report_of_setbacks(context.volume.store()).setbacks;
  try {
    for (std::string& problem : context.volume.files(context.console).check()) {
      problems.push_back(std::move(problem));
    }
  } catch (const store::StoreError& error) {
    if (!tree::is_loss(error)) throw;
    problems.emplace_back(error.what());
  }
  return problems;
}

ExitCode run_check(const JobContext& context) {
  const std::vector<std::string> problems = find_problems(context);
  context.console.print(context.job.format == OutputFormat::kJson
                            ? check_as_json(problems)
                            : check_as_text(problems, context.config));
  return problems.empty() ? ExitCode::kDone : ExitCode::kFailed;
}

void declare_check(Syntax& syntax, JobArguments& arguments) {
  arguments.job.dry_run = true;  // So the volume is opened read-only.
  syntax.flag("--json", arguments.job.format, OutputFormat::kJson, "Print one JSON object");
  declare_key_file(syntax, arguments.volume);
}

}  // namespace

Command check_command() {
  return make_job_command({.name = "check", .run = run_check, .salvages = true},
                          "Check that the file tree is consistent", declare_check);
}

}  // namespace regenfs::cli
