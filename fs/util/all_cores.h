// Spreads a computation over the processor's cores.
#pragma once

#include <cstddef>
#include <functional>

namespace regenfs {

// Calls `task` with each number below `count`, in any order and from several threads, and returns
// when all calls have. The caller works too, so it never waits for a thread to become free. Tasks
// must not wait for I/O or for each other. If some throw, one of the exceptions is thrown here.
void run_on_all_cores(std::size_t count, const std::function<void(std::size_t)>& task);

}  // namespace regenfs
