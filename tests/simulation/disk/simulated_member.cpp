// A member on a simulated disk. It gives what the interface promises and no more: sync() covers
// only what this object changed, and shards are listed in no useful order.
#include "tests/simulation/disk/simulated_member.h"

#include <algorithm>
#include <thread>
#include <utility>

#include "tests/simulation/disk/machine.h"

namespace regenfs::member::simulated {
namespace {

using Kind = MemberError::Kind;
using Lock = std::unique_lock<std::mutex>;

class SimulatedMember final : public Member {
 public:
  SimulatedMember(std::shared_ptr<Machine> machine, DiskState& disk)
      : machine_(std::move(machine)), disk_(disk) {
    const Lock lock(machine_->mutex);
    process_ = machine_->process;
  }
  ~SimulatedMember() override { unlock(); }

  Traits traits() const override { return {}; }

  Probe probe() override {
    const Lock lock = begin_call();
    Directory& found = disk_.present.directory;
    Probe probe{.contents = found.contents(), .identity = disk_.location, .capacity = measure()};
    for (int copy = 0; copy < kLabelCopies; ++copy) {
      probe.labels.at(copy) = found.label(copy).contents();
    }
    return probe;
  }

  void create() override {
    const Lock lock = begin_change();
    disk_.present.directory.make_member();
  }

  bool try_lock(bool exclusive) override {
    const Lock lock = begin_call();
    let_go();
    Place& place = disk_.present;
    if (place.directory.contents() != Probe::Contents::kMember) throw gone();
    if (place.holders > 0 && (exclusive || place.exclusive)) return false;
    ++place.holders;
    place.exclusive = exclusive;
    locked_id_ = place.id;
    return true;
  }

  void unlock() override {
    const Lock lock(machine_->mutex);
    let_go();
  }

  void check() override {
    const Lock lock = begin_call();
    directory();
  }

  Capacity capacity() override {
    const Lock lock = begin_call();
    return measure();
  }

  void write_label(int copy, ByteView bytes) override {
    {
      const Lock lock = begin_change();
      directory().label(1 - copy).sync();
      CachedFile& file = directory().label(copy);
      if (file.fitting_bytes(0, bytes.size(), measure().free_bytes) < bytes.size()) {
        throw failure(Kind::kNoSpace);
      }
      file.write(0, bytes);
      file.resize(bytes.size());
    }
    const Lock lock = begin_change();
    sync_or_forget(directory().label(copy), next_fault(DiskCall::kWriteLabel));
  }

  std::vector<ShardSize> list_shards(bool sizes) override {
    const Lock lock = begin_call();
    std::vector<ShardSize> shards = directory().list();
    if (const auto fault = next_fault(DiskCall::kList)) throw failure(*fault);
    std::reverse(shards.begin(), shards.end());
    if (!shards.empty()) std::swap(shards.front(), shards[shards.size() / 2]);
    for (ShardSize& shard : shards) shard.bytes = sizes ? shard.bytes : 0;
    return shards;
  }

  std::size_t read(ShardId shard, std::uint64_t offset, ByteSpan out) override {
    const Lock lock = begin_call();
    const CachedFile& file = existing(shard);
    if (const auto fault = next_fault(DiskCall::kRead)) throw failure(*fault);
    const auto [first, last] = unreadable_pages(shard, offset, out.size());
    if (first != last) throw failure(Kind::kIo);
    return count_read({shard, offset, file.read(offset, out)});
  }

  bool read_now(ShardId shard, std::uint64_t offset, ByteSpan out) override {
    const Lock lock(machine_->mutex);
    const bool troubled = disk_.hung || !disk_.faults.empty() || !disk_.unreadable_pages.empty();
    if (dead() || slow() || troubled || !attached()) return false;
    const CachedFile* file = directory().find(shard);
    if (file == nullptr || file->read(offset, out) < out.size()) return false;
    count_read({shard, offset, out.size()});
    return true;
  }

  void flush_shard(ShardId shard) override {
    const Lock lock = begin_change();
    CachedFile& file = existing(shard);
    const auto fault = next_fault(DiskCall::kSync);
    if (fault && written_.contains(shard)) sync_will_fail_ = true;
    sync_or_forget(file, fault);
    directory().sync_name(shard);
    file.drop_clean_pages();
  }

