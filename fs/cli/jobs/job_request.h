// A job is a command that runs in whichever process has the volume open.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

namespace regenfs::cli {

enum class OutputFormat : std::uint8_t { kText, kJson, kPrometheus, kCsv };

// Paths are absolute. Where a member is named, it is by a number or a canonical location.
struct JobRequest {
  std::string command;
  std::string config;
  OutputFormat format = OutputFormat::kText;
  bool dry_run = false;
  bool force = false;
  bool key_given = false;
  std::uint64_t limit_rate = 0;  // Bytes per second; 0 for no limit.
  std::optional<std::string> member;
  std::optional<std::string> to;
  std::vector<std::string> helpers;
  std::vector<std::string> add;
  std::vector<std::string> remove;
  std::optional<std::string> code;
  std::optional<int> tolerate;
  // How to reach `to` and `add`, which a daemon has not met before.
  std::vector<std::string> rsh;
  std::string remote_path;
  bool spread = false;
  std::string snapshot;
  std::optional<std::string> from;  // Another snapshot.
  std::vector<std::string> snapshots;
  std::optional<int> width;
  std::optional<std::string> domain;  // Of `add`.
  bool recompress = false;
  std::vector<std::string> more_members;  // Beside `member`.
  bool restart = false;
  bool nagios = false;
  std::optional<std::string> interval;
  std::optional<int> count;
  std::optional<std::string> path;  // Within the volume.
  std::optional<std::string> size;

  bool operator==(const JobRequest&) const = default;

  // Names each field for the way to a daemon. Released names never change. A job that sets a field
  // missing here is refused, so that no option is dropped on the way.
  template <typename Visit>
  static void for_each_field(Visit visit) {
    visit("command", &JobRequest::command);
    visit("config", &JobRequest::config);
    visit("format", &JobRequest::format);
    visit("restart", &JobRequest::restart);
    visit("nagios", &JobRequest::nagios);
    visit("interval", &JobRequest::interval);
    visit("count", &JobRequest::count);
    visit("path", &JobRequest::path);
    visit("size", &JobRequest::size);
    visit("dry_run", &JobRequest::dry_run);
    visit("force", &JobRequest::force);
    visit("key_given", &JobRequest::key_given);
    visit("limit_rate", &JobRequest::limit_rate);
    visit("member", &JobRequest::member);
    visit("more_members", &JobRequest::more_members);
    visit("to", &JobRequest::to);
    visit("helpers", &JobRequest::helpers);
    visit("add", &JobRequest::add);
    visit("remove", &JobRequest::remove);
    visit("code", &JobRequest::code);
    visit("tolerate", &JobRequest::tolerate);
    visit("snapshot", &JobRequest::snapshot);
    visit("snapshots", &JobRequest::snapshots);
    visit("from", &JobRequest::from);
    visit("rsh", &JobRequest::rsh);
    visit("remote_path", &JobRequest::remote_path);
    visit("spread", &JobRequest::spread);
    visit("width", &JobRequest::width);
    visit("domain", &JobRequest::domain);
    visit("recompress", &JobRequest::recompress);
  }
};

}  // namespace regenfs::cli
