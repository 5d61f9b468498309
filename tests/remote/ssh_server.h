// A real sshd on loopback, which knows nothing of the machine's keys and settings.
#pragma once

#include <filesystem>
#include <memory>
#include <string>
#include <vector>

#include "tests/support/process.h"

namespace regenfs::test {

class SshServer {
 public:
  // Makes keys and settings in `folder`. `settings` are more lines for sshd_config.
  explicit SshServer(std::filesystem::path folder, const std::string& settings = "");

  int port() const { return port_; }
  // ssh with the client's key and a known_hosts that holds this server, on any port.
  std::vector<std::string> rsh() const { return {"ssh", "-F", folder_ / "ssh_config"}; }
  std::filesystem::path known_hosts() const { return folder_ / "known_hosts"; }
  // Has the key run this command, whatever the client asks for.
  void force_command(const std::string& command) const;

 private:
  void authorize(const std::string& options) const;

  std::filesystem::path folder_;
  int port_ = 0;
  std::unique_ptr<Process> sshd_;
};

// Writes an executable shell script, and returns its path.
std::filesystem::path write_script(const std::filesystem::path& path, const std::string& body);

// Starts `regenfs serve` through a script that notes its process, so that a test can signal it.
class Servers {
 public:
  Servers(const std::filesystem::path& folder, const std::filesystem::path& program);
  // Lets those that are frozen go on, and so end.
  ~Servers();

  const std::filesystem::path& remote_path() const { return script_; }
  // The one that has locked a member. Throws if there is none.
  pid_t holder_of(const std::filesystem::path& member) const;
  // Those that have not ended.
  std::vector<pid_t> running() const;

 private:
  std::filesystem::path list_;
  std::filesystem::path program_;
  std::filesystem::path script_;
};

}  // namespace regenfs::test