  void write(ShardId shard, std::uint64_t offset, std::span<const ByteView> pieces) override {
    Bytes bytes;
    for (const ByteView piece : pieces) bytes.insert(bytes.end(), piece.begin(), piece.end());
    const Lock lock = begin_change([&] {
      // A process can be killed between any two pages of a write.
      const std::size_t wanted = machine_->random.below(bytes.size() / kPageBytes + 1) * kPageBytes;
      if (attached() && wanted > 0) write_what_fits(shard, offset, ByteView(bytes).first(wanted));
    });
    if (deleted()) return;
    const auto fault = next_fault(DiskCall::kWrite);
    const std::size_t wanted = fault ? machine_->random.below(bytes.size() + 1) : bytes.size();
    if (!write_what_fits(shard, offset, ByteView(bytes).first(wanted)))
      throw failure(Kind::kNoSpace);
    if (fault) throw failure(*fault);
  }

  void resize(ShardId shard, std::uint64_t bytes) override {
    const Lock lock = begin_change();
    if (deleted()) return;
    if (const auto fault = next_fault(DiskCall::kWrite)) throw failure(*fault);
    open_to_write(shard).resize(bytes);
  }

  void remove(ShardId shard) override {
    const Lock lock = begin_change();
    if (deleted()) return;
    if (const auto fault = next_fault(DiskCall::kRemove)) throw failure(*fault);
    if (directory().find(shard) != nullptr) ++disk_.activity.removals;
    directory().remove(shard);
    written_.erase(shard);
    named_.insert(shard);
    const auto [first, last] = unreadable_pages(shard, 0, kMaxShardBytes);
    disk_.unreadable_pages.erase(first, last);
  }

  void rename(ShardId from, ShardId to) override {
    const Lock lock = begin_change();
    existing(from);
    if (const auto fault = next_fault(DiskCall::kRename)) throw failure(*fault);
    if (from == to) return;
    ++disk_.activity.renames;
    directory().rename(from, to);
    written_.erase(to);
    if (written_.erase(from) > 0) written_.insert(to);
    named_.insert({from, to});
    const auto [first_replaced, last_replaced] = unreadable_pages(to, 0, kMaxShardBytes);
    disk_.unreadable_pages.erase(first_replaced, last_replaced);
    const auto [first, last] = unreadable_pages(from, 0, kMaxShardBytes);
    const std::vector<Position> moved(first, last);
    disk_.unreadable_pages.erase(first, last);
    for (const Position& page : moved) disk_.unreadable_pages.insert({to, page.offset});
  }

  void sync() override {
    const Lock lock = begin_change();
    Directory& synced = directory();
    const bool failing = next_fault(DiskCall::kSync).has_value();
    for (const ShardId shard : std::exchange(written_, {})) {
      CachedFile* file = synced.find(shard);
      if (file == nullptr) throw MemberError(Kind::kGone, "a shard was deleted while in use");
      if (failing) {
        synced.fail_sync(*file, machine_->random);
      } else {
        file->sync();
      }
    }
    if (std::exchange(sync_will_fail_, false) || failing) throw failure(Kind::kIo);
    for (const ShardId shard : std::exchange(named_, {})) synced.sync_name(shard);
    // A server of the first release does not sync an earlier process's names, but never renames.
    if (!std::exchange(has_synced_, true)) synced.sync_renames();
  }

 private:
  static MemberError failure(Kind kind) {
    return {kind, kind == Kind::kNoSpace ? "No space left on device" : "Input/output error"};
  }
  static MemberError gone() { return {Kind::kGone, "the directory is gone"}; }

  bool dead() const { return machine_->crashed || process_ != machine_->process; }
  bool attached() const { return locked_id_ == disk_.present.id; }
  bool deleted() const {
    return locked_id_ && !attached() && !(disk_.hidden && locked_id_ == disk_.hidden->id);
  }
  bool slow() const { return disk_.delay.count() > 0; }

  // Takes as long as the disk would, then gives the lock to a member that is alive.
  Lock begin_call() {
    Lock lock(machine_->mutex);
    if (slow()) {
      const std::chrono::microseconds delay = disk_.delay;
      lock.unlock();
      std::this_thread::sleep_for(delay);
      lock.lock();
    }
    ++disk_.hung_calls;
    machine_->woken.wait(lock, [&] { return !disk_.hung || dead(); });
    --disk_.hung_calls;
    if (dead()) throw crash();
    return lock;
  }

