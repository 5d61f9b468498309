#include "tests/simulation/harness/shard_survey.h"

#include <fmt/format.h>

#include <optional>
#include <set>

namespace regenfs::simulation {
namespace {

struct IntactStart {
  std::uint64_t bytes = 0;
  int slot = -1;
  std::size_t n = 0;
};

bool is_intact(const member::PartHeader& header, int slot, ByteView shard) {
  const member::PartShape shape = header.shape();
  if (shape.end_offset() > shard.size() || slot >= std::ssize(header.digests)) return false;
  const ByteView table = shard.subspan(shape.table_offset(), shape.table_bytes());
  return member::table_digest(table) == header.digests[slot] &&
         shape.check_blocks(slot, 0, shard.subspan(shape.body_offset(), shape.body_bytes()),
                            table.data());
}

IntactStart intact_start(member::ShardId name, ByteView shard) {
  IntactStart start{.slot = member::slot_in_name(name).value_or(-1)};
  while (const auto header = member::PartHeader::parse(shard.subspan(start.bytes))) {
    if (header->position != member::Position{member::segment_of(name), start.bytes}) break;
    start.n = header->digests.size();
    for (int slot = 0; start.slot < 0 && slot < std::ssize(header->digests); ++slot) {
      if (is_intact(*header, slot, shard)) start.slot = slot;
    }
    if (start.slot < 0 || !is_intact(*header, start.slot, shard)) break;
    start.bytes = header->shape().end_offset();
  }
  return start;
}

}  // namespace

ShardsBySegment survey(const DiskSet& disks, const std::vector<std::string>& locations) {
  ShardsBySegment found;
  for (const std::string& location : locations) {
    for (const member::ShardSize& entry : disks[location].shards()) {
      if (member::is_temporary(entry.shard)) continue;
      found[member::segment_of(entry.shard)].push_back({location, entry.shard});
    }
  }
  return found;
}

std::string flaw_of_segment(const DiskSet& disks, const std::vector<FoundShard>& shards,
                            std::uint64_t bytes) {
  std::size_t n = 0;
  std::set<int> slots;
  std::set<std::string> holders;
  std::string all;
  for (const FoundShard& shard : shards) {
    const IntactStart start = intact_start(shard.name, disks[shard.location].shard(shard.name));
    all += fmt::format(" {}:{}:{}", shard.location, start.slot, start.bytes);
    if (start.bytes < bytes) continue;
    n = start.n;
    slots.insert(start.slot);
    holders.insert(shard.location);
  }
  if (n > 0 && slots.size() == n && holders.size() >= n) return "";
  return fmt::format("only {} intact slots of {} bytes (member:slot:bytes{})", slots.size(), bytes,
                     all);
}

}  // namespace regenfs::simulation
