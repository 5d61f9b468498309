// A network link for tests and benchmarks: relays TCP from one loopback port to another, counting
// the bytes, and with a rate and a delay that all connections share.
#pragma once

#include <array>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <deque>
#include <list>
#include <thread>

#include "fs/member/descriptor.h"

namespace regenfs::test {

// A socket that listens on a free loopback port.
member::Descriptor listen_on_loopback();
int port_of(const member::Descriptor& socket);

class Relay {
 public:
  struct Shape {
    double bits_per_second = 0;  // In each direction; 0 for no limit.
    std::chrono::microseconds round_trip{0};
  };

  Relay(int target_port, Shape shape);
  ~Relay();

  int port() const { return port_of(listener_); }
  // Both directions together.
  std::uint64_t relayed_bytes() const { return relayed_bytes_; }
  // Takes in nothing more once it has relayed this much.
  void pause_at(std::uint64_t bytes) { pause_bytes_ = bytes; }
  bool paused() const { return relayed_bytes_ >= pause_bytes_; }
  void resume() { pause_at(UINT64_MAX); }
  // From now on the open connections lose all that is sent, and their ends too, as when a cable is
  // pulled. New ones work.
  void cut() { cut_below_ = accepted_.load(); }

 private:
  using Clock = std::chrono::steady_clock;

  struct Packet {
    Clock::time_point arrival;
    Bytes bytes;  // Empty for the end of the stream.
  };

  // What is on its way from one socket of a connection to the other.
  struct Flow {
    std::deque<Packet> packets;
    std::size_t held_bytes = 0;
    Clock::time_point departure;  // When its last packet will have left.
    bool read_to_end = false;
  };

  struct Connection {
    int number = 0;
    std::array<member::Descriptor, 2> sockets;
    std::array<Flow, 2> flows;  // By the socket that they come from.
  };

  void run();
  void accept_connection();
  bool has_room(const Flow& flow, Clock::time_point now) const;
  void receive(Connection& connection, int side, Clock::time_point now);
  void deliver(Connection& connection, int side, Clock::time_point now);

  const int target_port_;
  const Shape shape_;
  const member::Descriptor listener_;
  std::list<Connection> connections_;
  std::array<Clock::time_point, 2> busy_until_{};
  std::atomic<std::uint64_t> relayed_bytes_ = 0;
  std::atomic<std::uint64_t> pause_bytes_ = UINT64_MAX;
  std::atomic<int> accepted_ = 0;
  std::atomic<int> cut_below_ = 0;
  std::atomic<bool> stopping_ = false;
  std::thread thread_;
};

}  // namespace regenfs::test
