#include "tests/simulation/disk/disk.h"

#include <stdexcept>

#include "tests/simulation/disk/machine.h"

namespace regenfs::member::simulated {
namespace {

CachedFile& existing(DiskState& disk, ShardId shard) {
  CachedFile* file = disk.present.directory.find(shard);
  if (file == nullptr) throw std::out_of_range("the simulated disk has no such shard");
  return *file;
}

}  // namespace

Disk::Disk(std::shared_ptr<Machine> machine, DiskState& state)
    : machine_(std::move(machine)), state_(&state) {}

void Disk::hide(Probe::Contents left) {
  const std::lock_guard lock(machine_->mutex);
  if (!state_->hidden) state_->hidden = std::move(state_->present);
  state_->present = {Directory(left), ++machine_->last_place_id};
}

void Disk::unplug() {
  const std::lock_guard lock(machine_->mutex);
  Directory directory = std::move(state_->hidden ? *state_->hidden : state_->present).directory;
  directory.cut_power(machine_->random);
  state_->hidden = {std::move(directory), ++machine_->last_place_id};
  state_->present = {Directory(), ++machine_->last_place_id};
}

void Disk::bring_back() {
  const std::lock_guard lock(machine_->mutex);
  if (state_->hidden) state_->present = std::move(*state_->hidden);
  state_->hidden.reset();
}

void Disk::wipe(Probe::Contents left) { restore(std::make_shared<Directory>(left)); }

Disk::Image Disk::copy() const {
  const std::lock_guard lock(machine_->mutex);
  return std::make_shared<Directory>(state_->present.directory);
}

void Disk::restore(const Image& image) {
  const std::lock_guard lock(machine_->mutex);
  state_->present = {*image, ++machine_->last_place_id};
  state_->hidden.reset();
  state_->unreadable_pages.clear();
}

void Disk::inject(const DiskFault& fault) {
  const std::lock_guard lock(machine_->mutex);
  state_->faults.push_back(fault);
}

void Disk::make_unreadable(ShardId shard, std::uint64_t offset) {
  const std::lock_guard lock(machine_->mutex);
  state_->unreadable_pages.insert({shard, offset - offset % kPageBytes});
}

void Disk::clear_faults() {
  const std::lock_guard lock(machine_->mutex);
  state_->faults.clear();
  state_->unreadable_pages.clear();
}

void Disk::flip_bit(ShardId shard, std::uint64_t offset, bool in_cache_too) {
  const std::lock_guard lock(machine_->mutex);
  CachedFile& file = existing(*state_, shard);
  std::array<std::uint8_t, 1> byte{};
  if (file.read(offset, byte) == 0) throw std::out_of_range("that is past the shard's end");
  byte[0] ^= 1U << machine_->random.below(8);
  file.corrupt(offset, byte, in_cache_too);
}

void Disk::overwrite(ShardId shard, std::uint64_t offset, ByteView bytes) {
  const std::lock_guard lock(machine_->mutex);
  existing(*state_, shard).corrupt(offset, bytes, true);
}

void Disk::misplace_page(ShardId from_shard, std::uint64_t from_offset, ShardId shard,
                         std::uint64_t offset) {
  const std::lock_guard lock(machine_->mutex);
  Bytes page(kPageBytes);
  existing(*state_, from_shard).read(from_offset, page);
  existing(*state_, shard).corrupt(offset, page, true);
}

void Disk::truncate_shard(ShardId shard, std::uint64_t bytes) {
  const std::lock_guard lock(machine_->mutex);
  CachedFile& file = existing(*state_, shard);
  file.resize(bytes);
  file.sync();
}

void Disk::delete_shard(ShardId shard) {
  const std::lock_guard lock(machine_->mutex);
  state_->present.directory.remove(shard);
  state_->present.directory.sync_name(shard);
}

void Disk::replace_label(int copy, ByteView bytes) {
  const std::lock_guard lock(machine_->mutex);
  CachedFile& file = state_->present.directory.label(copy);
  file = {};
  file.write(0, bytes);
  file.sync();
}

void Disk::set_capacity(std::uint64_t total_bytes) {
  const std::lock_guard lock(machine_->mutex);
  machine_->filesystem_bytes[state_->filesystem] = total_bytes;
}

void Disk::share_filesystem_with(const Disk& other) {
  const std::lock_guard lock(machine_->mutex);
  state_->filesystem = other.state_->filesystem;
}

void Disk::set_delay(std::chrono::microseconds delay) {
  const std::lock_guard lock(machine_->mutex);
  state_->delay = delay;
}

void Disk::hang() {
  const std::lock_guard lock(machine_->mutex);
  state_->hung = true;
}

void Disk::release() {
  const std::lock_guard lock(machine_->mutex);
  state_->hung = false;
  machine_->woken.notify_all();
}

int Disk::hung_calls() const {
  const std::lock_guard lock(machine_->mutex);
  return state_->hung_calls;
}

Probe::Contents Disk::contents() const {
  const std::lock_guard lock(machine_->mutex);
  return state_->present.directory.contents();
}

std::vector<ShardSize> Disk::shards() const {
  const std::lock_guard lock(machine_->mutex);
  return state_->present.directory.list();
}

Bytes Disk::shard(ShardId shard) const {
  const std::lock_guard lock(machine_->mutex);
  return existing(*state_, shard).contents();
}

Bytes Disk::label(int copy) const {
  const std::lock_guard lock(machine_->mutex);
  return state_->present.directory.label(copy).contents();
}

std::uint64_t Disk::used_bytes() const {
  const std::lock_guard lock(machine_->mutex);
  return state_->present.directory.allocated_bytes();
}

Activity Disk::activity() const {
  const std::lock_guard lock(machine_->mutex);
  return state_->activity;
}

void Disk::record_reads() {
  const std::lock_guard lock(machine_->mutex);
  state_->reads.emplace();
}

std::vector<Read> Disk::recorded_reads() const {
  const std::lock_guard lock(machine_->mutex);
  return state_->reads.value_or(std::vector<Read>{});
}

}  // namespace regenfs::member::simulated
