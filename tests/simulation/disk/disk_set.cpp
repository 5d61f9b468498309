#include "tests/simulation/disk/disk_set.h"

#include "tests/simulation/disk/machine.h"
#include "tests/simulation/disk/simulated_member.h"

namespace regenfs::member::simulated {
namespace {

constexpr std::uint64_t kDefaultFilesystemBytes = std::uint64_t{1} << 30;

DiskState& disk_at(Machine& machine, const std::string& location) {
  const std::lock_guard lock(machine.mutex);
  const auto [place, made] = machine.disks.try_emplace(location);
  DiskState& disk = place->second;
  if (made) {
    disk.location = location;
    disk.present.id = ++machine.last_place_id;
    disk.filesystem = "simulated:" + location;
    machine.filesystem_bytes[disk.filesystem] = kDefaultFilesystemBytes;
  }
  return disk;
}

void end_process(Machine& machine) {
  ++machine.process;
  machine.crashed = false;
  machine.crash_at_change.reset();
  for (auto& [location, disk] : machine.disks) {
    disk.present.holders = 0;
    if (disk.hidden) disk.hidden->holders = 0;
  }
  machine.woken.notify_all();
}

}  // namespace

DiskSet::DiskSet(std::uint64_t seed) : machine_(std::make_shared<Machine>(seed)) {}

DiskSet::DiskSet(const DiskSet& original, std::uint64_t seed) : DiskSet(seed) {
  {
    const std::lock_guard lock(original.machine_->mutex);
    machine_->disks = original.machine_->disks;
    machine_->filesystem_bytes = original.machine_->filesystem_bytes;
    machine_->last_place_id = original.machine_->last_place_id;
  }
  for (auto& [location, disk] : machine_->disks) disk.hung_calls = 0;
  end_process(*machine_);
}

DiskSet::~DiskSet() {
  const std::lock_guard lock(machine_->mutex);
  machine_->observer = nullptr;
  for (auto& [location, disk] : machine_->disks) disk.hung = false;
  machine_->woken.notify_all();
}

Disk DiskSet::operator[](const std::string& location) const {
  return {machine_, disk_at(*machine_, location)};
}

MemberFactory DiskSet::factory() const {
  return [machine = machine_](const std::string& location) {
    return make_simulated_member(machine, disk_at(*machine, location));
  };
}

std::uint64_t DiskSet::changes() const {
  const std::lock_guard lock(machine_->mutex);
  return machine_->changes;
}

void DiskSet::crash_after(std::uint64_t changes) {
  const std::lock_guard lock(machine_->mutex);
  machine_->crash_at_change = machine_->changes + changes;
}

bool DiskSet::crashed() const {
  const std::lock_guard lock(machine_->mutex);
  return machine_->crashed;
}

void DiskSet::observe_changes(std::function<void()> observer) {
  const std::lock_guard lock(machine_->mutex);
  machine_->observer = std::move(observer);
}

void DiskSet::kill_process() {
  const std::lock_guard lock(machine_->mutex);
  end_process(*machine_);
}

void DiskSet::cut_power() {
  const std::lock_guard lock(machine_->mutex);
  end_process(*machine_);
  for (auto& [location, disk] : machine_->disks) {
    disk.present.directory.cut_power(machine_->random);
    if (disk.hidden) disk.hidden->directory.cut_power(machine_->random);
  }
}

}  // namespace regenfs::member::simulated
