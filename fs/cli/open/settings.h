// From a config and the arguments to what the store needs, and the checks between the two.
#pragma once

#include <filesystem>
#include <span>
#include <string>
#include <vector>

#include "config/config.h"
#include "fs/cli/ui/console.h"
#include "fs/cli/ui/errors.h"
#include "fs/store/interface/options.h"

namespace regenfs::cli {

// What the commands that open members share. Empty means not given.
struct VolumeArguments {
  std::string config;
  std::string key_file;
  std::string rsh;
  std::string remote_path;
};

// Puts what the flags say about other hosts in `config`.
void apply_remote_flags(const VolumeArguments& arguments, config::Config& config);
// Lets the environment, and then the flags, override `config`.
config::Config with_overrides(config::Config config, const VolumeArguments& arguments);
// The config's path, for a CONFIG argument that may be a mount point.
std::string config_path_of(const std::string& text);
// Those of the volumes that this user or root has mounted, and those in /etc/regenfs. A config
// names programs to run, so another user's is never read unasked; the console hears of it instead.
std::vector<std::string> configs_at_hand(Console& console);
config::Config load_config(const VolumeArguments& arguments);

std::vector<config::MemberLocation> parse_locations(std::span<const std::string> locations);
// A new config that lists these members, which must be apart, and has a monthly scrub unless one is
// a bucket.
config::Config config_of_members(std::span<const std::string> members);
// Throws UsageError if anything is at `path`.
void refuse_existing_config(const std::string& path, const std::string& instead);

std::vector<std::string> locations_of(const config::Config& config);
store::StoreOptions store_options(const config::Config& config, store::Access access);
// How many members' worth of room a volume of this shape keeps free.
int spare_members(const config::Config& config, int members, int width);

// Whether `spec` asks for just this code.
bool names_code(const codec::Spec& spec, const codec::Code& code);
// Throws ConfigError, showing both, if the config names another code than the labels do.
void check_code(const config::Config& config, const store::Status& status);
// Throws UsageError if a key is given for a volume that is not encrypted.
void check_key_fits(bool key_given, bool encrypted);
// Throws UsageError if one holds the other, which would have the daemon wait for itself.
void check_apart_from_mount(const std::string& location, const std::filesystem::path& mount_point,
                            std::string_view what = "member");
// The same for all members, even those that ssh finds on this host.
void check_members_apart_from_mount(const config::Config& config,
                                    const std::filesystem::path& mount_point);
// Throws UsageError if the key file is in the mounted volume. Either path may be empty.
void check_key_is_outside(const std::filesystem::path& key_file,
                          const std::filesystem::path& mount_point);

// The member that a number or a canonical location names, or null. One that is listed but is no
// member has the number 0.
const store::MemberStatus* find_member(const store::Status& status, const std::string& name);
// The same, but throws UsageError unless it is a member.
int member_number(const store::Status& status, const std::string& name);

// "regenfs COMMAND CONFIG", ready to be typed.
std::string command_line(const std::string& command, const config::Config& config);

}  // namespace regenfs::cli
