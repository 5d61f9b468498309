#include "tests/support/mount_fixture.h"

#include <mntent.h>
#include <sys/mount.h>

#include <algorithm>
#include <sstream>

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;

Words joined(Words first, const Words& second) {
  first.insert(first.end(), second.begin(), second.end());
  return first;
}

void require_success(const std::string& name, const Outcome& outcome) {
  if (outcome.exit_code == 0) return;
  std::ostringstream message;
  message << "regenfs " << name << " failed: " << outcome;
  throw std::runtime_error(message.str());
}

}  // namespace

::testing::AssertionResult exits(const Outcome& outcome, int exit_code, const std::string& words) {
  if (outcome.exit_code == exit_code &&
      (outcome.out + outcome.err).find(words) != std::string::npos) {
    return ::testing::AssertionSuccess();
  }
  return ::testing::AssertionFailure()
         << "expected exit " << exit_code << " saying \"" << words << "\", got " << outcome;
}

std::vector<fs::path> mounts_below(const fs::path& folder) {
  const std::unique_ptr<FILE, int (*)(FILE*)> table(setmntent("/proc/self/mounts", "re"),
                                                    endmntent);
  std::vector<fs::path> found;
  std::vector<char> line(16384);
  mntent entry{};
  while (getmntent_r(table.get(), &entry, line.data(), static_cast<int>(line.size())) != nullptr) {
    if ((std::string(entry.mnt_dir) + "/").starts_with(folder.string() + "/")) {
      found.emplace_back(entry.mnt_dir);
    }
  }
  std::ranges::reverse(found);
  return found;
}

MountFixture::MountFixture() { fs::create_directory(mount_point()); }

MountFixture::~MountFixture() {
  for (const fs::path& left : mounts_below(folder())) {
    if (!HasFailure() && !IsSkipped()) ADD_FAILURE() << "the test left " << left << " mounted";
    if (regenfs({"unmount", left}).exit_code != 0 && umount2(left.c_str(), MNT_DETACH) != 0) {
      run({"fusermount3", "-uz", left});
    }
  }
}

fs::path MountFixture::program() { return REGENFS_PROGRAM; }

fs::path MountFixture::member(int number) const {
  return folder() / ("disk" + std::to_string(number));
}

Outcome MountFixture::regenfs(const Words& arguments, RunOptions options) const {
  if (options.directory.empty()) options.directory = folder();
  return run(joined({program()}, arguments), options);
}

Outcome MountFixture::command(const std::string& name, const Words& flags) const {
  return start(name, flags)->wait();
}

std::unique_ptr<Process> MountFixture::start(const std::string& name, const Words& flags) const {
  return std::make_unique<Process>(joined({program(), name, config()}, flags),
                                   RunOptions{.directory = folder()});
}

void MountFixture::init(int count, const Words& flags) const {
  Words members;
  for (int number = 1; number <= count; ++number) members.push_back(member(number));
  require_success("init", command("init", joined(members, flags)));
}

void MountFixture::mount(const Words& flags) const {
  require_success("mount", command("mount", joined({mount_point()}, flags)));
}

std::unique_ptr<Process> MountFixture::mount_in_foreground(Words flags) const {
  flags.insert(flags.begin(), {mount_point(), "-f"});
  std::unique_ptr<Process> daemon = start("mount", flags);
  const auto ready = [&] { return daemon->err().find("mounted at") != std::string::npos; };
  eventually([&] { return ready() || !daemon->running(); });
  if (!ready()) throw std::runtime_error("regenfs mount -f failed: " + daemon->err());
  return daemon;
}

void MountFixture::unmount() const {
  require_success("unmount", regenfs({"unmount", mount_point()}));
}

bool MountFixture::mounted() const { return !mounts_below(mount_point()).empty(); }

void MountFixture::hide(int number) const {
  fs::rename(member(number), member(number) += ".hidden");
}

void MountFixture::restore(int number) const {
  fs::rename(member(number) += ".hidden", member(number));
}

}  // namespace regenfs::test
