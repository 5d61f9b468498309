// Seeded in-memory disks for tests, with the failures of real ones. They outlive the members that
// are opened on them. Every method is safe to call from any thread.
//
//   DiskSet disks(seed);
//   options.open_member = disks.factory();
//   disks["/d2"].hide();
//   disks.crash_after(17);  // ...work until it fails, and destroy the store...
//   disks.cut_power();
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string>

#include "fs/member/member.h"
#include "tests/simulation/disk/disk.h"

namespace regenfs::member::simulated {

class DiskSet {
 public:
  explicit DiskSet(std::uint64_t seed = 1);
  // The same disks at this instant, unsynced changes included, but with no member open on them.
  DiskSet(const DiskSet& original, std::uint64_t seed);
  // Releases hung calls. Members may live on.
  ~DiskSet();
  DiskSet(const DiskSet&) = delete;
  DiskSet& operator=(const DiskSet&) = delete;

  // Every location has a disk, with a filesystem of its own and at first no directory.
  Disk operator[](const std::string& location) const;
  MemberFactory factory() const;

  // Counts the I/O that changes a disk or makes it durable. A crash at any other I/O leaves the
  // same as one at the next change. Writing a label counts twice: the write, and its sync.
  std::uint64_t changes() const;
  // Lets so many more changes succeed. From the next on, every call of every member fails with
  // kUnreachable, until kill_process() or cut_power().
  void crash_after(std::uint64_t changes);
  bool crashed() const;
  // Called before each change, on its thread. It may use the set and its disks.
  void observe_changes(std::function<void()> observer);

  // The members opened so far fail for good, and their locks go. What they wrote stays in the
  // cache, unsynced, and a later member's sync() covers only the renames.
  void kill_process();
  // The same, but unsynced writes are dropped, reordered and torn, and unsynced names forgotten or
  // brought back.
  void cut_power();

 private:
  std::shared_ptr<Machine> machine_;
};

}  // namespace regenfs::member::simulated
