// Exit codes, and the one place where failures become them.
#pragma once

#include <functional>
#include <stdexcept>
#include <string>

namespace regenfs::cli {

class Console;

enum class ExitCode {
  kDone = 0,
  kDegraded = 1,
  kUsage = 2,  // Nothing was changed.
  kFailed = 3,
};

// Wrong usage, found before anything was changed. Any other std::runtime_error is a failure.
class UsageError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// Throws "cannot <action>: <errno's text>" as a failure.
[[noreturn]] void throw_errno(const std::string& action);

// Runs `work`. If it throws, says why and returns the exit code for that.
ExitCode report_errors(Console& console, const std::function<ExitCode()>& work);

}  // namespace regenfs::cli
