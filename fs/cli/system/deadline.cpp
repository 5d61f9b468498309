#include "fs/cli/system/deadline.h"

#include <chrono>

namespace regenfs::cli {

GiveUp after_seconds(double seconds) {
  const auto deadline = std::chrono::steady_clock::now() + std::chrono::duration<double>(seconds);
  return [deadline] { return std::chrono::steady_clock::now() >= deadline; };
}

}  // namespace regenfs::cli
