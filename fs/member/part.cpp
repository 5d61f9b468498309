#include "fs/member/part.h"

#include <isa-l/crc.h>
#include <isa-l/crc64.h>

namespace regenfs::member {
namespace {

constexpr std::uint32_t kMagic = 0x50464752;  // "RGFP"
constexpr std::uint16_t kCommitFlag = 1;

// CRC-32C from the register value `seed`, with no final inversion.
std::uint32_t crc32c(std::uint32_t seed, ByteView bytes) {
  return crc32_iscsi(const_cast<std::uint8_t*>(bytes.data()), static_cast<int>(bytes.size()), seed);
}

// The seed is never 0, so a stretch of zeros does not pass as a block with its checksum.
std::uint32_t block_seed(const PartShape& shape, int slot, std::size_t block) {
  std::uint64_t mixed = shape.salt + shape.offset + (std::uint64_t{1} << 56) * slot +
                        0x9e3779b97f4a7c15 * (block + 1);
  mixed = (mixed ^ (mixed >> 32)) * 0xd6e8feb86659fd93;
  mixed = (mixed ^ (mixed >> 32)) * 0xd6e8feb86659fd93;
  return static_cast<std::uint32_t>(mixed >> 32) | 1;
}

ByteView block_at(ByteView bytes, std::size_t index) {
  const ByteView rest = bytes.subspan(index * kBlockBytes);
  return rest.first(std::min(rest.size(), kBlockBytes));
}

}  // namespace

bool PartShape::valid() const {
  return offset % kPageBytes == 0 && offset < kMaxShardBytes && n >= 1 && n <= kMaxSlots &&
         alpha >= 1 && symbol_bytes >= 1 &&
         std::uint64_t{alpha} * symbol_bytes <= kMaxFrameBytes / n;
}

void PartShape::sum_blocks(int slot, std::size_t first_block, ByteView bytes,
                           std::uint8_t* entries) const {
  for (std::size_t i = 0; i * kBlockBytes < bytes.size(); ++i) {
    store_little_endian(crc32c(block_seed(*this, slot, first_block + i), block_at(bytes, i)),
                        entries + i * kChecksumBytes);
  }
}

bool PartShape::check_blocks(int slot, std::size_t first_block, ByteView bytes,
                             const std::uint8_t* entries) const {
  for (std::size_t i = 0; i * kBlockBytes < bytes.size(); ++i) {
    if (crc32c(block_seed(*this, slot, first_block + i), block_at(bytes, i)) !=
        load_little_endian<std::uint32_t>(entries + i * kChecksumBytes)) {
      return false;
    }
  }
  return true;
}

PartShape PartHeader::shape() const {
  return {position.offset, static_cast<std::uint32_t>(digests.size()), alpha, symbol_bytes,
          load_little_endian<std::uint64_t>(nonce.data())};
}

Bytes PartHeader::encode() const {
  ByteWriter out;
  out.bytes().reserve(shape().header_bytes());
  out.u32(kMagic);
  out.u16(commit ? kCommitFlag : 0);
  out.u16(digests.size());
  for (const std::uint32_t field : {alpha, symbol_bytes, layout, user_bytes, record_bytes}) {
    out.u32(field);
  }
  for (const std::uint64_t field :
       {position.segment, position.offset, token, acknowledged.segment, acknowledged.offset}) {
    out.u64(field);
  }
  out.raw(nonce);
  for (const std::uint64_t digest : digests) out.u64(digest);
  out.u32(~crc32c(~0U, out.bytes()));
  return std::move(out.bytes());
}

std::optional<PartHeader> PartHeader::parse(ByteView bytes) {
  if (bytes.size() < 8) return std::nullopt;
  ByteReader in(bytes);
  if (in.u32() != kMagic) return std::nullopt;
  const std::uint16_t flags = in.u16();
  const std::uint16_t n = in.u16();
  const std::size_t summed_bytes = PartShape{.n = n}.header_bytes() - kChecksumBytes;
  if ((flags & ~kCommitFlag) != 0 || n > kMaxSlots ||
      bytes.size() < summed_bytes + kChecksumBytes ||
      ~crc32c(~0U, bytes.first(summed_bytes)) !=
          load_little_endian<std::uint32_t>(&bytes[summed_bytes])) {
    return std::nullopt;
  }
  PartHeader header;
  header.commit = flags == kCommitFlag;
  for (std::uint32_t* field : {&header.alpha, &header.symbol_bytes, &header.layout,
                               &header.user_bytes, &header.record_bytes}) {
    *field = in.u32();
  }
  for (std::uint64_t* field : {&header.position.segment, &header.position.offset, &header.token,
                               &header.acknowledged.segment, &header.acknowledged.offset}) {
    *field = in.u64();
  }
  in.fill(header.nonce);
  header.digests.resize(n);
  for (std::uint64_t& digest : header.digests) digest = in.u64();
  if (!header.shape().valid()) return std::nullopt;
  return header;
}

std::uint64_t table_digest(ByteView table) {
  return crc64_ecma_refl(0, table.data(), table.size());
}

}  // namespace regenfs::member
