// The far side of a connection: takes requests off the channel and runs them on a few threads.
//
// - Changes to shards run one at a time, in order. Any other request runs after the earlier changes
//   that it could see, and is answered after them.
// - The lock is released only once no request is running or can still run. So nothing that an old
//   connection sent can land after a new one has the lock.
// - The channel's thread never touches the disk. It goes on with its heartbeats while the disk is
//   slow, and ends the connection when one request has run for longer than the timeout.
#pragma once

#include <condition_variable>
#include <list>
#include <mutex>
#include <optional>
#include <string>
#include <thread>
#include <vector>

#include "fs/member/remote/channel.h"
#include "fs/member/remote/service.h"

namespace regenfs::member::remote {

class Server final : private Channel::Listener {
 public:
  explicit Server(std::vector<std::string> allowed_folders);
  // Waits for the disk, however long that takes, and then releases the lock.
  ~Server() override;

  // Returns when the client has closed the connection, and throws if it ends in any other way.
  void run(Channel::Descriptors descriptors);

 private:
  struct Job {
    Message message;
    Request request;  // Points into `message`.
    std::optional<Clock::time_point> started;
  };
  using Jobs = std::list<Job>;

  void greeted(const Greeting& greeting) override;
  std::size_t body_limit(Message::Type type, std::uint32_t id) override;
  void received(Message message) override;
  void tick() override;

  Jobs::iterator next_ready();
  void dispatch();
  void work();
  Message answer(const Job& job);

  Service service_;
  Channel channel_;

  std::mutex mutex_;
  std::condition_variable wake_;
  Jobs jobs_;  // Waiting or running, in the order they came.
  std::size_t job_bytes_ = 0;
  std::vector<std::thread> workers_;
  int idle_workers_ = 0;
  bool ending_ = false;
};

}  // namespace regenfs::member::remote
