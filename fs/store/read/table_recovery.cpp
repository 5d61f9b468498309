#include "fs/store/read/table_recovery.h"

#include <algorithm>
#include <array>
#include <bit>
#include <vector>

namespace regenfs::store {
namespace {

using member::kChecksumBytes;
using member::table_digest;

// Where the stored and the computed checksum of a block differ, either may be the right one. Every
// choice is tried for up to this many blocks.
constexpr std::size_t kMaxOpenChoices = 10;

std::uint32_t entry_of(ByteView table, std::size_t block) {
  return load_little_endian<std::uint32_t>(&table[block * kChecksumBytes]);
}

void set_entry(Bytes& table, std::size_t block, std::uint32_t entry) {
  store_little_endian(entry, &table[block * kChecksumBytes]);
}

// Finds the first entry that gives the table this digest, if there is one. The digest is a CRC, so
// each bit of the entry flips a fixed set of its bits, and the entry follows by elimination. That
// uses up 32 of the digest's 64 bits. The other 32 check the table as well as a block is checked.
bool solve_first_entry(Bytes& table, std::uint64_t digest) {
  struct Equation {
    std::uint64_t digest_bits = 0;
    std::uint32_t entry_bits = 0;
  };
  std::array<Equation, 64> by_top_bit{};
  const auto reduce = [&](Equation equation) {
    while (equation.digest_bits != 0) {
      const Equation& pivot = by_top_bit[std::bit_width(equation.digest_bits) - 1];
      if (pivot.digest_bits == 0) break;
      equation.digest_bits ^= pivot.digest_bits;
      equation.entry_bits ^= pivot.entry_bits;
    }
    return equation;
  };
  set_entry(table, 0, 0);
  const std::uint64_t with_zero = table_digest(table);
  for (std::uint32_t bit = 1; bit != 0; bit <<= 1) {
    set_entry(table, 0, bit);
    const Equation equation = reduce({table_digest(table) ^ with_zero, bit});
    if (equation.digest_bits != 0) by_top_bit[std::bit_width(equation.digest_bits) - 1] = equation;
  }
  const Equation solution = reduce({digest ^ with_zero, 0});
  set_entry(table, 0, solution.entry_bits);
  return solution.digest_bits == 0;
}

// Takes the computed entries in each page of the disk where most entries disagree, since that page
// was probably destroyed. Elsewhere it keeps the stored entries, and blames the body.
Bytes merge_by_page(const member::PartShape& shape, ByteView stored, ByteView computed) {
  Bytes table(stored.begin(), stored.end());
  for (std::size_t first = 0, end = 0; first < shape.blocks(); first = end) {
    const std::size_t page_end =
        round_up(shape.header_bytes() + first * kChecksumBytes + 1, member::kPageBytes);
    end = std::min(shape.blocks(), (page_end - shape.header_bytes()) / kChecksumBytes);
    std::size_t differing = 0;
    for (std::size_t block = first; block < end; ++block) {
      differing += entry_of(stored, block) != entry_of(computed, block) ? 1 : 0;
    }
    if (2 * differing <= end - first) continue;
    for (std::size_t block = first; block < end; ++block) {
      set_entry(table, block, entry_of(computed, block));
    }
  }
  return table;
}

}  // namespace

std::optional<Bytes> recover_table(const member::PartHeader& header, int slot,
                                   ByteView stored_table, ByteView body) {
  const member::PartShape shape = header.shape();
  const std::uint64_t digest = header.digests[slot];
  Bytes computed(shape.table_bytes());
  shape.sum_blocks(slot, 0, body, computed.data());
  if (table_digest(computed) == digest) return computed;

  std::vector<std::size_t> differing;
  for (std::size_t block = 0; block < shape.blocks(); ++block) {
    if (entry_of(stored_table, block) != entry_of(computed, block)) differing.push_back(block);
  }
  if (differing.size() <= kMaxOpenChoices) {
    Bytes table = computed;
    for (unsigned choice = 1; choice < 1U << differing.size(); ++choice) {
      for (std::size_t i = 0; i < differing.size(); ++i) {
        const ByteView source = (choice >> i & 1) != 0 ? stored_table : ByteView(computed);
        set_entry(table, differing[i], entry_of(source, differing[i]));
      }
      if (table_digest(table) == digest) return table;
    }
  }

  Bytes merged = merge_by_page(shape, stored_table, computed);
  if (table_digest(merged) == digest) return merged;
  // In a small frame the first block shares a page with the table, so one bad page takes both.
  if (solve_first_entry(merged, digest)) return merged;
  if (solve_first_entry(computed, digest)) return computed;
  return std::nullopt;
}

}  // namespace regenfs::store
