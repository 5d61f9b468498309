// Has the kernel forget the pages of a write that the volume refused.
//
// The kernel copies a write into its cache before it sends the request, and recent kernels keep
// those pages if the request fails. Readers would then get bytes that were never stored. So the
// pages must go before the writer hears of the error. But until then the writer may hold the lock
// of a last, partial page, and forgetting that page waits for the lock. Another thread therefore
// does the forgetting.
#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <future>
#include <list>
#include <mutex>

namespace regenfs::fuse {

class RefusedPages {
 public:
  // Runs `forget` for a range that ends at `end`, and waits for it unless it seems to need the
  // reply. A page that the writer has locked is not valid, so nobody can read that one meanwhile.
  void drop(std::uint64_t end, std::function<void()> forget) {
    using std::chrono::milliseconds;
    const std::shared_future<void> done = std::async(std::launch::async, std::move(forget));
    if (done.wait_for(milliseconds(end % kPageBytes == 0 ? 1000 : 20)) == std::future_status::ready)
      return;
    const std::lock_guard lock(mutex_);
    unfinished_.remove_if([](const auto& call) {
      return call.wait_for(milliseconds(0)) == std::future_status::ready;
    });
    unfinished_.push_back(done);
  }

 private:
  static constexpr std::uint64_t kPageBytes = 4096;

  std::mutex mutex_;
  std::list<std::shared_future<void>> unfinished_;  // Their destructors wait.
};

}  // namespace regenfs::fuse
