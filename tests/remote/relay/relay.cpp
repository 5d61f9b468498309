#include "tests/remote/relay/relay.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/socket.h>

#include <cerrno>
#include <vector>

namespace regenfs::test {
namespace {

using namespace std::chrono_literals;
using member::Descriptor;

constexpr std::size_t kPacketBytes = 16 << 10;
constexpr std::size_t kMaxHeldBytes = 4 << 20;
// A flow takes no more from its socket while it has this long a queue for the link. Flows thereby
// take turns, and the link stays busy between two wake-ups.
constexpr auto kMaxQueueTime = 5ms;

sockaddr_in loopback(int port) {
  return {.sin_family = AF_INET, .sin_port = htons(port), .sin_addr = {htonl(INADDR_LOOPBACK)}};
}

Descriptor tcp_socket() { return Descriptor(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)); }

}  // namespace

Descriptor listen_on_loopback() {
  Descriptor listener = tcp_socket();
  const sockaddr_in address = loopback(0);
  if (bind(listener.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0 ||
      listen(listener.get(), SOMAXCONN) != 0) {
    member::throw_errno("listen on loopback");
  }
  return listener;
}

int port_of(const Descriptor& socket) {
  sockaddr_in address{};
  socklen_t size = sizeof address;
  getsockname(socket.get(), reinterpret_cast<sockaddr*>(&address), &size);
  return ntohs(address.sin_port);
}

Relay::Relay(int target_port, Shape shape)
    : target_port_(target_port),
      shape_(shape),
      listener_(listen_on_loopback()),
      thread_([this] { run(); }) {}

Relay::~Relay() {
  stopping_ = true;
  thread_.join();
}

void Relay::run() {
  while (!stopping_) {
    const Clock::time_point now = Clock::now();
    std::vector<pollfd> events{{listener_.get(), POLLIN}};
    bool under_way = false;
    for (Connection& connection : connections_) {
      if (connection.number < cut_below_) continue;
      for (const int side : {0, 1}) {
        receive(connection, side, now);
        deliver(connection, side, now);
        const Flow& flow = connection.flows[side];
        if (has_room(flow, now)) events.push_back({connection.sockets[side].get(), POLLIN});
        under_way = under_way || !flow.packets.empty();
      }
    }
    poll(events.data(), events.size(), under_way ? 1 : 20);
    if (events[0].revents != 0) accept_connection();
    connections_.remove_if([](const Connection& connection) {
      return std::ranges::all_of(connection.flows, [](const Flow& flow) {
        return flow.read_to_end && flow.packets.empty();
      });
    });
  }
}

void Relay::accept_connection() {
  Descriptor client(accept4(listener_.get(), nullptr, nullptr, SOCK_CLOEXEC));
  Descriptor server = tcp_socket();
  const sockaddr_in target = loopback(target_port_);
  if (!client ||
      connect(server.get(), reinterpret_cast<const sockaddr*>(&target), sizeof target) != 0) {
    return;
  }
  const int on = 1;
  for (const int end : {client.get(), server.get()}) {
    setsockopt(end, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on);
  }
  connections_.push_back({accepted_++, {std::move(client), std::move(server)}});
}

bool Relay::has_room(const Flow& flow, Clock::time_point now) const {
  return !paused() && !flow.read_to_end && flow.held_bytes < kMaxHeldBytes &&
         flow.departure < now + kMaxQueueTime;
}

void Relay::receive(Connection& connection, int side, Clock::time_point now) {
  Flow& flow = connection.flows[side];
  while (has_room(flow, now)) {
    std::array<std::uint8_t, kPacketBytes> buffer;
    const ssize_t got =
        recv(connection.sockets[side].get(), buffer.data(), buffer.size(), MSG_DONTWAIT);
    if (got < 0 && errno == EAGAIN) return;
    const std::size_t bytes = std::max<ssize_t>(got, 0);
    const std::chrono::duration<double> sending(
        shape_.bits_per_second > 0 ? 8.0 * bytes / shape_.bits_per_second : 0);
    flow.departure = busy_until_[side] =
        std::max(busy_until_[side], now) + std::chrono::ceil<Clock::duration>(sending);
    flow.packets.push_back(
        {flow.departure + shape_.round_trip / 2, {buffer.begin(), buffer.begin() + bytes}});
    flow.held_bytes += bytes;
    flow.read_to_end = bytes == 0;
    relayed_bytes_ += bytes;
  }
}

void Relay::deliver(Connection& connection, int side, Clock::time_point now) {
  Flow& flow = connection.flows[side];
  const int to = connection.sockets[1 - side].get();
  while (!flow.packets.empty() && flow.packets.front().arrival <= now) {
    Bytes& bytes = flow.packets.front().bytes;
    if (bytes.empty()) shutdown(to, SHUT_WR);
    const ssize_t put =
        bytes.empty() ? 0 : send(to, bytes.data(), bytes.size(), MSG_DONTWAIT | MSG_NOSIGNAL);
    if (put < 0 && errno == EAGAIN) return;
    const std::size_t done = put < 0 ? bytes.size() : put;
    flow.held_bytes -= done;
    bytes.erase(bytes.begin(), bytes.begin() + static_cast<std::ptrdiff_t>(done));
    if (bytes.empty()) flow.packets.pop_front();
  }
}

}  // namespace regenfs::test
