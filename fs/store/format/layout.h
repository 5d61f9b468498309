// A code on a list of members, and how large its frames and segments are made.
#pragma once

#include <regenfs/codec.h>

#include <memory>
#include <optional>
#include <vector>

#include "fs/store/format/label.h"
#include "fs/store/interface/options.h"

namespace regenfs::store {

struct Layout {
  LayoutRecord record;
  std::shared_ptr<const codec::Code> code;

  static std::shared_ptr<const Layout> make(std::uint32_t id,
                                            std::shared_ptr<const codec::Code> code,
                                            std::vector<int> members);
  // Throws kUnavailable unless this build makes the very code that was recorded.
  static std::shared_ptr<const Layout> load(const LayoutRecord& record);

  int member_at(int slot) const { return record.members[slot]; }
  std::optional<int> slot_of(int number) const;

  // The fewest members that may ever be written to, and how many are needed unless told otherwise.
  int least_quorum() const { return std::max(code->n() / 2 + 1, code->k()); }
  int quorum(std::optional<int> min_write_members) const;
  // Throws kUsage if `min_write_members` is out of range for it.
  void check_quorum(std::optional<int> min_write_members) const;

  // Whether a frame with this header can be one of its own.
  bool fits(const member::PartHeader& header) const;
};

// Choices for writing. A reader needs none of them, so they may differ from mount to mount.
struct Sizing {
  std::uint32_t symbol_bytes = 0;  // In a full frame.
  std::size_t frame_bytes = 0;     // What can be appended to a full frame.
  std::uint64_t shard_bytes = 0;   // A segment ends once it reaches this.
  double data_per_shard_byte = 0;  // In full frames.

  static Sizing choose(const codec::Code& code, std::uint64_t member_bytes, bool encrypted,
                       const StoreOptions& options);

  std::uint64_t data_bytes(std::uint64_t in_shard_bytes) const {
    return static_cast<std::uint64_t>(static_cast<double>(in_shard_bytes) * data_per_shard_byte);
  }
};

// The symbol size of a frame that holds `bytes`.
std::uint32_t symbol_bytes_for(const codec::Code& code, std::size_t bytes,
                               std::uint32_t full_symbol_bytes);

}  // namespace regenfs::store
