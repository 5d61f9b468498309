#include "fs/fuse/wrong_pages.h"

#include <gtest/gtest.h>
#include <unistd.h>

#include <set>
#include <utility>

namespace regenfs::fuse {
namespace {

using Ranges = std::set<std::pair<std::uint64_t, std::uint64_t>>;

// The ranges of a write that were forgotten by the time that the reply could go. As in the kernel,
// forgetting the page at `locked` takes until after the reply.
Ranges forgotten_before_reply(std::uint64_t offset, std::uint64_t bytes, std::uint64_t locked) {
  std::promise<void> reply;
  const std::shared_future<void> replied = reply.get_future();
  std::mutex mutex;
  Ranges forgotten;
  WrongPages pages([&](volume::InodeId, std::uint64_t from, std::uint64_t count) {
    if (from <= locked && locked < from + count) replied.wait();
    const std::lock_guard lock(mutex);
    forgotten.emplace(from, from + count);
  });
  pages.drop(1, offset, bytes, AwaitPages::kAll);
  std::unique_lock lock(mutex);
  Ranges before = forgotten;
  lock.unlock();
  reply.set_value();
  pages.finish();
  EXPECT_EQ(forgotten.begin()->first, offset);
  EXPECT_EQ(forgotten.rbegin()->second, offset + bytes);
  return before;
}

TEST(WrongPages, GoBeforeTheReplyExceptALastOneThatIsLocked) {
  const auto page = static_cast<std::uint64_t>(sysconf(_SC_PAGESIZE));
  EXPECT_EQ(forgotten_before_reply(0, 2 * page, UINT64_MAX), (Ranges{{0, 2 * page}}));
  EXPECT_EQ(forgotten_before_reply(10, 2 * page, 2 * page), (Ranges{{10, 2 * page}}));
  EXPECT_EQ(forgotten_before_reply(page - 96, 96, page - 1), Ranges{});
}

}  // namespace
}  // namespace regenfs::fuse
