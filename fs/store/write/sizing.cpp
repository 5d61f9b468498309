#include "fs/store/write/sizing.h"

#include <algorithm>
#include <cmath>

#include "fs/store/crypto/cipher.h"

namespace regenfs::store {

using member::kBlockBytes;

Sizing Sizing::choose(const codec::Code& code, std::uint64_t member_bytes, bool encrypted,
                      const StoreOptions& options) {
  constexpr std::uint64_t kMiB = std::uint64_t{1} << 20;
  // Collection keeps a few segments in reserve, which favours small ones. A commit lists them all,
  // which favours large ones.
  const auto balanced = static_cast<std::uint64_t>(128 * std::sqrt(member_bytes));
  Sizing sizing;
  sizing.shard_bytes = options.shard_bytes != 0
                           ? options.shard_bytes
                           : std::min(member_bytes / 64, std::max(64 * kMiB, balanced));
  const std::uint64_t alpha = code.alpha();
  const std::uint64_t largest =
      std::min({kMiB, 36 * kMiB / (alpha * code.n()), sizing.shard_bytes / (2 * alpha)});
  sizing.symbol_bytes = options.symbol_bytes != 0
                            ? options.symbol_bytes
                            : std::max(kBlockBytes, largest / kBlockBytes * kBlockBytes);
  const std::size_t stored_bytes = std::size_t{sizing.symbol_bytes} * code.data_symbols();
  sizing.frame_bytes = encrypted ? Cipher::plain_bytes(stored_bytes) : stored_bytes;
  const member::PartShape full{.n = static_cast<std::uint32_t>(code.n()),
                               .alpha = static_cast<std::uint32_t>(alpha),
                               .symbol_bytes = sizing.symbol_bytes};
  sizing.shard_bytes = round_up(std::max<std::uint64_t>(sizing.shard_bytes, 1), full.part_bytes());
  sizing.data_per_shard_byte =
      static_cast<double>(sizing.frame_bytes) / static_cast<double>(full.part_bytes());
  return sizing;
}

std::uint32_t symbol_bytes_for(const codec::Code& code, std::size_t bytes,
                               std::uint32_t full_symbol_bytes) {
  const std::size_t symbols = code.data_symbols();
  const std::size_t least = std::max<std::size_t>(1, (bytes + symbols - 1) / symbols);
  // Whole blocks where the padding is slight, and otherwise what suits the kernels.
  if (least >= 16 * kBlockBytes) return round_up(least, kBlockBytes);
  if (least <= full_symbol_bytes && least >= full_symbol_bytes - full_symbol_bytes / 16) {
    return full_symbol_bytes;
  }
  return round_up(least, symbols <= 256 || least >= 1024 ? 64 : 8);
}

}  // namespace regenfs::store
