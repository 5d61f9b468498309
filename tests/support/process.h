// Other programs, run from a test without a shell.
#pragma once

#include <sys/types.h>

#include <filesystem>
#include <functional>
#include <iosfwd>
#include <optional>
#include <string>
#include <vector>

namespace regenfs::test {

struct RunOptions {
  std::string input;
  std::vector<std::string> environment;  // NAME=value, on top of the test's own.
  bool empty_environment = false;
  std::filesystem::path directory;
  std::optional<uid_t> user;  // Also the group. Needs root.
};

struct Outcome {
  int exit_code = 0;  // 128 plus the signal, if one ended it.
  std::string out;
  std::string err;
};

std::ostream& operator<<(std::ostream& stream, const Outcome& outcome);

// A child process, which is killed if it still runs when this ends.
class Process {
 public:
  explicit Process(const std::vector<std::string>& command, const RunOptions& options = {});
  ~Process();
  Process(const Process&) = delete;
  Process& operator=(const Process&) = delete;

  pid_t pid() const { return pid_; }
  bool running();
  void signal(int number);
  // What it has written so far.
  std::string out() const;
  std::string err() const;
  // Throws if it has not ended within a few minutes.
  Outcome wait();

 private:
  pid_t pid_ = -1;
  int out_ = -1;
  int err_ = -1;
  std::optional<int> exit_code_;
};

Outcome run(const std::vector<std::string>& command, const RunOptions& options = {});

// Whether `condition` came true before a deadline that a loaded machine can keep.
bool eventually(const std::function<bool()>& condition, int seconds = 60);

}  // namespace regenfs::test
