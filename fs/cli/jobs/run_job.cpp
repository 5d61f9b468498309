#include "fs/cli/jobs/run_job.h"

#include <fmt/format.h>

#include <algorithm>

#include "config/text.h"
#include "fs/cli/jobs/job_message.h"
#include "fs/cli/open/settings.h"
#include "fs/member/open_member.h"
#include "fs/store/interface/overview.h"

namespace regenfs::cli {
namespace {

// A mount's events go to its journal, so the user who sent the job would not hear of them.
void tell_of_dropped_members(OpenVolume& volume, const store::Status& before, Console& console) {
  if (volume.mount_point().empty()) return;
  for (const store::MemberPlace& now : store::Overview(volume.store()).members()) {
    const auto then = std::ranges::find(before.members, now.number, &store::MemberStatus::number);
    if (then == before.members.end()) continue;
    const bool was_current =
        then->state == store::MemberState::kOk || then->state == store::MemberState::kDamaged;
    if (!was_current || now.state == store::MemberState::kOk || now.state == then->state) continue;
    console.warn(fmt::format("member {} ({}) was dropped while this ran: {}; `{}` says what to do",
                             now.number, now.location, now.detail,
                             command_line("status", volume.config())));
  }
}

// Names of files and snapshots are left out, because the history is not encrypted.
void note_in_history(OpenVolume& volume, const JobRequest& job, ExitCode code, bool cancelled) {
  const std::size_t blank = std::min(job.command.find(' '), job.command.size());
  std::string words = job.command.substr(blank);
  for (const std::string& location : job.add) words += " +" + location;
  for (const std::string& name : job.remove) words += " -" + name;
  if (job.code) words += " " + *job.code;
  if (job.width) words += fmt::format(" --width {}", *job.width);
  if (job.tolerate) words += fmt::format(" --tolerate {}", *job.tolerate);
  const char* result = cancelled ? "interrupted" : "failed";
  if (code == ExitCode::kDone || code == ExitCode::kDegraded) result = "done";
  volume.history().add(job.command.substr(0, blank), 0,
                       words.empty() ? result : fmt::format("{}: {}", words.substr(1), result));
}

}  // namespace

ExitCode run_job(std::span<const JobType> types, OpenVolume& volume, const JobRequest& job,
                 Console& console, store::Look look) {
  const auto type = std::ranges::find(types, job.command, &JobType::name);
  if (type == types.end()) throw_daemon_too_old("the command " + config::in_quotes(job.command));
  const config::Config config = config::load(job.config);
  if (type->inspect != nullptr) return type->inspect({&volume, nullptr, job, config, console});
  JobSlot::Sharing sharing = type->mends ? JobSlot::Sharing::kMending : JobSlot::Sharing::kAlone;
  if (type->beside_others && !volume.mount_point().empty()) sharing = JobSlot::Sharing::kBeside;
  JobSlot::Turn turn(volume.slot(), job.command, console, sharing);
  const store::Status status = volume.store().status(look);
  check_code(config, status);
  check_key_fits(job.key_given, status.encrypted);
  if (!job.dry_run && !type->only_reads) volume.require_changeable(job.command);
  const member::MemberFactory open_new =
      member::member_factory({job.rsh, job.remote_path, config.member_timeout_seconds});
  std::vector<std::string> new_places = job.add;
  if (job.to) new_places.push_back(*job.to);
  if (!volume.mount_point().empty()) {
    config::Config newcomers = config;
    newcomers.members = parse_locations(new_places);
    newcomers.rsh = job.rsh;
    newcomers.remote_path = job.remote_path;
    check_members_apart_from_mount(newcomers, volume.mount_point());
  }
  for (const std::string& location : new_places) {
    // The volume's own factory knows whom a new local member is to belong to.
    if (!location.starts_with('/')) volume.open_with(location, open_new);
  }
  const store::Overview overview(volume.store());
  const store::ChangeMark before = overview.change_mark();
  const ExitCode code = report_errors(console, [&] {
    return type->run({volume, job, config, status, turn});
  });
  tell_of_dropped_members(volume, status, console);
  // Repair and scrub make entries of their own, since a mount also runs them unasked.
  const bool may_change = !job.dry_run && !type->only_reads;
  if (!type->mends && may_change && code != ExitCode::kUsage && overview.change_mark() != before) {
    note_in_history(volume, job, code, turn.cancelled());
  }
  volume.history().flush();
  return code;
}

}  // namespace regenfs::cli
