// The config gains the members first, since the store tolerates listed locations that are no
// members yet. So the same command goes on after a crash.
#include <fmt/format.h>

#include <algorithm>
#include <map>

#include "config/text.h"
#include "fs/cli/commands/job_command.h"
#include "fs/cli/open/settings.h"
#include "fs/cli/report/pool_advice.h"
#include "fs/cli/ui/format.h"

namespace regenfs::cli {
namespace {

bool is_listed(const config::Config& config, const std::string& location) {
  return std::ranges::count(config.members, location, &config::MemberLocation::text) > 0;
}

// The locations that have yet to become members. Members of different domains join in separate
// steps, so a run that was killed may have added some and left the others in the config.
std::vector<std::string> locations_to_add(const JobContext& context) {
  config_of_members(context.job.add);  // Refuses one that is named twice.
  std::vector<std::string> locations;
  const store::MemberStatus* repeated = nullptr;
  for (const std::string& location : context.job.add) {
    const store::MemberStatus* member = find_member(context.status, location);
    if (member != nullptr && member->number > 0) {
      repeated = member;
    } else {
      locations.push_back(location);
    }
  }
  const auto listed = [&](const std::string& place) { return is_listed(context.config, place); };
  if (repeated == nullptr || (!locations.empty() && std::ranges::all_of(locations, listed))) {
    return locations;
  }
  throw UsageError(fmt::format(
      "{} is already member {}; {}", repeated->location, repeated->number,
      repeated->state == store::MemberState::kOk
          ? "give `add` only new, empty directories"
          : fmt::format("`{}` brings it up to date", command_line("repair", context.config))));
}

void check_domain_agrees(const JobContext& context, const std::string& location) {
  const std::string listed = context.config.domain_of(location);
  if (!context.job.domain || listed.empty() || listed == context.job.domain) return;
  throw UsageError(
      fmt::format("the config gives {} the domain {}, but --domain says {}; give one only",
                  location, config::in_quotes(listed), config::in_quotes(*context.job.domain)));
}

void describe_result(const JobContext& context) {
  const store::Status now = context.volume.store().status(store::Look::kAsOpened);
  const int members = count_members(now);
  std::string text;
  if (!context.status.pool) {
    text += fmt::format(
        "The volume is now a pool, with each segment on {} of its {} members. Releases of regenfs "
        "without pools refuse it.\n",
        now.code->n(), members);
  }
  const int spare = spare_members(context.volume.config(), members, now.code->n());
  if (spare >
      spare_members(context.volume.config(), count_members(context.status), now.code->n())) {
    text += fmt::format(
        "The pool keeps room free to rebuild {} onto the others; `spare: 0` in the config gives "
        "that room to files from the next mount on.\n",
        counted(spare, "member"));
  }
  context.console.print(
      text + fmt::format("No data was moved. Next: {}\n", command_line("balance", context.config)));
  for (const std::string& warning : {domain_shortfall(now), undeclared_host(now)}) {
    if (!warning.empty()) context.console.warn(warning);
  }
}

ExitCode run_add(const JobContext& context) {
  store::Store& store = context.volume.store();
  const std::vector<std::string> locations = locations_to_add(context);
  for (const std::string& location : locations) check_domain_agrees(context, location);
  const config::Edit edit{.add = parse_locations(locations),
                          .domain = context.job.domain.value_or("")};
  config::preview_edit(context.config.path, edit);
  store.check_add(locations);
  if (context.console.cancelled()) throw std::runtime_error("interrupted; nothing was changed");

  const config::Config config = config::edit(context.config.path, edit);
  std::map<std::string, std::vector<std::string>> by_domain;
  for (const std::string& location : locations) {
    context.volume.add_location(location);
    by_domain[config.domain_of(location)].push_back(location);
  }
  for (const auto& [domain, group] : by_domain) {
    std::vector<int> numbers;
    try {
      numbers = store.add(group, domain);
    } catch (const store::StoreError& error) {
      throw std::runtime_error(fmt::format(
          "{}\nThe config lists the new members already; the same command finishes adding them",
          error.what()));
    }
    for (std::size_t i = 0; i < numbers.size(); ++i) {
      context.console.print(fmt::format("Added {} as member {}{}.\n", printable(group.at(i)),
                                        numbers[i],
                                        domain.empty() ? "" : ", in the domain " + domain));
    }
  }
  describe_result(context);
  return ExitCode::kDone;
}

void declare_add(Syntax& syntax, JobArguments& arguments) {
  syntax.argument("MEMBER", &arguments.job.add,
                  "An empty directory, ssh://[user@]host[:port]/path or s3://bucket/prefix");
  syntax.option("--domain", "NAME", &arguments.job.domain,
                "What they fail together with, such as their host");
}

}  // namespace

Command add_command() {
  return make_job_command({.name = "add", .run = run_add},
                          "Add members at once, without moving data", declare_add);
}

}  // namespace regenfs::cli
