#include "fs/fuse/sync_batcher.h"

#include <gtest/gtest.h>

#include <stdexcept>
#include <string>

namespace regenfs::fuse {
namespace {

TEST(SyncBatcher, RequestsThatComeDuringASyncShareTheNextAndItsOutcome) {
  std::string trace;
  const auto answer = [&](char name) {
    return [&trace, name](bool synced) { trace += std::string{name, synced ? '+' : '-'}; };
  };
  int syncs = 0;
  SyncBatcher batcher([&] {
    trace += "(sync)";
    if (++syncs == 2) throw std::runtime_error("too few members");
    if (syncs > 1) return;
    batcher.submit(answer('b'));
    batcher.submit(answer('c'));
  });
  batcher.submit(answer('a'));
  batcher.submit(answer('d'));
  EXPECT_EQ(trace, "(sync)a+(sync)b-c-(sync)d+");
}

}  // namespace
}  // namespace regenfs::fuse
