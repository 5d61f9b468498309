// Has the kernel forget pages that a request has left different from the file.
//
// The kernel copies a write into its cache before it sends the request, and recent kernels keep
// those pages if the request fails. Readers would then get bytes that were never stored. So the
// pages must go before the writer hears of the error. But forgetting a page waits for its lock,
// which the request may hold until it is answered. Another thread therefore does the forgetting.
#pragma once

#include <cstdint>
#include <functional>
#include <future>
#include <list>
#include <mutex>

#include "fs/volume/types.h"

namespace regenfs::fuse {

// Which pages to wait for before the reply.
enum class AwaitPages : std::uint8_t {
  kNone,
  kWhole,  // Those that a write covers wholly, which it never keeps locked.
  // Also, for a moment, a last page that it covers in part. If that one is locked, it is not valid
  // either, so nobody can read it.
  kAll,
};

class WrongPages {
 public:
  using Forget = std::function<void(volume::InodeId, std::uint64_t offset, std::uint64_t bytes)>;

  explicit WrongPages(Forget forget) : forget_(std::move(forget)) {}

  void drop(volume::InodeId file, std::uint64_t offset, std::uint64_t bytes, AwaitPages awaited);
  // From `offset` to the end of the file, without waiting.
  void drop_from(volume::InodeId file, std::uint64_t offset);
  // Waits until no thread calls `forget` any more.
  void finish();

 private:
  const Forget forget_;
  std::mutex mutex_;
  std::list<std::future<void>> unfinished_;  // Their destructors wait.
};

}  // namespace regenfs::fuse
