#include "fs/cli/commands/job_command.h"

#include <fmt/format.h>

#include <algorithm>
#include <sstream>

#include "config/text.h"
#include "config/values.h"
#include "fs/cli/control/relay.h"
#include "fs/cli/jobs/job_message.h"
#include "fs/cli/jobs/job_server.h"
#include "fs/cli/open/open_or_forward.h"
#include "fs/cli/system/mount_table.h"
#include "fs/util/text.h"

namespace regenfs::cli {
namespace {

void make_location(std::string& text) { text = config::MemberLocation::parse(text).text(); }

void make_member_name(std::string& text) {
  if (!config::parse_count(text)) make_location(text);
}

// One path may hold a comma, so a list is split only if each item is a number or starts like a
// path.
std::vector<std::string> split_members(const std::string& text) {
  std::vector<std::string> items;
  std::istringstream list(text);
  for (std::string item; std::getline(list, item, ',');) {
    const bool is_place =
        item.starts_with('/') || item.starts_with("./") || item.find("://") != std::string::npos;
    if (!config::parse_count(item) && !is_place) return {text};
    items.push_back(std::move(item));
  }
  std::error_code ignored;
  const bool ends_in_a_number =
      items.size() > 1 && config::parse_count(items.back()) && !config::parse_count(items.front());
  if (items.empty() || (ends_in_a_number && std::filesystem::exists(text, ignored))) return {text};
  return items;
}

// What depends on the working directory is settled here, since another process may run the job.
JobRequest complete_job(const JobType& type, const JobArguments& arguments,
                        const config::Config& config) {
  JobRequest job = arguments.job;
  job.command = type.name;
  job.config = config.path;
  job.rsh = config.rsh;
  job.remote_path = config.remote_path;
  job.key_given = type.inspect == nullptr && !config.key_file.empty();
  if (arguments.limit_rate) job.limit_rate = config::parse_rate(*arguments.limit_rate);
  for (const std::string& list : arguments.members) {
    for (std::string& name : split_members(list)) {
      make_member_name(name);
      if (job.member) job.more_members.push_back(name);
      if (!job.member) job.member = name;
    }
  }
  if (job.to) make_location(*job.to);
  for (std::string& helper : job.helpers) make_member_name(helper);
  for (std::string& added : job.add) make_location(added);
  for (std::string& removed : job.remove) make_member_name(removed);
  if (job.domain) job.domain = config::parse_domain(*job.domain);
  if (job.code) codec::Spec::parse(*job.code);
  if (type.complete != nullptr) type.complete(job);
  return job;
}

ExitCode run_unmounted(const JobType& type, const config::Config& config,
                       const store::StoreOptions& options, const JobRequest& job,
                       Console& console) {
  if (type.inspect != nullptr) return type.inspect({nullptr, &options, job, config, console});
  OpenVolume volume(config, options, console);
  JobServer server(volume, all_job_types());
  const ExitCode code = report_errors(console, [&] {
    return run_job(all_job_types(), volume, job, console, store::Look::kAsOpened);
  });
  server.close();
  return code;
}

ExitCode run_job_command(const JobType& type, const JobArguments& arguments, Terminal& terminal) {
  const config::Config config = load_config(arguments.volume);
  const JobRequest job = complete_job(type, arguments, config);
  terminal.use_key_files(config.key_file, arguments.new_key_file);
  const bool only_inspects = type.inspect != nullptr;
  store::Access access = job.dry_run ? store::Access::kReadOnly : store::Access::kReadWrite;
  if (job.dry_run && type.notes_damage) access = store::Access::kNotesOnly;
  if (type.only_reads) access = store::Access::kReadOnly;
  if (only_inspects) access = store::Access::kShared;

  const auto forward = [&](OwningProcess& owner) -> std::optional<ExitCode> {
    const bool beside_reshape = type.mends && owner.hello.activity == "reshape";
    if (!only_inspects && owner.hello.mount_point.empty() && !beside_reshape) {
      if (owner.hello.activity.empty()) return std::nullopt;  // It is starting or ending.
      throw std::runtime_error(owner.describe() + ", and jobs run one at a time; wait for that");
    }
    check_key_is_outside(arguments.new_key_file, owner.hello.mount_point);
    JobRequest sent = job;
    if (owner.has_same_config) sent.config = owner.hello.config;  // A container has other paths.
    const ControlMessage message = encode_job(sent, owner.hello.takes_named_fields);
    if (!owner.stream->send(message.kind, message.body)) return std::nullopt;
    return relay(*owner.stream, terminal);
  };
  return open_or_forward(config, access, terminal, forward, [&](store::StoreOptions options) {
    options.salvage = type.salvages;
    return run_unmounted(type, config, options, job, terminal);
  });
}

ExitCode run_on_each_volume(const JobType& type, JobArguments arguments, Terminal& terminal) {
  const std::vector<std::string> configs = configs_at_hand(terminal);
  if (configs.empty()) {
    throw UsageError(
        "no volume of yours is mounted, and /etc/regenfs has no config; name a CONFIG");
  }
  const OutputFormat format = arguments.job.format;
  if (configs.size() == 1) {
    arguments.volume.config = configs.front();
    return run_job_command(type, arguments, terminal);
  }
  if (format == OutputFormat::kPrometheus || arguments.job.nagios) {
    throw UsageError(fmt::format("there are {} volumes; name one CONFIG", configs.size()));
  }
  ExitCode worst = ExitCode::kDone;
  for (const std::string& path : configs) {
    if (format == OutputFormat::kText) {
      terminal.print(
          fmt::format("{}Config   {}\n", path == configs.front() ? "" : "\n", printable(path)));
    }
    arguments.volume.config = path;
    worst = std::max(
        worst, report_errors(terminal, [&] { return run_job_command(type, arguments, terminal); }));
  }
  return worst;
}

}  // namespace

Command make_job_command(const JobType& type, std::string_view summary,
                         void (*declare)(Syntax&, JobArguments&)) {
  const auto declare_fresh = [type, declare](Syntax& syntax) -> CommandAction {
    const auto arguments = std::make_shared<JobArguments>();
    declare_volume(syntax, arguments->volume);
    declare(syntax, *arguments);
    return [type, arguments](Terminal& terminal) {
      if (arguments->volume.config.empty()) return run_on_each_volume(type, *arguments, terminal);
      return run_job_command(type, *arguments, terminal);
    };
  };
  return {type.name, summary, declare_fresh, StopSignals::kCaught, type};
}

void declare_limit_rate(Syntax& syntax, JobArguments& arguments, const std::string& what) {
  syntax.option("--limit-rate", "RATE", &arguments.limit_rate,
                "The most bytes a second " + what + ", such as 50M");
}

}  // namespace regenfs::cli
