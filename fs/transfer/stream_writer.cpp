#include "fs/transfer/stream_writer.h"

#include <isa-l/crc64.h>

#include <utility>

namespace regenfs::transfer {
namespace {

constexpr std::size_t kFullBlockBytes = std::size_t{256} << 10;

void put(ByteWriter& out, std::uint32_t value) { out.u32(value); }
void put(ByteWriter& out, std::uint64_t value) { out.u64(value); }
void put(ByteWriter& out, std::string_view text) { out.text(text); }
void put(ByteWriter& out, ByteView bytes) { out.blob(bytes); }
void put(ByteWriter& out, const StreamSnapshotId& id) { out.raw(id); }

void put(ByteWriter& out, tree::Timestamp time) {
  out.u64(static_cast<std::uint64_t>(time.seconds));
  out.u32(time.nanoseconds);
}

}  // namespace

StreamWriter::StreamWriter(StreamSink sink) : sink_(std::move(sink)) {
  for (const char letter : kStreamMagic) pending_.u8(letter);
  pending_.u32(kStreamVersion);
  start_block();
}

void StreamWriter::write(StreamRecord record) {
  pending_.u8(static_cast<std::uint8_t>(record.index() + 1));
  const auto put_all = [this](const auto&... field) { (put(this->pending_, field), ...); };
  std::visit([&](auto& one) { std::apply(put_all, one.fields()); }, record);
  if (pending_.bytes().size() >= kFullBlockBytes || std::holds_alternative<BeginRecord>(record) ||
      std::holds_alternative<EndRecord>(record)) {
    end_block();
  }
}

void StreamWriter::start_block() {
  block_start_ = pending_.bytes().size();
  pending_.u32(0);
}

void StreamWriter::end_block() {
  Bytes& bytes = pending_.bytes();
  const std::size_t length = bytes.size() - block_start_ - sizeof(std::uint32_t);
  store_little_endian(static_cast<std::uint32_t>(length), bytes.data() + block_start_);
  checksum_ = crc64_ecma_refl(checksum_, bytes.data(), bytes.size());
  pending_.u64(checksum_);
  sink_(bytes);
  bytes.clear();
  start_block();
}

}  // namespace regenfs::transfer
