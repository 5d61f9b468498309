// How a command finds the process that has a volume open.
//
// That process listens on an abstract unix socket for each of its subjects: its members and its
// mount point. A socket's name is a hash of the subject followed by random digits, so that nobody
// can take it first. Anyone can make such a name, so both sides check who the other is.
//
// Abstract names belong to one network namespace. For commands in containers, the process also
// listens on a socket file beside the config, if it may write there.
#pragma once

#include <sys/types.h>

#include <filesystem>
#include <span>
#include <string>
#include <vector>

#include "fs/member/descriptor.h"

namespace regenfs::cli {

std::string member_subject(const std::string& location);
std::string mount_subject(const std::filesystem::path& mount_point);

// The start of the name of each socket for `subject`, without the leading zero byte.
std::string socket_prefix(const std::string& subject);

// The socket does not block.
member::Descriptor listen_for(const std::string& subject);
// The names now in use for any of `subjects`.
std::vector<std::string> find_sockets(std::span<const std::string> subjects);
// Never waits. Empty if nothing accepts.
member::Descriptor connect_to(const std::string& name);

// The socket file of one config, which is removed when this ends.
class ConfigSocket {
 public:
  // Replaces a socket that an earlier process left. The caller must hold the members' locks.
  explicit ConfigSocket(const std::filesystem::path& config);
  ~ConfigSocket() { remove_file(); }
  ConfigSocket(const ConfigSocket&) = delete;
  ConfigSocket& operator=(const ConfigSocket&) = delete;

  // Empty if the file could not be made.
  const member::Descriptor& listener() const { return listener_; }
  void remove_file();
  // Never waits. Empty if nothing accepts.
  static member::Descriptor connect(const std::filesystem::path& config);

 private:
  member::Descriptor folder_;
  std::string name_;
  member::Descriptor file_;
  member::Descriptor listener_;
};

struct Peer {
  pid_t pid = 0;
  uid_t uid = static_cast<uid_t>(-1);
  std::vector<gid_t> groups;  // As they were when it connected.
};

Peer peer_of(const member::Descriptor& socket);

}  // namespace regenfs::cli
