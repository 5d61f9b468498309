#include "tests/remote/ssh_server.h"

#include <fmt/format.h>
#include <unistd.h>

#include <csignal>
#include <sstream>

#include "tests/remote/relay/relay.h"
#include "tests/support/files.h"

namespace regenfs::test {
namespace fs = std::filesystem;

SshServer::SshServer(fs::path folder, const std::string& settings) : folder_(std::move(folder)) {
  fs::create_directories(folder_);
  for (const char* name : {"host_key", "client_key"}) {
    const Outcome made = run({"ssh-keygen", "-q", "-t", "ecdsa", "-N", "", "-f", folder_ / name});
    if (made.exit_code != 0) throw std::runtime_error("ssh-keygen failed: " + made.err);
  }
  authorize("");
  write_file(known_hosts(), "test-host " + read_file(folder_ / "host_key.pub"));
  write_file(folder_ / "ssh_config",
             fmt::format("IdentityFile \"{0}/client_key\"\nIdentitiesOnly yes\nIdentityAgent none\n"
                         "UserKnownHostsFile \"{0}/known_hosts\"\nGlobalKnownHostsFile /dev/null\n"
                         "HostKeyAlias test-host\nKexAlgorithms ecdh-sha2-nistp256\n"
                         "Ciphers aes128-gcm@openssh.com\n",
                         folder_.string()));
  // HOME keeps the account's login scripts out of the tests.
  write_file(folder_ / "sshd_config",
             fmt::format("ListenAddress 127.0.0.1\nHostKey \"{0}/host_key\"\nPidFile none\n"
                         "AuthorizedKeysFile \"{0}/authorized_keys\"\nStrictModes no\n"
                         "AuthenticationMethods publickey\nPermitUserRC no\n"
                         "SetEnv \"HOME={0}\"\n{1}\n",
                         folder_.string(), settings));
  // As root, sshd insists on this empty directory, which its service would have made.
  if (geteuid() == 0) fs::create_directories("/run/sshd");

  // Another program may take the port between our finding it free and sshd's binding it.
  for (int tries = 0; tries < 5; ++tries) {
    port_ = port_of(listen_on_loopback());
    sshd_ = std::make_unique<Process>(std::vector<std::string>{
        "/usr/sbin/sshd", "-D", "-e", "-f", folder_ / "sshd_config", "-p", std::to_string(port_)});
    const auto listening = [&] {
      return sshd_->err().find("Server listening") != std::string::npos;
    };
    eventually([&] { return listening() || !sshd_->running(); });
    if (listening()) return;
  }
  throw std::runtime_error("sshd did not start: " + sshd_->err());
}

void SshServer::force_command(const std::string& command) const {
  authorize(fmt::format("restrict,command=\"{}\" ", command));
}

void SshServer::authorize(const std::string& options) const {
  write_file(folder_ / "authorized_keys", options + read_file(folder_ / "client_key.pub"));
}

fs::path write_script(const fs::path& path, const std::string& body) {
  write_file(path, "#!/bin/sh\n" + body + "\n");
  fs::permissions(path, fs::perms::owner_all);
  return path;
}

Servers::Servers(const fs::path& folder, const fs::path& program)
    : list_(folder / "servers"),
      program_(fs::canonical(program)),
      script_(write_script(
          folder / "noted regenfs",
          fmt::format("echo $$ >>'{}'\nexec '{}' \"$@\"", list_.string(), program_.string()))) {
  write_file(list_, "");
}

Servers::~Servers() {
  for (const pid_t pid : running()) kill(pid, SIGCONT);
}

pid_t Servers::holder_of(const fs::path& member) const {
  for (const pid_t pid : running()) {
    std::error_code ended;
    for (const auto& entry : fs::directory_iterator(fmt::format("/proc/{}/fd", pid), ended)) {
      if (fs::equivalent(entry, member / "lock", ended)) return pid;
    }
  }
  throw std::runtime_error("no server holds " + member.string());
}

std::vector<pid_t> Servers::running() const {
  std::vector<pid_t> found;
  std::istringstream list(read_file(list_));
  for (pid_t pid = 0; list >> pid;) {
    std::error_code ended;
    if (fs::read_symlink(fmt::format("/proc/{}/exe", pid), ended) == program_) found.push_back(pid);
  }
  return found;
}

}  // namespace regenfs::test
