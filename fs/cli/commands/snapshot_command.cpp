#include <fmt/format.h>

#include <set>

#include "fs/cli/commands/job_command.h"
#include "fs/cli/open/snapshot_errors.h"
#include "fs/cli/report/diff_report.h"
#include "fs/cli/report/snapshot_report.h"
#include "fs/cli/ui/format.h"
#include "fs/repair/pacer.h"

namespace regenfs::cli {
namespace {

volume::Snapshots snapshots_of(const JobContext& context) {
  return context.volume.files(context.console).snapshots();
}

ExitCode create_snapshot(const JobContext& context) {
  const std::string& name = context.job.snapshot;
  explaining_refusals([&] {
    volume::check_snapshot_name(name);
    snapshots_of(context).create(name);
  });
  const std::filesystem::path& root = context.volume.mount_point();
  const std::string place = root / volume::kHiddenName / volume::kSnapshotsName / name;
  context.console.print(fmt::format("Took the snapshot {}.{}\n", shell_word(name),
                                    root.empty() ? "" : " Its files are in " + shell_word(place)));
  return ExitCode::kDone;
}

ExitCode list_snapshots(const JobContext& context) {
  volume::Snapshots snapshots = snapshots_of(context);
  const SnapshotListing listing{snapshots.list(), snapshots.space()};
  context.console.print(context.job.format == OutputFormat::kJson
                            ? snapshots_as_json(listing)
                            : snapshots_as_text(listing, context.config));
  return ExitCode::kDone;
}

ExitCode delete_snapshots(const JobContext& context) {
  std::set<std::string> names;
  for (const std::string& word : context.job.snapshots) {
    // The command line's parser guards a leading bracket as if it began a path.
    names.insert(word.starts_with("./[") ? word.substr(2) : word);
  }
  explaining_refusals([&] {
    for (const std::string& name : names) volume::check_snapshot_name(name);
    snapshots_of(context).remove({names.begin(), names.end()});
  });
  context.console.print(fmt::format("Deleted {}.\n", counted(names.size(), "snapshot")));
  return ExitCode::kDone;
}

ExitCode roll_back(const JobContext& context) {
  const std::string& name = context.job.snapshot;
  const volume::Snapshot before = explaining_refusals([&] {
    volume::check_snapshot_name(name);
    return snapshots_of(context).roll_back(name);
  });
  context.console.print(fmt::format(
      "Rolled back to {}. The files as they were until now are in the new snapshot {}.\n"
      "`{} {}` undoes this.\n",
      shell_word(name), before.name, command_line("snapshot rollback", context.config),
      before.name));
  return ExitCode::kDone;
}

ExitCode diff_snapshots(const JobContext& context) {
  const JobRequest& job = context.job;
  const auto generation_of = [&](const std::string& name) {
    return explaining_refusals([&] { return snapshots_of(context).named(name).generation; });
  };
  const tree::Generation before = generation_of(job.from.value_or(""));
  const tree::Generation after =
      job.snapshot.empty() ? tree::kPresent : generation_of(job.snapshot);
  repair::Pacer pacer(0, false, [&] {
    if (context.console.cancelled()) throw std::runtime_error("interrupted");
    return true;
  });
  const std::vector<transfer::PathChange> changes =
      transfer::diff(context.volume.files(context.console), before, after, [&] { pacer.tick(); });
  context.console.print(job.format == OutputFormat::kJson ? diff_as_json(changes)
                                                          : diff_as_text(changes));
  return ExitCode::kDone;
}

void declare_one_name(Syntax& syntax, JobArguments& arguments) {
  syntax.argument("NAME", &arguments.job.snapshot, "The snapshot's name");
  declare_key_file(syntax, arguments.volume);
}

void declare_names(Syntax& syntax, JobArguments& arguments) {
  syntax.argument("NAME", &arguments.job.snapshots, "The snapshots' names");
  declare_key_file(syntax, arguments.volume);
}

void declare_listing(Syntax& syntax, JobArguments& arguments) {
  syntax.flag("--json", arguments.job.format, OutputFormat::kJson, "Print one JSON array");
  declare_key_file(syntax, arguments.volume);
}

void declare_diff(Syntax& syntax, JobArguments& arguments) {
  syntax.argument("OLD", &arguments.job.from, "A snapshot's name");
  syntax.argument("NEW", &arguments.job.snapshot, "Another; the present files if it is left out")
      .required = false;
  declare_listing(syntax, arguments);
}

}  // namespace

Command snapshot_command() {
  return {
      .name = "snapshot",
      .summary = "Keep the files as they are now, and go back to them later",
      .actions = {
          make_job_command(
              {.name = "snapshot create", .run = create_snapshot, .beside_others = true},
              "Take a snapshot", declare_one_name),
          make_job_command({.name = "snapshot list",
                            .run = list_snapshots,
                            .beside_others = true,
                            .only_reads = true},
                           "List the snapshots, and the space that each holds", declare_listing),
          make_job_command(
              {.name = "snapshot delete", .run = delete_snapshots, .beside_others = true},
              "Delete snapshots", declare_names),
          make_job_command({.name = "snapshot rollback", .run = roll_back, .beside_others = true},
                           "Take a snapshot of the present, and go back to an earlier one",
                           declare_one_name),
          make_job_command({.name = "snapshot diff",
                            .run = diff_snapshots,
                            .beside_others = true,
                            .only_reads = true},
                           "List the paths that changed since a snapshot", declare_diff),
      }};
}

}  // namespace regenfs::cli
