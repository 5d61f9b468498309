#include <algorithm>
#include <chrono>
#include <climits>
#include <thread>

#include "config/values.h"
#include "fs/cli/commands/job_command.h"
#include "fs/cli/report/activity_report.h"

namespace regenfs::cli {
namespace {

using Seconds = std::chrono::duration<double>;

constexpr Seconds kShortestInterval(0.01);

IoSample sample_of_closed(const store::StoreOptions& options) {
  IoSample sample;
  for (const store::MemberStatus& member : store::Store::inspect(options).members) {
    if (member.number > 0) sample.members.push_back({member.number, member.location});
  }
  return sample;
}

// False if the user has had enough, or the volume is being closed.
bool wait_until(double seconds_open, const InspectionContext& context) {
  constexpr Seconds kPause(0.1);
  while (!context.console.cancelled()) {
    const Seconds left(seconds_open - context.volume->seconds_open());
    if (left <= Seconds::zero()) return true;
    std::this_thread::sleep_for(std::min(left, kPause));
  }
  return false;
}

ExitCode run_iostat(const InspectionContext& context) {
  const JobRequest& job = context.job;
  const Seconds interval(job.interval ? config::parse_seconds(*job.interval) : 1);
  if (interval < kShortestInterval) throw UsageError("INTERVAL must be at least 10ms");
  if (job.count && *job.count < 1) throw UsageError("COUNT must be at least 1");
  const bool json = job.format == OutputFormat::kJson;
  const auto as_output = json ? iostat_as_json : iostat_as_text;
  if (context.volume == nullptr) {
    context.console.print(as_output(sample_of_closed(*context.options)));
    context.console.tell(Severity::kNote, "the volume is not mounted, so there is no I/O to show");
    return ExitCode::kDone;
  }
  IoSample last = IoSample::of(*context.volume);
  context.console.print(as_output(last));
  const int count = job.count.value_or(job.interval ? INT_MAX : 1);
  for (int shown = 1; shown < count && wait_until(last.seconds + interval.count(), context);
       ++shown) {
    const IoSample now = IoSample::of(*context.volume);
    context.console.print((json ? "" : "\n") + as_output(now.since(last)));
    last = now;
  }
  return ExitCode::kDone;
}

void declare_iostat(Syntax& syntax, JobArguments& arguments) {
  syntax.argument("INTERVAL", &arguments.job.interval, "Report again after this many seconds")
      .required = false;
  syntax.argument("COUNT", &arguments.job.count, "Stop after this many reports").required = false;
  syntax.flag("--json", arguments.job.format, OutputFormat::kJson, "Print a JSON line for each");
}

}  // namespace

Command iostat_command() {
  return make_job_command({.name = "iostat", .inspect = run_iostat, .open_to_observers = true},
                          "Show the rates and latencies of the mount and of each member",
                          declare_iostat);
}

}  // namespace regenfs::cli
