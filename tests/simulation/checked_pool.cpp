#include "tests/simulation/checked_pool.h"

#include <sys/stat.h>

#include <algorithm>
#include <bit>

namespace regenfs::simulation {

std::string refusal(store::StoreError::Kind kind, const std::function<void()>& action) {
  try {
    action();
  } catch (const store::StoreError& error) {
    EXPECT_EQ(error.kind(), kind) << error.what();
    return error.what();
  }
  ADD_FAILURE() << "it was not refused";
  return {};
}

bool fits(const std::function<void()>& action) {
  try {
    action();
  } catch (const volume::VolumeError& error) {
    if (error.code() == std::errc::no_space_on_device) return false;
    throw;
  }
  return true;
}

testing::AssertionResult holds(volume::Volume& volume, const Files& files) try {
  const std::string wrong = difference(files, read_files(volume));
  if (!wrong.empty()) return testing::AssertionFailure() << wrong;
  const std::vector<std::string> problems = volume.check();
  if (!problems.empty()) return testing::AssertionFailure() << problems.front();
  return testing::AssertionSuccess();
} catch (const store::StoreError& error) {
  return testing::AssertionFailure() << error.what();
}

CheckedPool::CheckedPool(PoolSetup setup, std::uint64_t seed)
    : SimulatedPool(std::move(setup), seed), random_(seed) {}

CheckedPool::CheckedPool(const CheckedPool& original, std::uint64_t seed)
    : SimulatedPool(original, seed << 32), random_(seed << 32), files_(original.files_) {}

void CheckedPool::create_on_disks_of(std::uint64_t bytes) {
  for (const std::string& location : locations()) disks()[location].set_capacity(bytes);
  create();
}

void CheckedPool::write(const std::string& path, std::uint64_t offset, std::size_t bytes) {
  std::unique_lock lock(mutex_);
  const Bytes data = random_.bytes(bytes);
  const bool is_new = !files_.contains(path);
  lock.unlock();
  const volume::InodeId inode =
      is_new ? volume().create(volume::kRootInode, name_of(path), {.mode = S_IFREG | 0644}).inode
             : inode_at(volume(), path);
  lock.lock();
  Node& node = files_.try_emplace(path, Node{S_IFREG | 0644, random_.next()}).first->second;
  lock.unlock();

  volume().write(inode, offset, data);
  const std::shared_ptr<Bytes> contents = node.data.use_count() == 1
                                              ? std::const_pointer_cast<Bytes>(node.data)
                                              : std::make_shared<Bytes>(*node.data);
  contents->resize(std::max(contents->size(), offset + bytes));
  std::ranges::copy(data, contents->data() + offset);
  node.data = contents;
}

void CheckedPool::write_files(const std::string& prefix, int count, std::size_t bytes) {
  for (int index = 0; index < count; ++index) write(prefix + std::to_string(index), 0, bytes);
  volume().sync();
}

int CheckedPool::fill(const std::string& prefix, std::size_t bytes) {
  int count = 0;
  while (fits([&] { write(prefix + std::to_string(count), 0, bytes); })) ++count;
  volume().sync();
  return count;
}

void CheckedPool::remove(const std::string& path) {
  volume().unlink(volume::kRootInode, name_of(path));
  files_.erase(path);
}

void CheckedPool::rename(const std::string& from, const std::string& to) {
  volume().rename(volume::kRootInode, name_of(from), volume::kRootInode, name_of(to));
  files_[to] = files_.at(from);
  files_.erase(from);
}

void CheckedPool::cut_power_and_open() {
  disks().cut_power();
  open();
}

store::MemberState CheckedPool::state_of(int number) {
  return store().status().members.at(number - 1).state;
}

repair::RepairOutcome CheckedPool::repair_all(const repair::RepairOptions& options) {
  repair::RepairOutcome outcome = repair::repair(store(), options);
  for (const repair::Record& record : outcome.records) {
    EXPECT_EQ(record.result, repair::Result::kOk) << record.path << ": " << record.error;
  }
  EXPECT_TRUE(outcome.lost.empty());
  for (const store::MemberStatus& member : store().status().members) {
    EXPECT_EQ(member.state, store::MemberState::kOk) << member.location << ": " << member.detail;
  }
  return outcome;
}

testing::AssertionResult CheckedPool::every_k_hold_all() {
  const int k = std::stoi(codec::Spec::parse(setup().spec).keys.at("k"));
  for (std::uint64_t kept = 0; kept >> locations().size() == 0; ++kept) {
    if (std::popcount(kept) != k) continue;
    SimulatedPool copy(*this, kept);
    copy.disks().cut_power();
    std::string names;
    for (std::size_t index = 0; index < locations().size(); ++index) {
      if ((kept >> index & 1) == 0) {
        copy.disks()[locations()[index]].hide();
      } else {
        names += " " + locations()[index];
      }
    }
    copy.open(store::Access::kReadOnly);
    testing::AssertionResult result = holds(copy.volume(), files_);
    if (!result) return result << ", from" << names;
  }
  return testing::AssertionSuccess();
}

}  // namespace regenfs::simulation
