// The real store and volume on simulated disks.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "fs/store/store.h"
#include "fs/volume/volume.h"
#include "tests/simulation/disk/disk_set.h"

namespace regenfs::simulation {

using member::simulated::Disk;
using member::simulated::DiskSet;

struct PoolSetup {
  std::string spec = "layered:n=7,k=5,d=6,r=3";
  bool encrypted = false;
  std::optional<int> min_write_members;
  bool threads = false;  // The store's and the volume's.
  bool timers = true;    // With threads, whether the volume commits and collects by the clock.
  double member_timeout_seconds = 300;
  std::uint64_t shard_bytes = std::uint64_t{96} << 10;
  std::uint32_t symbol_bytes = 4096;
  member::MemberFactory open_member;      // If set, it replaces the simulated disks.
  int members = 0;                        // More than n make a pool. 0 means n.
  std::vector<std::uint64_t> disk_bytes;  // Members take these sizes in turn; 1 GiB if empty.
  int domains = 0;                        // Members join so many failure domains in turn.
  int spare = 1;
  int compression_level = 0;
};

std::shared_ptr<const codec::Code> make_code(const std::string& spec);

class SimulatedPool {
 public:
  // Names the members "/d1" and so on, but does not create the volume yet.
  SimulatedPool(PoolSetup setup, std::uint64_t seed);
  // A copy of the disks at this instant. It is not open.
  SimulatedPool(const SimulatedPool& original, std::uint64_t seed);

  // Leaves the volume open.
  void create();
  void open(store::Access access = store::Access::kReadWrite);
  void close();
  // Lets go of the volume and the store without a word to the disks.
  void abandon();
  bool is_open() const { return volume_ != nullptr; }

  store::StoreOptions options(store::Access access = store::Access::kReadWrite);
  store::Store& store() { return *store_; }
  volume::Volume& volume() { return *volume_; }
  const PoolSetup& setup() const { return setup_; }
  const std::optional<store::VolumeKey>& key() const { return key_; }
  DiskSet& disks() { return disks_; }
  // The disk that member `number` was created on.
  Disk disk(int number) const { return disks_[location_of(number)]; }
  static std::string location_of(int number) { return "/d" + std::to_string(number); }
  // Gives the disk of member `number` the size that the setup has for it.
  void size_disk(int number);
  // Empty if the setup has no domains.
  std::string domain_of(const std::string& location) const;
  // What the config file would list.
  std::vector<std::string>& locations() { return locations_; }
  const std::vector<std::string>& locations() const { return locations_; }

 private:
  PoolSetup setup_;
  std::uint64_t seed_;
  DiskSet disks_;
  std::vector<std::string> locations_;
  std::optional<store::VolumeKey> key_;
  std::unique_ptr<store::Store> store_;
  std::unique_ptr<volume::Volume> volume_;
};

}  // namespace regenfs::simulation
