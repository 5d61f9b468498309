// A volume in a temporary folder, worked by the real program through real mounts.
#pragma once

#include <gtest/gtest.h>

#include <filesystem>
#include <memory>
#include <string>
#include <vector>

#include "tests/support/files.h"
#include "tests/support/process.h"

namespace regenfs::test {

using Words = std::vector<std::string>;

// For EXPECT_TRUE: whether a program ended with `exit_code` and, on either stream, said `words`.
::testing::AssertionResult exits(const Outcome& outcome, int exit_code,
                                 const std::string& words = "");

// The mount points at and below `folder`, innermost first.
std::vector<std::filesystem::path> mounts_below(const std::filesystem::path& folder);

// The methods that return nothing throw if the program fails, which fails the test with its output.
// A test that passes otherwise fails if it leaves anything mounted.
class MountFixture : public ::testing::Test {
 protected:
  MountFixture();
  ~MountFixture() override;

  static std::filesystem::path program();
  const std::filesystem::path& folder() const { return folder_.path(); }
  std::filesystem::path config() const { return folder() / "pool.yaml"; }
  std::filesystem::path mount_point() const { return folder() / "mnt"; }
  std::filesystem::path member(int number) const;

  // Runs `regenfs ARGUMENTS`, in folder() unless the options name another directory.
  Outcome regenfs(const Words& arguments, RunOptions options = {}) const;
  // Runs `regenfs COMMAND CONFIG FLAGS`.
  Outcome command(const std::string& name, const Words& flags = {}) const;
  // The same in the background.
  std::unique_ptr<Process> start(const std::string& name, const Words& flags = {}) const;

  // Makes a volume on member(1) to member(count).
  void init(int count, const Words& flags = {}) const;
  void mount(const Words& flags = {}) const;
  // Mounts with -f, so that the test has the daemon's process and its messages.
  std::unique_ptr<Process> mount_in_foreground(Words flags = {}) const;
  // Also clears a mount whose daemon is dead.
  void unmount() const;
  bool mounted() const;

  // Moves a member out of the way, and back.
  void hide(int number) const;
  void restore(int number) const;

 private:
  TemporaryFolder folder_;
};

}  // namespace regenfs::test
