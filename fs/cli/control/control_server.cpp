#include "fs/cli/control/control_server.h"

#include <poll.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <vector>

#include "fs/cli/control/control_socket.h"
#include "fs/cli/ui/errors.h"

namespace regenfs::cli {
namespace {

// Further commands wait in the listening sockets' queues.
constexpr std::size_t kMaxConnections = 64;
// So that other users cannot keep the owner out.
constexpr std::ptrdiff_t kMaxStrangers = 32;

}  // namespace

bool has_full_rights(const Peer& peer) { return peer.uid == geteuid() || peer.uid == 0; }

ControlServer::ControlServer(Serve serve)
    : serve_(std::move(serve)), wake_up_(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) {
  if (!wake_up_) throw_errno("make a control socket");
  acceptor_ = std::thread([this] { accept_until_stopped(); });
}

ControlServer::~ControlServer() {
  stopping_ = true;
  eventfd_write(wake_up_.get(), 1);
  acceptor_.join();
  listeners_.clear();
  config_socket_.reset();
  connections_.clear();
}

void ControlServer::announce(const std::string& subject) {
  const std::lock_guard lock(mutex_);
  if (listeners_.contains(subject)) return;
  listeners_.emplace(subject, listen_for(subject));
  eventfd_write(wake_up_.get(), 1);
}

void ControlServer::announce_beside(const std::filesystem::path& config) {
  const std::lock_guard lock(mutex_);
  config_socket_.emplace(config);
  eventfd_write(wake_up_.get(), 1);
}

void ControlServer::withdraw_from_beside() {
  const std::lock_guard lock(mutex_);
  if (config_socket_) config_socket_->remove_file();
}

void ControlServer::accept_until_stopped() {
  while (!stopping_) {
    connections_.remove_if([](const ClientThread& connection) { return connection.ended.load(); });
    std::vector<pollfd> watched = {{wake_up_.get(), POLLIN, 0}};
    if (connections_.size() < kMaxConnections) {
      const std::lock_guard lock(mutex_);
      for (const auto& [subject, listener] : listeners_) {
        watched.push_back({listener.get(), POLLIN, 0});
      }
      if (config_socket_) watched.push_back({config_socket_->listener().get(), POLLIN, 0});
    }
    if (poll(watched.data(), watched.size(), -1) <= 0) continue;
    eventfd_t ignored = 0;
    eventfd_read(wake_up_.get(), &ignored);
    for (const pollfd& listener : std::span(watched).subspan(1)) {
      if (listener.revents == 0) continue;
      member::Descriptor socket(accept4(listener.fd, nullptr, nullptr, SOCK_CLOEXEC));
      if (socket) {
        admit(std::move(socket));
      } else {
        usleep(10'000);  // Out of descriptors, most likely.
      }
    }
  }
}

void ControlServer::admit(member::Descriptor socket) {
  const Peer peer = peer_of(socket);
  const bool stranger = !has_full_rights(peer);
  if (stranger &&
      std::ranges::count(connections_, true, &ClientThread::stranger) >= kMaxStrangers) {
    MessageStream(std::move(socket)).send(MessageKind::kNotAllowed);
    return;
  }
  ClientThread& connection = connections_.emplace_back();
  connection.stranger = stranger;
  try {
    connection.thread =
        std::jthread([this, &connection, peer, socket = std::move(socket)]() mutable {
          MessageStream stream(std::move(socket));
          try {
            serve_(stream, peer);
          } catch (const std::exception&) {
            // The command hears of it as a closed connection. The mount must go on.
          }
          connection.ended = true;
          eventfd_write(wake_up_.get(), 1);
        });
  } catch (const std::system_error&) {
    connection.ended = true;
  }
}

}  // namespace regenfs::cli
