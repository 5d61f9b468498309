#include <fmt/format.h>

#include "fs/cli/commands/job_command.h"
#include "fs/cli/report/activity_report.h"
#include "fs/store/interface/logbooks.h"

namespace regenfs::cli {
namespace {

ExitCode run_history(const InspectionContext& context) {
  const std::optional<store::Logbook> book = context.volume != nullptr
                                                 ? context.volume->history().book()
                                                 : store::Logbooks::inspect(*context.options);
  if (!book) {
    throw std::runtime_error(fmt::format("no member's label can be read; `{}` says why",
                                         command_line("status", context.config)));
  }
  context.console.print(context.job.format == OutputFormat::kJson ? history_as_json(book->entries)
                                                                  : history_as_text(book->entries));
  if (context.volume == nullptr && book->mounted) {
    context.console.warn("the last mount has not ended in good order; it has probably crashed");
  }
  return ExitCode::kDone;
}

void declare_history(Syntax& syntax, JobArguments& arguments) {
  syntax.flag("--json", arguments.job.format, OutputFormat::kJson, "Print one JSON array");
}

}  // namespace

Command history_command() {
  return make_job_command({.name = "history", .inspect = run_history, .open_to_observers = true},
                          "Show past mounts, crashes, failures, repairs, scrubs and changes",
                          declare_history);
}

}  // namespace regenfs::cli
