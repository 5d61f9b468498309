// A store on simulated disks, with a record of what was appended to it.
#pragma once

#include <gtest/gtest.h>

#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

#include "fs/store/store.h"
#include "tests/simulation/disk/disk_set.h"

namespace regenfs::test {

inline constexpr const char* kNineMembers = "layered:n=9,k=7,d=8,r=3";

class StoreRig {
 public:
  // Makes the volume and opens it. Frames are small unless `options` says otherwise.
  explicit StoreRig(const std::string& spec, bool encrypted = false,
                    store::StoreOptions base = small());
  static store::StoreOptions small();

  store::Store& store() { return *store_; }
  void open(store::Access access = store::Access::kReadWrite);
  void close();
  // Cuts the power.
  void crash();

  static std::string location(int number) { return "/disk" + std::to_string(number); }
  member::simulated::Disk disk(int number) const { return disks[location(number)]; }

  // Appends seeded bytes and remembers them.
  void append(std::size_t bytes);
  void commit(const std::string& root = "root", const std::vector<store::SegmentId>& freed = {});
  // Several full frames and segments, and some short frames.
  void fill();
  // Whether all that is remembered reads back.
  testing::AssertionResult intact();

  std::string root();
  store::MemberState state(int number);
  std::vector<store::Event> events();

  struct Appended {
    store::Address address;
    Bytes bytes;
  };

  member::simulated::DiskSet disks;
  store::StoreOptions options;
  std::shared_ptr<const codec::Code> code;
  std::optional<store::VolumeKey> key;
  std::vector<Appended> appended;

 private:
  std::mutex events_mutex_;
  std::vector<store::Event> events_;
  std::unique_ptr<store::Store> store_;
};

// Whether `action` throws a StoreError of this kind whose message holds `words`.
testing::AssertionResult refuses(const std::function<void()>& action, store::StoreError::Kind kind,
                                 const std::string& words = "");

}  // namespace regenfs::test
