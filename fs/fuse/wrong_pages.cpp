#include "fs/fuse/wrong_pages.h"

#include <unistd.h>

#include <algorithm>
#include <chrono>

namespace regenfs::fuse {
namespace {

using std::chrono::milliseconds;

// A reader's lock or a dirty page can hold the whole pages up too, though only until those are
// served.
constexpr milliseconds kLongestWait{1000};
constexpr milliseconds kWaitForLastPage{20};

bool ends_within(const std::future<void>& call, milliseconds time) {
  return call.wait_for(time) == std::future_status::ready;
}

}  // namespace

void WrongPages::drop(volume::InodeId file, std::uint64_t offset, std::uint64_t bytes,
                      AwaitPages awaited) {
  const auto start = [&](std::uint64_t from, std::uint64_t to, milliseconds patience) {
    if (from >= to) return;
    std::future<void> call = std::async(std::launch::async, forget_, file, from, to - from);
    if (ends_within(call, patience)) return;
    const std::lock_guard lock(mutex_);
    unfinished_.remove_if(
        [](const std::future<void>& earlier) { return ends_within(earlier, {}); });
    unfinished_.push_back(std::move(call));
  };
  const std::uint64_t end = offset + bytes;
  if (awaited == AwaitPages::kNone) return start(offset, end, {});
  const auto page_bytes = static_cast<std::uint64_t>(sysconf(_SC_PAGESIZE));
  // A request that lies within one page and starts inside it covers that in part, wherever it ends.
  const std::uint64_t last_part = bytes < page_bytes && end % page_bytes == 0
                                      ? offset
                                      : std::max(offset, end / page_bytes * page_bytes);
  start(offset, last_part, kLongestWait);
  start(last_part, end, awaited == AwaitPages::kAll ? kWaitForLastPage : milliseconds(0));
}

void WrongPages::drop_from(volume::InodeId file, std::uint64_t offset) {
  if (offset < volume::kMaxFileBytes)
    drop(file, offset, volume::kMaxFileBytes - offset, AwaitPages::kNone);
}

void WrongPages::finish() {
  const std::lock_guard lock(mutex_);
  unfinished_.clear();
}

}  // namespace regenfs::fuse
