// Accepts commands, each on a thread of its own.
#pragma once

#include <atomic>
#include <functional>
#include <list>
#include <map>
#include <mutex>
#include <optional>
#include <string>
#include <thread>

#include "fs/cli/control/control_socket.h"
#include "fs/cli/control/message_stream.h"

namespace regenfs::cli {

// Whether the peer is this process's user or root.
bool has_full_rights(const Peer& peer);

class ControlServer {
 public:
  // It is given any peer, and must decide what that one may do.
  using Serve = std::function<void(MessageStream&, const Peer&)>;

  explicit ControlServer(Serve serve);
  // Stops listening, and waits for the calls of `serve` that are running.
  ~ControlServer();
  ControlServer(const ControlServer&) = delete;
  ControlServer& operator=(const ControlServer&) = delete;

  // Lets commands find this process by `subject` from now on. See control_socket.h.
  void announce(const std::string& subject);
  // The same from other network namespaces. To be called once.
  void announce_beside(const std::filesystem::path& config);
  // Removes the file that announce_beside() has made.
  void withdraw_from_beside();

 private:
  struct ClientThread {
    std::atomic<bool> ended = false;
    bool stranger = false;
    std::jthread thread;
  };

  void accept_until_stopped();
  void admit(member::Descriptor socket);

  Serve serve_;
  member::Descriptor wake_up_;
  std::atomic<bool> stopping_ = false;
  std::mutex mutex_;
  std::map<std::string, member::Descriptor> listeners_;
  std::optional<ConfigSocket> config_socket_;
  std::list<ClientThread> connections_;  // The accepting thread's own.
  std::thread acceptor_;
};

}  // namespace regenfs::cli
