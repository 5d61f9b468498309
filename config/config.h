// The config file: reading it, writing a new one, and changing one in place. docs/config.md has
// the keys. Every function throws ConfigError, and none touches a member's directory.
#pragma once

#include <regenfs/codec.h>

#include <array>
#include <filesystem>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "config/config_error.h"
#include "config/member_location.h"

namespace regenfs::config {

// How many hourly, daily, weekly, monthly and yearly snapshots a mount keeps.
using SnapshotCounts = std::array<int, 5>;

// Every path in a loaded Config is absolute. An empty value means that the key was not given.
struct Config {
  static constexpr double kDefaultMemberTimeoutSeconds = 30;

  std::filesystem::path path;           // The file itself, with symbolic links resolved.
  std::vector<MemberLocation> members;  // At least one; none repeats or is inside another.
  std::optional<codec::Spec> code;      // Well formed; make_code() says whether it is possible.
  int code_line = 0;                    // For messages about the code.
  std::filesystem::path repair_log;     // Never empty after load().
  std::optional<int> min_write_members;
  double member_timeout_seconds = kDefaultMemberTimeoutSeconds;
  std::optional<double> drop_slow_seconds;
  std::filesystem::path cache_path;
  std::uint64_t cache_bytes = 0;
  std::vector<std::string> rsh;  // A program and its first arguments.
  std::string remote_path;
  std::vector<std::string> on_event;  // A program and its arguments.
  std::filesystem::path key_file;
  // The failure domain of each member that has one, by MemberLocation::text().
  std::map<std::string, std::string> domains;
  std::optional<int> spare;  // Members' worth of room that a pool keeps free.
  std::optional<double> auto_repair_seconds;
  SnapshotCounts snapshots{};
  std::optional<int> compression_level;  // Of zstd; 0 for `off`.
  std::optional<double> scrub_every_seconds;
  std::string status_group;  // A name or a number.

  // Empty if the member fails on its own, or is not listed.
  std::string domain_of(const std::string& location) const;
  bool has_bucket() const;
};

// Reads and validates the file.
Config load(const std::filesystem::path& path);

// Builds the config's code, with n defaulting to `width`, or else to the number of members. Null if
// it names none. An impossible code is reported with the file and line.
std::shared_ptr<const codec::Code> make_code(const Config& config, std::optional<int> width = {});

// Writes `config` as a new file, which appears whole or not at all and is durable on return.
// Never replaces anything. Ignores `path` and `code_line` in `config`. Returns the file as loaded.
Config write_new(const std::filesystem::path& path, const Config& config);

// Changes to a config. What already holds is skipped, so that an edit can be made twice.
struct Edit {
  struct MemberMove {
    MemberLocation from;  // If the config does not list it, `to` is added.
    MemberLocation to;
  };

  std::vector<MemberLocation> add;
  std::vector<MemberLocation> remove;
  std::optional<MemberMove> move;
  std::optional<codec::Spec> code;
  // Unless it is empty, each member that is added gets this domain, even one listed already. A
  // member that is moved keeps its own.
  std::string domain;
  std::optional<int> spare;
  std::optional<int> compression_level;
};

// Makes all the changes or none, durably. Keeps the file's comments, layout, encoding, owner and
// mode, and a symbolic link to it. Edits of one file take turns. Returns the file as loaded.
Config edit(const std::filesystem::path& path, const Edit& changes);

// What edit() would return, or its error, without changing the file.
Config preview_edit(const std::filesystem::path& path, const Edit& changes);

}  // namespace regenfs::config
