#include "fs/cli/commands/job_command.h"
#include "fs/cli/maintenance/scrub.h"
#include "fs/cli/report/scrub_report.h"
#include "fs/cli/report/status_report.h"

namespace regenfs::cli {
namespace {

ExitCode run_scrub(const JobContext& context) {
  const JobRequest& job = context.job;
  const ScrubFindings findings =
      scrub_volume(context.volume, {job.dry_run, job.restart, job.limit_rate}, context.console);
  context.console.print(job.format == OutputFormat::kJson
                            ? scrub_as_json(findings, job.dry_run)
                            : scrub_as_text(findings, context.config, job.dry_run));
  if (!findings.outcome.finished) {
    throw std::runtime_error("the scrub was interrupted, so not everything has been checked" +
                             std::string(job.dry_run ? "" : "; run it again to go on from here"));
  }
  return exit_code_of(findings.health);
}

void declare_scrub(Syntax& syntax, JobArguments& arguments) {
  syntax.flag("--dry-run", arguments.job.dry_run, "Mend nothing");
  syntax.flag("--restart", arguments.job.restart, "Start over, even if the last scrub was stopped");
  declare_limit_rate(syntax, arguments, "read from all members");
  syntax.flag("--json", arguments.job.format, OutputFormat::kJson, "Print one JSON object");
  declare_key_file(syntax, arguments.volume, "Only needed to name files that are beyond repair");
}

}  // namespace

Command scrub_command() {
  return make_job_command({.name = "scrub", .run = run_scrub, .mends = true, .notes_damage = true},
                          "Read and check everything, and mend damage", declare_scrub);
}

}  // namespace regenfs::cli
