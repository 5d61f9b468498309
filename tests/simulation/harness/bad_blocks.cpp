#include "tests/simulation/harness/bad_blocks.h"

#include <algorithm>
#include <cstdlib>
#include <random>
#include <utility>

#include "fs/tree/tree.h"

namespace regenfs::simulation {

std::string small_file_path(int number) {
  return "d" + std::to_string(number / 100) + "/" + std::to_string(number);
}

std::string small_file_bytes(int number) {
  std::string bytes = std::to_string(number);
  bytes.resize(static_cast<std::size_t>(1000 + number * 37 % 3000),
               static_cast<char>('a' + number % 26));
  return bytes;
}

BlockJudge::BlockJudge(store::Log& log, const codec::Code& code,
                       const std::map<member::ShardId, Bytes>& shards, int slot,
                       std::set<int> absent)
    : data_ids_(code.data_ids()), slot_(slot), absent_(std::move(absent)) {
  for (const auto& [id, bytes] : shards) {
    for (std::uint64_t offset = 0; offset < bytes.size();) {
      const member::PartHeader frame =
          member::PartHeader::parse(ByteView(bytes).subspan(offset)).value();
      frames_.emplace(frame.position, frame);
      const member::PartShape shape = frame.shape();
      for (; offset < shape.end_offset(); offset += member::kPageBytes) {
        all_blocks_.push_back({id, offset});
        if (offset < shape.body_offset()) structural_blocks_.insert({id, offset});
      }
      if (frame.commit) {
        structural_blocks_.merge(blocks_needed(frame, frame.user_bytes - 1,
                                               std::size_t{frame.user_bytes} + frame.record_bytes));
      }
    }
  }

  tree::Tree tree(log);
  for (const tree::Entry& entry : tree.entries().after_entry({}, SIZE_MAX)) {
    for (const tree::Extent& extent : tree.extents().within(entry.child, 0, INT64_MAX)) {
      for (const ShardBlock block : blocks_needed({extent.address, extent.bytes})) {
        files_[block].insert(std::stoi(entry.name));
      }
    }
  }
  std::set<ShardBlock> metadata;
  for (const tree::Original& original :
       tree.pages().map().stored_at([](store::Address) { return true; })) {
    metadata.merge(blocks_needed({original.address, tree::kPageBytes}));
  }
  metadata_blocks_.assign(metadata.begin(), metadata.end());
}

std::set<ShardBlock> BlockJudge::blocks_to_try(std::size_t others, std::uint64_t seed) const {
  if (std::getenv("REGENFS_EVERY_BLOCK") != nullptr) {
    return {all_blocks_.begin(), all_blocks_.end()};
  }
  std::set<ShardBlock> blocks = structural_blocks_;
  std::mt19937_64 random(seed);
  for (std::size_t draw = 0; draw < others; ++draw) {
    // Metadata is a small share of the blocks, and gets half of the draws.
    const std::vector<ShardBlock>& from = draw % 2 == 0 ? all_blocks_ : metadata_blocks_;
    blocks.insert(from.at(random() % from.size()));
  }
  return blocks;
}

std::set<int> BlockJudge::files_at_risk(ShardBlock block) const {
  const auto found = files_.find(block);
  return found == files_.end() ? std::set<int>{} : found->second;
}

std::set<ShardBlock> BlockJudge::blocks_needed(const member::PartHeader& frame, std::size_t from,
                                               std::size_t to) const {
  const member::PartShape shape = frame.shape();
  std::set<ShardBlock> blocks;
  // A checksum vouches for a whole block of the body, which may lie in two blocks of the shard.
  const auto need = [&](std::size_t symbol, std::size_t first, std::size_t last) {
    first = (symbol * shape.symbol_bytes + first) / member::kBlockBytes * member::kBlockBytes;
    last = std::min<std::size_t>(round_up(symbol * shape.symbol_bytes + last, member::kBlockBytes),
                                 shape.body_bytes());
    for (std::uint64_t page = (shape.body_offset() + first) / member::kPageBytes;
         page * member::kPageBytes < shape.body_offset() + last; ++page) {
      blocks.insert({frame.position.segment, page * member::kPageBytes});
    }
  };
  const int alpha = static_cast<int>(shape.alpha);
  while (from < to) {
    const int id = data_ids_.at(from / shape.symbol_bytes);
    const std::size_t first = from % shape.symbol_bytes;
    const std::size_t last = std::min<std::size_t>(shape.symbol_bytes, first + (to - from));
    from += last - first;
    if (id / alpha == slot_) need(static_cast<std::size_t>(id % alpha), first, last);
    if (!absent_.contains(id / alpha)) continue;
    for (std::size_t symbol = 0; symbol < shape.alpha; ++symbol) need(symbol, first, last);
  }
  return blocks;
}

std::set<ShardBlock> BlockJudge::blocks_needed(store::Piece piece) const {
  const std::uint64_t frame_offset = (piece.address.position >> 32) * member::kPageBytes;
  const std::size_t from = piece.address.position & UINT32_MAX;
  return blocks_needed(frames_.at({piece.address.segment, frame_offset}), from, from + piece.bytes);
}

}  // namespace regenfs::simulation
