// For tests that spoil one block of one member while exactly k are there: a tree of small files,
// the blocks to try, and what the loss of each must and must not cost.
#pragma once

#include <regenfs/codec.h>

#include <compare>
#include <cstdint>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "fs/member/part.h"
#include "fs/store/interface/log.h"
#include "fs/util/bytes.h"

namespace regenfs::simulation {

inline constexpr int kSmallFiles = 5000;

// File `number`, from 0, is at this path and holds these 1,000 to 3,999 bytes. The saved volume in
// tests/format has the same files.
std::string small_file_path(int number);
std::string small_file_bytes(int number);

// 4 KiB of a shard.
struct ShardBlock {
  member::ShardId shard = 0;
  std::uint64_t offset = 0;

  auto operator<=>(const ShardBlock&) const = default;
};

// Works from the parts' geometry alone, and decodes nothing.
class BlockJudge {
 public:
  // `log` is sound and not encrypted. `shards` are those of `slot`, and `absent` are the slots that
  // will be away.
  BlockJudge(store::Log& log, const codec::Code& code,
             const std::map<member::ShardId, Bytes>& shards, int slot, std::set<int> absent);

  // All blocks if REGENFS_EVERY_BLOCK is set. Otherwise those with a header, a table or a commit's
  // root or record, and `others` more that are drawn by `seed`.
  std::set<ShardBlock> blocks_to_try(std::size_t others, std::uint64_t seed) const;
  // The blocks without which the code cannot give back some page or node of the metadata.
  const std::vector<ShardBlock>& metadata_blocks() const { return metadata_blocks_; }
  // The files with a byte that is in this block, or would have to be decoded with its help.
  std::set<int> files_at_risk(ShardBlock block) const;

 private:
  // The blocks of the slot that are needed to read bytes [from, to) of a frame's data.
  std::set<ShardBlock> blocks_needed(const member::PartHeader& frame, std::size_t from,
                                     std::size_t to) const;
  std::set<ShardBlock> blocks_needed(store::Piece piece) const;

  std::vector<int> data_ids_;
  int slot_;
  std::set<int> absent_;
  std::map<member::Position, member::PartHeader> frames_;
  std::vector<ShardBlock> all_blocks_;
  std::set<ShardBlock> structural_blocks_;
  std::vector<ShardBlock> metadata_blocks_;
  std::map<ShardBlock, std::set<int>> files_;
};

}  // namespace regenfs::simulation
