#include <fmt/format.h>

#include "fs/cli/commands/command.h"
#include "fs/cli/open/open_or_forward.h"
#include "fs/cli/open/settings.h"
#include "fs/cli/ui/format.h"
#include "fs/store/store.h"

namespace regenfs::cli {
namespace {

struct ImportArguments {
  VolumeArguments volume;
  std::vector<std::string> members;
};

void check_all_belong(const store::Status& status) {
  if (!status.code) {
    throw UsageError(fmt::format(
        "no volume was found: {}",
        status.problem.empty() ? "none of these directories has a label" : status.problem));
  }
  for (const store::MemberStatus& member : status.members) {
    if (member.listed && member.state == store::MemberState::kForeign) {
      throw UsageError(
          fmt::format("{} is not a member of the same volume as the others: {}. "
                      "Leave it out",
                      member.location, member.detail));
    }
  }
}

// Lists the members in the order of their numbers, each where it was found or last seen.
void list_members(const store::Status& status, config::Config& config, Console& console) {
  for (const store::MemberStatus& member : status.members) {
    if (member.number == 0) {
      console.warn(fmt::format("left out {}, which holds no member", member.location));
    } else if (find_member(status, member.location) != &member) {
      console.warn(fmt::format("left out member {}, because another is now at {}", member.number,
                               member.location));
    } else {
      config.members.push_back(config::MemberLocation::parse(member.location));
      if (!member.domain.empty()) config.domains[config.members.back().text()] = member.domain;
      if (member.listed) continue;
      console.warn(
          fmt::format("member {} was not given; the config lists it where it was last seen, at {}",
                      member.number, member.location));
    }
  }
}

// Whether the SPEC alone builds the code. The labels hold a design of the user's own in any case.
bool spec_suffices(const codec::Code& code) {
  try {
    codec::Code::create(codec::Spec::parse(code.spec()));
    return true;
  } catch (const codec::CodeError&) {
    return false;
  }
}

ExitCode run_import(const ImportArguments& arguments, Terminal& console) {
  const VolumeArguments& volume = arguments.volume;
  refuse_existing_config(volume.config, "choose another name");
  const config::Config given = with_overrides(config_of_members(arguments.members), volume);
  config::Config found{.scrub_every_seconds = given.scrub_every_seconds};
  apply_remote_flags(volume, found);
  const auto write = [&] {
    const config::Config written = config::write_new(volume.config, found);
    console.print(fmt::format("Wrote {} with {}.\nNext: {}\n", printable(written.path.string()),
                              counted(written.members.size(), "member"),
                              command_line("status", written)));
    return ExitCode::kDone;
  };
  const auto from_labels = [&](const store::StoreOptions& options) {
    const store::Status status = store::Store::inspect(options);
    check_all_belong(status);
    list_members(status, found, console);
    if (spec_suffices(*status.code)) found.code = codec::Spec::parse(status.code->spec());
    if (!status.problem.empty()) console.warn(status.problem);
    return write();
  };
  return open_or_forward(given, store::Access::kShared, console,
                         refuse_when_held("unmount it first, which needs no config"), from_labels);
}

void declare_import(Syntax& syntax, ImportArguments& arguments) {
  declare_volume(syntax, arguments.volume);
  syntax.argument("MEMBER", &arguments.members, "The members that are at hand");
}

}  // namespace

Command import_command() {
  return make_command("import", "Write a lost config anew from the members", declare_import,
                      run_import);
}

}  // namespace regenfs::cli
