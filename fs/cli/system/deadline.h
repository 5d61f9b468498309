// How a caller limits a wait.
#pragma once

#include <functional>

namespace regenfs::cli {

// Asked again and again during a wait, which ends once the answer is true.
using GiveUp = std::function<bool()>;

// A GiveUp that comes true after some time.
GiveUp after_seconds(double seconds);

}  // namespace regenfs::cli
