#include "fs/fuse/worker_limit.h"

#include <gtest/gtest.h>

#include <future>

namespace regenfs::fuse {
namespace {

using namespace std::chrono_literals;

// A request that begins then stays fresh for the whole test.
WorkerLimit::Clock::time_point in_an_hour() { return WorkerLimit::Clock::now() + 1h; }

bool is_still_resting(const std::future<void>& worker) {
  return worker.wait_for(20ms) == std::future_status::timeout;
}

std::future<void> arrival_of(WorkerLimit& limit, int worker) {
  return std::async(std::launch::async, [&limit, worker] { limit.arrive(worker); });
}

TEST(WorkerLimits, ASpareWorkerRestsWhileRequestsAreQuick) {
  WorkerLimit limit(2, 1);
  std::future<void> spare = arrival_of(limit, 1);
  limit.arrive(0);
  limit.begin_request(0, in_an_hour(), false);
  EXPECT_TRUE(is_still_resting(spare));
  limit.lift();
  spare.get();
}

TEST(WorkerLimits, EachRequestThatWaitsOrIsStuckCallsOneMoreWorker) {
  for (const bool usually_waits : {true, false}) {
    WorkerLimit limit(3, 1);
    std::future<void> second = arrival_of(limit, 1);
    std::future<void> third = arrival_of(limit, 2);
    limit.begin_request(0, WorkerLimit::Clock::now(), usually_waits);
    second.get();
    EXPECT_TRUE(is_still_resting(third));
    limit.begin_request(1, WorkerLimit::Clock::now(), usually_waits);
    third.get();
  }
}

TEST(WorkerLimits, AWorkerRestsAgainOnlyOnceAnotherIsReady) {
  WorkerLimit limit(2, 1);
  limit.begin_request(0, WorkerLimit::Clock::now(), true);
  limit.arrive(1);
  const auto serve_quickly = [&] {
    limit.begin_request(1, in_an_hour(), false);
    limit.end_request(1, WorkerLimit::Clock::now());
  };
  serve_quickly();
  limit.end_request(0, WorkerLimit::Clock::now());
  std::future<void> spare = std::async(std::launch::async, serve_quickly);
  EXPECT_TRUE(is_still_resting(spare));
  limit.lift();
  spare.get();
}

}  // namespace
}  // namespace regenfs::fuse
