#include "fs/cli/open/settings.h"

#include <fmt/format.h>
#include <linux/magic.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <unistd.h>

#include <algorithm>
#include <cstdlib>
#include <functional>
#include <future>
#include <set>
#include <thread>
#include <utility>

#include "config/text.h"
#include "config/values.h"
#include "fs/cli/system/covering.h"
#include "fs/cli/system/mount_table.h"
#include "fs/cli/ui/format.h"
#include "fs/member/member_directory.h"
#include "fs/member/open_member.h"
#include "fs/util/text.h"

namespace regenfs::cli {
namespace {

namespace fs = std::filesystem;

std::string from_environment(const char* name) {
  const char* value = std::getenv(name);
  return value == nullptr ? "" : value;
}

// Gives `otherwise` if `look` meets a disk that hangs. It must own all that it uses.
template <typename Result>
Result unless_it_hangs(std::function<Result()> look, Result otherwise) {
  constexpr std::chrono::seconds kPatience(2);
  std::packaged_task<Result()> task(std::move(look));
  std::future<Result> result = task.get_future();
  std::thread(std::move(task)).detach();
  return result.wait_for(kPatience) == std::future_status::ready ? result.get() : otherwise;
}

// Follows symbolic links as far as the path exists.
fs::path real_location(const std::string& location) {
  if (config::is_remote(location)) return location;
  const auto resolve = [location] {
    std::error_code error;
    const fs::path real = fs::weakly_canonical(location, error);
    return error ? fs::path(location) : real;
  };
  return unless_it_hangs<fs::path>(resolve, location);
}

bool overlaps(const fs::path& place, const fs::path& mount_point) {
  return is_within(place, mount_point) || is_within(mount_point, place) ||
         unless_it_hangs<bool>([=] { return overlaps_mount(place, mount_point); }, false);
}

[[noreturn]] void refuse_overlap(std::string_view what, const std::string& location,
                                 const fs::path& mount_point) {
  throw UsageError(fmt::format("the {} {} and the mount point {} overlap; keep them apart", what,
                               location, mount_point.string()));
}

}  // namespace

void apply_remote_flags(const VolumeArguments& arguments, config::Config& config) {
  if (!arguments.rsh.empty()) {
    config.rsh = config::split_command(arguments.rsh);
    // The daemon leaves the working directory.
    if (config.rsh[0].find('/') != std::string::npos) {
      config.rsh[0] = config::resolve_path(config.rsh[0]);
    }
  }
  if (!arguments.remote_path.empty()) config.remote_path = arguments.remote_path;
}

config::Config with_overrides(config::Config config, const VolumeArguments& arguments) {
  apply_remote_flags({.rsh = from_environment("REGENFS_RSH"),
                      .remote_path = from_environment("REGENFS_REMOTE_PATH")},
                     config);
  apply_remote_flags(arguments, config);
  if (!arguments.key_file.empty()) config.key_file = config::resolve_path(arguments.key_file);
  return config;
}

std::string config_path_of(const std::string& text) {
  // Only a name as typed, since a config's path is not expanded either.
  const std::optional<MountEntry> mount =
      mounted_at(resolve_mount_point(text.starts_with('/') ? text : "./" + text));
  return mount && mount->is_regenfs ? mount->source : text;
}

std::vector<std::string> configs_at_hand(Console& console) {
  std::set<std::string> configs;
  for (const MountEntry& mount : read_mount_table()) {
    if (!mount.is_regenfs) continue;
    if (mount.owner == 0 || mount.owner == geteuid()) {
      configs.insert(mount.source);
    } else {
      console.tell(Severity::kNote,
                   fmt::format("left out {}, which user {} has mounted; name it to include it",
                               printable(mount.mount_point.string()), mount.owner));
    }
  }
  std::error_code error;
  for (const fs::directory_entry& file : fs::directory_iterator("/etc/regenfs", error)) {
    if (file.path().extension() != ".yaml") continue;
    if (const fs::path real = fs::canonical(file, error); !error) configs.insert(real);
  }
  return {configs.begin(), configs.end()};
}

config::Config load_config(const VolumeArguments& arguments) {
  return with_overrides(config::load(config_path_of(arguments.config)), arguments);
}

std::vector<config::MemberLocation> parse_locations(std::span<const std::string> locations) {
  std::vector<config::MemberLocation> parsed;
  for (const std::string& text : locations) parsed.push_back(config::MemberLocation::parse(text));
  return parsed;
}

config::Config config_of_members(std::span<const std::string> members) {
  config::Config config;
  for (const std::string& text : members) {
    config::MemberLocation location = config::MemberLocation::parse(text);
    config::check_apart(location, config.members);
    config.members.push_back(std::move(location));
  }
  // A scrub downloads all that a bucket holds, and most services charge for that.
  if (!config.has_bucket()) config.scrub_every_seconds = 30 * 24 * 60 * 60;
  return config;
}

void refuse_existing_config(const std::string& path, const std::string& instead) {
  std::error_code error;
  if (fs::exists(fs::symlink_status(path, error))) {
    throw UsageError(fmt::format("{} already exists, and is never overwritten; {}", path, instead));
  }
}

std::vector<std::string> locations_of(const config::Config& config) {
  std::vector<std::string> locations;
  for (const config::MemberLocation& member : config.members) locations.push_back(member.text());
  return locations;
}

store::StoreOptions store_options(const config::Config& config, store::Access access) {
  store::StoreOptions options;
  options.locations = locations_of(config);
  options.open_member =
      member::member_factory({config.rsh, config.remote_path, config.member_timeout_seconds});
  options.access = access;
  options.domains = config.domains;
  options.spare = config.spare.value_or(options.spare);
  options.min_write_members = config.min_write_members;
  options.member_timeout_seconds = config.member_timeout_seconds;
  options.drop_slow_seconds = config.drop_slow_seconds;
  return options;
}

int spare_members(const config::Config& config, int members, int width) {
  return std::min(config.spare.value_or(store::StoreOptions{}.spare), std::max(members - width, 0));
}

bool names_code(const codec::Spec& spec, const codec::Code& code) {
  try {
    // Building a code may take a search.
    const codec::Spec full = codec::Spec::parse(code.spec());
    if (spec.blocks.empty() && spec.family == full.family && spec.keys == full.keys) return true;
    const std::shared_ptr<const codec::Code> built = codec::Code::create(spec, code.n());
    return spec.blocks.empty() ? built->spec() == code.spec()
                               : built->definition() == code.definition();
  } catch (const codec::CodeError&) {
    return false;
  }
}

void check_code(const config::Config& config, const store::Status& status) {
  if (!config.code || !status.code || names_code(*config.code, *status.code) ||
      (status.old_code && names_code(*config.code, *status.old_code))) {
    return;
  }
  std::string written = config.code->family;
  char separator = ':';
  for (const auto& [key, value] : config.code->keys) {
    written += fmt::format("{}{}={}", std::exchange(separator, ','), key, value);
  }
  if (!config.code->blocks.empty()) written += " on the blocks listed";
  throw config::ConfigError(
      config.path, config.code_line,
      fmt::format("the config says {}, but the members' labels say {}; correct or remove `code`. "
                  "Only `regenfs reshape` changes a volume's code",
                  written, status.code->spec()));
}

void check_key_fits(bool key_given, bool encrypted) {
  if (key_given && !encrypted) {
    throw UsageError(
        "a key file was given, but this volume is not encrypted; leave out --key-file and "
        "`key_file`, or make a new volume with `regenfs init --encrypt`");
  }
}

void check_apart_from_mount(const std::string& location, const fs::path& mount_point,
                            std::string_view what) {
  if (mount_point.empty() || !location.starts_with('/')) return;
  if (overlaps(location, mount_point)) refuse_overlap(what, location, mount_point);
}

void check_members_apart_from_mount(const config::Config& config, const fs::path& mount_point) {
  for (const config::MemberLocation& member : config.members) {
    const std::string location = member.text();
    check_apart_from_mount(location, mount_point);
    if (!location.starts_with("ssh://") || !overlaps(member.path, mount_point)) continue;
    // Its host may be this one, under any name.
    try {
      const member::Probe far =
          store_options(config, store::Access::kShared).open_member(location)->probe();
      if (far.identity == member::probe_path(member.path).identity) {
        refuse_overlap("member", location, mount_point);
      }
    } catch (const member::MemberError&) {
      // The mount reports a member that cannot be reached.
    }
  }
}

void check_key_is_outside(const fs::path& key_file, const fs::path& mount_point) {
  struct stat key {};
  struct stat root {};
  struct statfs filesystem {};
  if (stat(key_file.c_str(), &key) == 0 && stat(mount_point.c_str(), &root) == 0 &&
      key.st_dev == root.st_dev && statfs(key_file.c_str(), &filesystem) == 0 &&
      filesystem.f_type == FUSE_SUPER_MAGIC) {
    throw UsageError(fmt::format(
        "the key file {} is inside the volume, which could then never be opened; keep it elsewhere",
        key_file.string()));
  }
}

const store::MemberStatus* find_member(const store::Status& status, const std::string& name) {
  const std::optional<int> number = config::parse_count(name);
  const store::MemberStatus* found = nullptr;
  for (const store::MemberStatus& member : status.members) {
    const bool named = number ? member.number == *number && *number > 0 : member.location == name;
    // Where a missing member was last seen, another may be now.
    if (named && (found == nullptr || (member.listed && !found->listed))) found = &member;
  }
  if (found != nullptr || number) return found;
  const fs::path real = real_location(name);
  for (const store::MemberStatus& member : status.members) {
    if (real_location(member.location) == real) return &member;
  }
  return nullptr;
}

int member_number(const store::Status& status, const std::string& name) {
  const store::MemberStatus* member = find_member(status, name);
  if (member == nullptr || member->number == 0) {
    throw UsageError(fmt::format(
        "{} is not a member of this volume; `regenfs status` lists their numbers and paths", name));
  }
  return member->number;
}

std::string command_line(const std::string& command, const config::Config& config) {
  return fmt::format("regenfs {} {}", command, shell_word(config.path.string()));
}

}  // namespace regenfs::cli
