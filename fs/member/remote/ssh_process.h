// The ssh that carries one connection.
#pragma once

#include <sys/types.h>

#include <optional>
#include <string>
#include <vector>

#include "config/member_location.h"
#include "fs/member/open_member.h"
#include "fs/member/remote/channel.h"

namespace regenfs::member::remote {

// The words that run `regenfs serve` on the location's host. The path is not among them.
std::vector<std::string> ssh_command(const config::MemberLocation& location,
                                     const RemoteOptions& options);

// A child in a session of its own: it has no terminal to ask questions on, and a Ctrl-C that tells
// regenfs to finish its last commit does not cut the link first. For one thread.
class SshProcess {
 public:
  // Throws MemberError if it cannot be started.
  explicit SshProcess(const std::vector<std::string>& command);
  SshProcess(const SshProcess&) = delete;
  SshProcess& operator=(const SshProcess&) = delete;
  // Ends it if it does not end by itself at once, and reaps it.
  ~SshProcess();

  Channel::Descriptors descriptors() const { return {from_.get(), to_.get(), errors_.get()}; }

  // Keeps the last of what it has written to standard error. Does not wait.
  void read_errors();
  const std::string& errors() const { return error_text_; }

  // Closes its standard input and discards its output. Returns whether it ended within `patience`.
  bool hang_up(Clock::duration patience);
  // Once it has ended; 128 plus the signal, if one ended it.
  std::optional<int> exit_code() const { return exit_code_; }

 private:
  bool reap();

  Descriptor to_;
  Descriptor from_;
  Descriptor errors_;
  pid_t pid_ = 0;  // 0 once it is reaped.
  std::optional<int> exit_code_;
  std::string error_text_;
};

}  // namespace regenfs::member::remote
