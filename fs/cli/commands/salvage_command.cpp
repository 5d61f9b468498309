#include "fs/cli/commands/job_command.h"
#include "fs/cli/maintenance/logged_repair.h"
#include "fs/cli/maintenance/paced_collection.h"
#include "fs/cli/maintenance/pending_setbacks.h"
#include "fs/cli/report/salvage_report.h"
#include "fs/cli/report/status_report.h"

namespace regenfs::cli {
namespace {

ExitCode run_salvage(const JobContext& context) {
  const JobRequest& job = context.job;
  Console& console = context.console;
  salvage::SalvageOptions options{.dry_run = job.dry_run,
                                  .force = job.force,
                                  .limit_rate = job.limit_rate,
                                  .open_volume = context.volume.files_if_open()};
  options.unlock = [&](salvage::KeyNeed need) {
    return context.volume.unlock(console, need == salvage::KeyNeed::kRequired
                                              ? SecretKind::kCurrent
                                              : SecretKind::kFromFile);
  };
  options.repair = [&](const repair::RepairOptions& request) {
    return repair_and_log(context.volume, context.config.repair_log, request, console);
  };
  options.collect = [&](volume::Volume& files, const volume::CollectOptions& request) {
    return collect_at_rate(files, request, job.limit_rate, "empty damaged segments", console);
  };
  options.progress = [&](const salvage::SalvageProgress& progress) {
    console.show({std::string(progress.stage), progress.done_bytes, progress.total_bytes});
    if (console.cancelled()) {
      throw std::runtime_error("the salvage was interrupted; run it again to finish it");
    }
  };
  const std::string& volume_id = context.status.volume_id;
  options.pending_setbacks = load_pending_setbacks(context.config, volume_id);
  options.keep_setbacks = [&](const salvage::SalvageReport& setbacks) {
    keep_pending_setbacks(context.config, volume_id, setbacks, console);
  };
  options.warn = [&](const std::string& message) { console.warn(message); };
  options.deliver = [&](const salvage::SalvageOutcome& outcome) {
    console.print(job.format == OutputFormat::kJson
                      ? salvage_as_json(outcome, job.dry_run)
                      : salvage_as_text(outcome, context.config, job.dry_run));
    // The user of a mounted volume may have left, and then has not seen the report.
    if (console.cancelled() && !outcome.report.empty()) {
      throw std::runtime_error("the salvage was interrupted; run it again to finish it");
    }
  };

  const salvage::SalvageOutcome outcome = salvage::salvage(context.volume.store(), options);
  if (!job.dry_run || outcome.sound) return exit_code_of(outcome.health);
  return outcome.report.empty() ? ExitCode::kDegraded : ExitCode::kFailed;
}

void declare_salvage(Syntax& syntax, JobArguments& arguments) {
  JobRequest& job = arguments.job;
  syntax.flag("--dry-run", job.dry_run, "Only list what would be given up");
  syntax.flag("--force", job.force, "Give data up even though members are away");
  declare_limit_rate(syntax, arguments, "read, rebuilt or moved");
  syntax.flag("--json", job.format, OutputFormat::kJson, "Print one JSON object");
  declare_key_file(syntax, arguments.volume, "Only needed if the damage may reach files");
}

}  // namespace

Command salvage_command() {
  return make_job_command({.name = "salvage", .run = run_salvage, .salvages = true},
                          "Give up what is beyond repair, and make the rest usable again",
                          declare_salvage);
}

}  // namespace regenfs::cli
