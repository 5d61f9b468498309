#include <fmt/format.h>

#include "fs/cli/commands/job_command.h"
#include "fs/cli/report/salvage_report.h"
#include "fs/tree/format.h"

namespace regenfs::cli {
namespace {

CheckFindings find_problems(const JobContext& context) {
  store::Store& store = context.volume.store();
  CheckFindings findings{.problems = salvage::report_of_setbacks(store).setbacks};
  bool read_all = findings.problems.empty();
  try {
    for (std::string& problem : context.volume.files(context.console).check()) {
      findings.problems.push_back(std::move(problem));
    }
  } catch (const store::StoreError& error) {
    if (!tree::is_loss(error)) throw;
    findings.problems.emplace_back(error.what());
    read_all = false;
  }
  const std::vector<int> absent = store.absent_members();
  if (read_all || absent.empty()) return findings;
  // What could not be read may be whole on the members that are away.
  findings.problems.clear();
  findings.has_verdict = false;
  for (const store::MemberStatus& member : store.status().members) {
    if (std::ranges::count(absent, member.number) == 0) continue;
    findings.problems.push_back(
        fmt::format("member {} ({}) is away: {}", member.number, member.location, member.detail));
  }
  return findings;
}

ExitCode run_check(const JobContext& context) {
  const CheckFindings findings = find_problems(context);
  context.console.print(context.job.format == OutputFormat::kJson
                            ? check_as_json(findings)
                            : check_as_text(findings, context.config));
  return findings.consistent() ? ExitCode::kDone : ExitCode::kFailed;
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
