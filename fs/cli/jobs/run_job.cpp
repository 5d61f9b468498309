#include "fs/cli/jobs/run_job.h"

#include "config/text.h"
#include "config/values.h"
#include "fs/cli/commands/command.h"
#include "fs/cli/control/relay.h"
#include "fs/cli/jobs/job_server.h"
#include "fs/cli/open/open_or_forward.h"
#include "fs/cli/open/settings.h"
#include "fs/member/open_member.h"

namespace regenfs::cli {
namespace {

void make_location(std::string& text) { text = config::MemberLocation::parse(text).text(); }

void make_member_name(std::string& text) {
  if (!config::parse_count(text)) make_location(text);
}

// What depends on the working directory is settled here, since another process may run the job.
Job complete_job(const JobArguments& arguments, const config::Config& config) {
  Job job = arguments.job;
  job.config = config.path;
  job.rsh = config.rsh;
  job.remote_path = config.remote_path;
  job.key_given = job.kind != Job::Kind::kStatus && !config.key_file.empty();
  if (arguments.limit_rate) job.limit_rate = config::parse_rate(*arguments.limit_rate);
  if (job.member) make_member_name(*job.member);
  if (job.to) make_location(*job.to);
  for (std::string& helper : job.helpers) make_member_name(helper);
  for (std::string& added : job.add) make_location(added);
  for (std::string& removed : job.remove) make_member_name(removed);
  if (job.code) codec::Spec::parse(*job.code);
  return job;
}

ExitCode run_unmounted(const config::Config& config, const store::StoreOptions& options,
                       const Job& job, Console& console) {
  if (job.kind == Job::Kind::kStatus) {
    return run_status(config, store::Store::inspect(options), nullptr, job.format, console);
  }
  OpenVolume volume(config, options, console);
  Service service(volume);
  const ExitCode code =
      report_errors(console, [&] { return run_job(volume, job, console, store::Look::kAsOpened); });
  service.close();
  return code;
}

}  // namespace

ExitCode run_job(OpenVolume& volume, const Job& job, Console& console, store::Look look) {
  const config::Config config = config::load(job.config);
  if (job.kind == Job::Kind::kStatus) {
    return run_status(config, volume.store().status(), &volume, job.format, console);
  }
  JobSlot::Turn turn(volume.slot(), job.name(), console,
                     job.mends() ? JobSlot::Kind::kMending : JobSlot::Kind::kAlone);
  const store::Status status = volume.store().status(look);
  check_code(config, status);
  check_key_fits(job.key_given, status.encrypted);
  if (!job.dry_run) volume.require_changeable(job.name());
  const member::MemberFactory open_new =
      member::member_factory({job.rsh, job.remote_path, config.member_timeout_seconds});
  for (const std::string& location : job.add) volume.open_with(location, open_new);
  if (job.to) volume.open_with(*job.to, open_new);
  const JobContext context{volume, job, config, status, turn};
  switch (job.kind) {
    case Job::Kind::kRepair:
      return run_repair(context);
    case Job::Kind::kScrub:
      return run_scrub(context);
    case Job::Kind::kGc:
      return run_gc(context);
    case Job::Kind::kReshape:
      return run_reshape(context);
    default:
      return run_passphrase(context);
  }
}

ExitCode run_job_command(const VolumeArguments& volume, const JobArguments& arguments,
                         Terminal& terminal) {
  const config::Config config = load_config(volume);
  const Job job = complete_job(arguments, config);
  terminal.use_key_files(config.key_file, arguments.new_key_file);
  store::Access access = job.dry_run ? store::Access::kReadOnly : store::Access::kReadWrite;
  if (job.kind == Job::Kind::kStatus) access = store::Access::kShared;

  const auto through_holder = [&](Holder& holder) -> std::optional<ExitCode> {
    const bool beside_reshape = job.mends() && holder.hello.activity == "reshape";
    if (job.kind != Job::Kind::kStatus && holder.hello.mount_point.empty() && !beside_reshape) {
      if (holder.hello.activity.empty()) return std::nullopt;  // It is starting or ending.
      throw std::runtime_error(holder.describe() + ", and jobs run one at a time; wait for that");
    }
    check_key_is_outside(arguments.new_key_file, holder.hello.mount_point);
    if (!holder.channel->send(MessageKind::kJob, job.encode())) return std::nullopt;
    return relay(*holder.channel, terminal);
  };
  return reach_volume(config, access, terminal, through_holder,
                      [&](const store::StoreOptions& options) {
                        return run_unmounted(config, options, job, terminal);
                      });
}

}  // namespace regenfs::cli