  Lock begin_change(const std::function<void()>& before_crash = {}) {
    Lock lock = begin_call();
    if (const std::function<void()> observer = machine_->observer) {
      lock.unlock();
      observer();
      lock.lock();
    }
    if (!dead() && machine_->crash_at_change == machine_->changes) {
      if (before_crash) before_crash();
      machine_->crashed = true;
    }
    if (dead()) throw crash();
    ++machine_->changes;
    ++disk_.activity.changes;
    return lock;
  }

  static MemberError crash() { return {Kind::kUnreachable, "the simulated machine has crashed"}; }

  std::optional<Kind> next_fault(DiskCall operation) {
    std::optional<Kind> kind;
    for (DiskFault& fault : disk_.faults) {
      if (fault.operation != operation) continue;
      if (fault.after > 0) {
        --fault.after;
      } else {
        --fault.times;
        kind = fault.kind;
      }
    }
    std::erase_if(disk_.faults, [](const DiskFault& fault) { return fault.times == 0; });
    if (kind) ++disk_.activity.faults;
    return kind;
  }

  Directory& directory() {
    if (!attached()) throw gone();
    return disk_.present.directory;
  }

  CachedFile& existing(ShardId shard) {
    CachedFile* file = directory().find(shard);
    if (file == nullptr) throw MemberError(Kind::kNoShard, "the shard is missing");
    return *file;
  }

  CachedFile& open_to_write(ShardId shard) {
    named_.insert(shard);
    written_.insert(shard);
    return directory().find_or_make(shard);
  }

  // Returns whether that was all.
  bool write_what_fits(ShardId shard, std::uint64_t offset, ByteView bytes) {
    CachedFile& file = open_to_write(shard);
    const std::size_t done = file.fitting_bytes(offset, bytes.size(), measure().free_bytes);
    file.write(offset, bytes.first(done));
    disk_.activity.written_bytes += done;
    const auto [first, last] = unreadable_pages(shard, offset, done);
    disk_.unreadable_pages.erase(first, last);
    return done == bytes.size();
  }

  void sync_file(CachedFile& file, std::optional<Kind> fault) {
    if (fault) {
      directory().fail_sync(file, machine_->random);
      throw failure(*fault);
    }
    file.sync();
  }

  // As a local member does, it empties the cache of a file that it failed to flush.
  void sync_or_forget(CachedFile& file, std::optional<Kind> fault) {
    try {
      sync_file(file, fault);
    } catch (const MemberError&) {
      file.drop_clean_pages();
      throw;
    }
  }

  using PageRange = std::pair<std::set<Position>::iterator, std::set<Position>::iterator>;
  PageRange unreadable_pages(ShardId shard, std::uint64_t offset, std::uint64_t bytes) const {
    return {disk_.unreadable_pages.lower_bound({shard, offset - offset % kPageBytes}),
            disk_.unreadable_pages.lower_bound({shard, offset + bytes})};
  }

  std::size_t count_read(const Read& read) {
    ++disk_.activity.reads;
    disk_.activity.read_bytes += read.bytes;
    if (disk_.reads) disk_.reads->push_back(read);
    return read.bytes;
  }

  Capacity measure() const {
    std::uint64_t used_bytes = 0;
    for (const auto& [location, disk] : machine_->disks) {
      if (disk.filesystem != disk_.filesystem) continue;
      used_bytes += disk.present.directory.allocated_bytes();
    }
    const std::uint64_t total_bytes = machine_->filesystem_bytes.at(disk_.filesystem);
    return {.total_bytes = total_bytes,
            .free_bytes = total_bytes - std::min(total_bytes, used_bytes),
            .filesystem = disk_.filesystem};
  }

  void let_go() {
    if (process_ == machine_->process) {
      if (attached()) --disk_.present.holders;
      if (disk_.hidden && locked_id_ == disk_.hidden->id) --disk_.hidden->holders;
    }
    locked_id_.reset();
  }

  const std::shared_ptr<Machine> machine_;
  DiskState& disk_;
  std::uint64_t process_ = 0;
  std::optional<std::uint64_t> locked_id_;
  std::set<ShardId> written_;  // Since the last sync, as is the next.
  std::set<ShardId> named_;
  bool has_synced_ = false;
  bool sync_will_fail_ = false;  // A failed flush lost some of this object's writes.
};

}  // namespace

std::shared_ptr<Member> make_simulated_member(std::shared_ptr<Machine> machine, DiskState& disk) {
  return std::make_shared<SimulatedMember>(std::move(machine), disk);
}

}  // namespace regenfs::member::simulated
