// What happens to members.
#include <fmt/format.h>

#include <algorithm>

#include "tests/simulation/harness/simulation.h"

namespace regenfs::simulation {
namespace {

using member::Probe;
using member::simulated::DiskCall;
using member::simulated::DiskFault;

// Returns what it did.
std::string damage_a_shard(Disk& disk, SeededRandom& random) {
  std::vector<member::ShardSize> shards = disk.shards();
  std::erase_if(shards, [](const auto& shard) { return shard.bytes < member::kPageBytes; });
  if (shards.empty()) return "nothing";
  const auto [shard, bytes] = random.one_in(2) ? shards.back() : random.pick(shards);
  const auto random_page = [&](std::uint64_t limit_bytes) {
    return random.below(limit_bytes / member::kPageBytes) * member::kPageBytes;
  };
  const std::uint64_t page = random_page(bytes);
  const char* what = nullptr;
  switch (random.below(6)) {
    case 0:
      disk.delete_shard(shard);
      return fmt::format("delete shard {}", shard);
    case 1:
      what = "cut";
      disk.truncate_shard(shard, page);
      break;
    case 2: {
      what = "misplace a page into";
      const member::ShardSize source = random.pick(shards);
      disk.misplace_page(source.shard, random_page(source.bytes), shard, page);
      break;
    }
    case 3:
      what = "fail reads of";
      disk.make_unreadable(shard, page);
      break;
    default:
      what = "flip a bit in";
      disk.flip_bit(shard, page + random.below(random.one_in(2) ? 200 : member::kPageBytes),
                    !random.one_in(4));
  }
  return fmt::format("{} shard {} at {}", what, shard, page);
}

}  // namespace

void Simulation::lose_member() {
  const bool faulty = random_.one_in(2);
  const std::optional<std::string> location =
      pick_victim(faulty ? Trouble::kFaulty : Trouble::kAway);
  if (!location) return;
  Disk disk = pool_.disks()[*location];
  if (faulty) {
    static constexpr std::array<std::pair<DiskCall, const char*>, 7> kOperations = {{
        {DiskCall::kRead, "read"},
        {DiskCall::kList, "list"},
        {DiskCall::kWrite, "write"},
        {DiskCall::kRemove, "remove"},
        {DiskCall::kSync, "sync"},
        {DiskCall::kSync, "sync"},
        {DiskCall::kWriteLabel, "label"},
    }};
    const auto [operation, name] = random_.pick(kOperations);
    const DiskFault fault{operation, random_.below(3), random_.one_in(2) ? 1 : DiskFault::kForever};
    note(fmt::format("{} fails {} after {} more{}", *location, name, fault.after,
                     fault.times == 1 ? ", once" : ""));
    disk.inject(fault);
  } else if (random_.one_in(3)) {
    note("wipe " + *location);
    disk.wipe(random_.one_in(2) ? Probe::Contents::kEmpty : Probe::Contents::kAbsent);
  } else {
    take_away(*location);
  }
}

void Simulation::damage_member() {
  const std::optional<std::string> location = pick_victim(Trouble::kDamaged);
  if (!location) return;
  Disk disk = pool_.disks()[*location];
  if (disk.contents() != Probe::Contents::kMember) return;
  if (const auto backup = model_.backups.extract(*location)) {
    note("restore an old copy of " + *location);
    disk.restore(backup.mapped());
    return;
  }
  if (random_.one_in(3)) {
    note("copy " + *location);
    model_.backups[*location] = disk.copy();
  }
  if (random_.one_in(6)) {
    const int copy = static_cast<int>(random_.below(member::kLabelCopies));
    note(fmt::format("ruin label {} of {}", copy, *location));
    disk.replace_label(copy, random_.bytes(random_.below(600)));
  } else {
    note(fmt::format("on {}, {}", *location, damage_a_shard(disk, random_)));
  }
}

std::optional<std::string> Simulation::pick_victim(Trouble trouble) {
  if (pool_.disks().crashed()) return {};
  const std::string location = random_.pick(pool_.locations());
  if (!model_.troubles.contains(location) && model_.troubles.size() >= model_.tolerance.reading) {
    return {};
  }
  add_trouble(location, trouble);
  return location;
}

void Simulation::add_trouble(const std::string& location, Trouble trouble) {
  Trouble& worst = model_.troubles.try_emplace(location, trouble).first->second;
  worst = std::max(worst, trouble);
}

void Simulation::take_away(const std::string& location) {
  add_trouble(location, Trouble::kAway);
  if (random_.one_in(3)) {
    note("unplug " + location);
    pool_.disks()[location].unplug();
  } else {
    note("hide " + location);
    pool_.disks()[location].hide(random_.one_in(2) ? Probe::Contents::kEmpty
                                                   : Probe::Contents::kAbsent);
  }
}

void Simulation::bring_all_back() {
  for (const auto& [location, trouble] : model_.troubles) {
    note("bring back " + location);
    pool_.disks()[location].bring_back();
  }
}

}  // namespace regenfs::simulation
