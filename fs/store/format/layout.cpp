#include "fs/store/format/layout.h"

#include <fmt/core.h>

#include <cmath>

#include "fs/store/crypto/cipher.h"

namespace regenfs::store {
namespace {

using member::kBlockBytes;

constexpr std::uint64_t kMiB = std::uint64_t{1} << 20;

// Hashes the places of the data and all other symbols of one fixed codeword.
Digest digest_of(const codec::Code& code) {
  constexpr std::size_t kSymbolBytes = 16;
  const std::shared_ptr<const codec::Plan> plan = code.encode_plan();
  Bytes word(kSymbolBytes * code.n() * code.alpha());
  ByteWriter out;
  std::vector<const std::uint8_t*> inputs;
  std::uint32_t state = 1;
  for (const int id : code.data_ids()) {
    out.u32(id);
    inputs.push_back(&word[id * kSymbolBytes]);
    for (std::size_t i = 0; i < kSymbolBytes; ++i) {
      state = state * 69069 + 1;
      word[id * kSymbolBytes + i] = state >> 24;
    }
  }
  std::vector<std::uint8_t*> outputs;
  for (const int id : plan->outputs()) outputs.push_back(&word[id * kSymbolBytes]);
  plan->run(inputs, outputs, kSymbolBytes);
  out.raw(word);
  return sha256(out.bytes());
}

}  // namespace

std::shared_ptr<const Layout> Layout::make(std::uint32_t id,
                                           std::shared_ptr<const codec::Code> code,
                                           std::vector<int> members) {
  LayoutRecord record{id, code->definition(), digest_of(*code), std::move(members)};
  return std::make_shared<Layout>(Layout{std::move(record), std::move(code)});
}

std::shared_ptr<const Layout> Layout::load(const LayoutRecord& record) {
  std::shared_ptr<const codec::Code> code;
  try {
    code = codec::Code::from_definition(record.definition);
  } catch (const codec::CodeError& error) {
    throw StoreError(StoreError::Kind::kUnavailable,
                     fmt::format("this regenfs cannot build the volume's code ({}); install a "
                                 "later release",
                                 error.what()));
  }
  if (std::cmp_not_equal(code->n(), record.members.size()) || digest_of(*code) != record.digest) {
    throw StoreError(StoreError::Kind::kUnavailable,
                     fmt::format("this regenfs builds {} differently from the one that wrote the "
                                 "volume, and would misread it; use that release",
                                 code->spec()));
  }
  return std::make_shared<Layout>(Layout{record, std::move(code)});
}

std::optional<int> Layout::slot_of(int number) const {
  const auto found = std::ranges::find(record.members, number);
  if (found == record.members.end()) return std::nullopt;
  return static_cast<int>(found - record.members.begin());
}

int Layout::quorum(std::optional<int> min_write_members) const {
  const int usual = code->n() - code->k() >= 2 ? code->k() + 1 : code->k();
  return std::clamp(min_write_members.value_or(usual), least_quorum(), code->n());
}

void Layout::check_quorum(std::optional<int> min_write_members) const {
  if (min_write_members && *min_write_members != quorum(min_write_members)) {
    throw StoreError(StoreError::Kind::kUsage,
                     fmt::format("min_write_members is {}, but for {} it must be from {} (at "
                                 "least k, and a majority) to {}",
                                 *min_write_members, code->spec(), least_quorum(), code->n()));
  }
}

bool Layout::fits(const member::PartHeader& header) const {
  return header.layout == record.id && header.digests.size() == record.members.size() &&
         std::cmp_equal(header.alpha, code->alpha()) &&
         std::uint64_t{header.user_bytes} + header.record_bytes <=
             std::uint64_t{header.symbol_bytes} * code->data_symbols();
}

Sizing Sizing::choose(const codec::Code& code, std::uint64_t member_bytes, bool encrypted,
                      const StoreOptions& options) {
  // Small enough that a few segments are a small reserve, yet few enough to list in a commit.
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
