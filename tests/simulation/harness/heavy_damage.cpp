#include "tests/simulation/harness/heavy_damage.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>

namespace regenfs::simulation {
namespace {

using member::kPageBytes;
using member::PartHeader;

class Vandal {
 public:
  Vandal(const BuiltVolume& built, SimulatedPool& pool, SeededRandom& random)
      : built_(built), pool_(pool), random_(random), usable_(pool.locations()) {
    for (const PartHeader& frame : built.frames) {
      if (frame.commit) commits_.push_back(&frame);
    }
  }

  HeavyDamage run() {
    static constexpr std::array kBlows = {
        &Vandal::spoil_block,    &Vandal::spoil_block,    &Vandal::spoil_header,
        &Vandal::spoil_frame,    &Vandal::spoil_shard,    &Vandal::spoil_metadata,
        &Vandal::spoil_metadata, &Vandal::spoil_metadata, &Vandal::spoil_last_commits};
    const bool stale = random_.one_in(10);
    if (stale) make_members_stale();
    if (!stale && random_.one_in(3)) wipe_members();
    const std::uint64_t least = stale ? 0 : 1;
    for (auto blows = random_.between(least, random_.one_in(4) ? 8 : 2); blows > 0; --blows) {
      (this->*random_.pick(kBlows))();
    }
    return damage_;
  }

 private:
  void note(const std::string& text) { damage_.description += "\n  " + text; }

  std::string take_any(std::vector<std::string>& locations) {
    std::swap(random_.pick(locations), locations.back());
    std::string location = std::move(locations.back());
    locations.pop_back();
    return location;
  }

  // Enough members that too few are left to decode, and sometimes more.
  std::vector<Disk> victims() {
    std::vector<std::string> rest = usable_;
    const std::size_t spared =
        random_.one_in(3) ? random_.below(built_.least_k) : built_.least_k - 1;
    std::vector<Disk> disks;
    while (rest.size() > spared) disks.push_back(pool_.disks()[take_any(rest)]);
    return disks;
  }

  static std::uint64_t size_of(const Disk& disk, member::ShardId id) {
    for (const member::ShardSize& shard : disk.shards()) {
      if (shard.shard == id) return shard.bytes;
    }
    return 0;
  }

  void note_hit(member::Position end) {
    if (end > commits_.back()->position) damage_.may_hit_last_commit = true;
  }

  void overwrite(const char* what, member::ShardId shard, std::uint64_t from, std::uint64_t to) {
    const std::vector<Disk> disks = victims();
    note(fmt::format("{} at {:x}:{}+{} on {} members", what, shard, from, to - from, disks.size()));
    note_hit({shard, to});
    const bool zeros = random_.one_in(2);
    for (Disk disk : disks) {
      const std::uint64_t end = std::min(to, size_of(disk, shard));
      if (from < end) {
        disk.overwrite(shard, from, zeros ? Bytes(end - from) : random_.bytes(end - from));
      }
    }
  }

  void spoil_block_of(const PartHeader& frame) {
    const member::PartShape shape = frame.shape();
    const std::uint64_t from = shape.body_offset() + random_.below(shape.blocks()) * kPageBytes;
    overwrite("a block", frame.position.segment, from,
              std::min(from + kPageBytes, shape.end_offset()));
  }

  void spoil_whole(const PartHeader& frame) {
    overwrite("a frame", frame.position.segment, frame.position.offset, frame.shape().end_offset());
  }

  void spoil_block() { spoil_block_of(random_.pick(built_.frames)); }
  void spoil_frame() { spoil_whole(random_.pick(built_.frames)); }

  void spoil_header() {
    const PartHeader& frame = random_.pick(built_.frames);
    overwrite(
        "a header", frame.position.segment, frame.position.offset,
        random_.one_in(2) ? frame.shape().table_offset() : frame.position.offset + kPageBytes);
  }

  void spoil_shard() {
    const member::Position from = random_.pick(built_.frames).position;
    const bool cut = random_.one_in(2);
    note(fmt::format("shard {:x} is {}", from.segment,
                     cut ? fmt::format("cut at {}", from.offset) : "deleted"));
    note_hit({from.segment, UINT64_MAX});
    for (Disk disk : victims()) {
      if (size_of(disk, from.segment) <= from.offset) continue;
      if (cut) {
        disk.truncate_shard(from.segment, from.offset);
      } else {
        disk.delete_shard(from.segment);
      }
    }
  }

  void spoil_metadata() {
    const BuiltVolume::MetadataPlace& place = random_.pick(built_.metadata);
    for (const store::Address address : {place.original, place.copy}) {
      const member::Position position{address.segment, (address.position >> 32) * kPageBytes};
      const auto frame = std::ranges::find(built_.frames, position, &PartHeader::position);
      if (frame != built_.frames.end()) spoil_whole(*frame);
    }
  }

  void spoil_last_commits() {
    const std::size_t count = std::min<std::size_t>(commits_.size(), random_.between(1, 4));
    for (const PartHeader* commit : std::span(commits_).last(count)) {
      if (random_.one_in(2)) {
        spoil_whole(*commit);
      } else {
        spoil_block_of(*commit);
      }
    }
  }

  void wipe_members() {
    // During a reshape the last member is in one layout only, so it does not count.
    const std::size_t in_all_layouts = built_.old_images.size();
    for (auto count = random_.between(1, built_.most_lost);
         count > 0 && in_all_layouts > built_.most_k + wiped_; --count, ++wiped_) {
      const std::string location = take_any(usable_);
      note(location + " is wiped");
      pool_.disks()[location].wipe();
    }
  }

  // So many members are put back from old copies that the rest are too few.
  void make_members_stale() {
    std::vector<std::string> rest;
    for (const auto& [location, image] : built_.old_images) rest.push_back(location);
    const std::size_t spared = random_.between(1, built_.least_k - 1);
    while (rest.size() > spared) {
      const std::string location = take_any(rest);
      note(location + " is put back from an old copy");
      pool_.disks()[location].restore(built_.old_images.at(location));
    }
    damage_.may_hit_last_commit = true;
  }

  const BuiltVolume& built_;
  SimulatedPool& pool_;
  SeededRandom& random_;
  std::vector<std::string> usable_;  // The members that are not wiped.
  std::size_t wiped_ = 0;
  std::vector<const PartHeader*> commits_;
  HeavyDamage damage_;
};

}  // namespace

HeavyDamage damage_heavily(const BuiltVolume& built, SimulatedPool& pool, SeededRandom& random) {
  return Vandal(built, pool, random).run();
}

}  // namespace regenfs::simulation
