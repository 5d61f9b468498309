#pragma once

#include <cstdint>
#include <cstring>
#include <functional>
#include <utility>

#include "fs/member/member.h"
#include "fs/util/buffer.h"

namespace regenfs::member {

// As Member::read, for one shard.
using ShardReader = std::function<std::size_t(std::uint64_t offset, ByteSpan out)>;

// What Member::scan and Member::help do, with the shard's bytes taken from `read`.
ScanReply scan_through(ShardReader read, const ScanRequest& request);
HelpReply help_through(ShardReader read, const HelpRequest& request, ByteSpan out);

// Reads a shard in ascending order, each byte once, and counts what it reads.
class ShardWindow {
 public:
  // Parts up to this size are cheaper to read whole, and with their neighbours, than in pieces.
  static constexpr std::size_t kSmallPartBytes = std::size_t{16} << 10;

  ShardWindow(ShardReader reader, IoCounts& counts) : read_(std::move(reader)), counts_(counts) {}

  // Reads straight into `out`. Returns how much it got, and throws only fatal errors.
  std::size_t read(std::uint64_t offset, ByteSpan out) {
    try {
      const std::size_t got = read_(offset, out);
      counts_.disk_read_bytes += got;
      if (got < out.size()) end_ = std::min(end_, offset + got);
      return got;
    } catch (const MemberError& error) {
      if (error.fatal()) throw;
      if (error.kind() == MemberError::Kind::kNoShard) end_ = 0;
      return 0;
    }
  }

  // Up to `bytes` at `offset`, valid until the next call. If that takes a read, it goes on to
  // `ahead_to`.
  ByteView get(std::uint64_t offset, std::size_t bytes, std::uint64_t ahead_to) {
    if (!holds(offset, bytes)) {
      const std::size_t wanted = std::max(offset + bytes, ahead_to) - offset;
      slide_to(offset, wanted);
      held_bytes_ += read(start_ + held_bytes_, buffer_.span(held_bytes_, wanted - held_bytes_));
      if (held_bytes_ < bytes && wanted > bytes && !ended(start_ + held_bytes_)) {
        // The fault may lie in what was only read ahead.
        held_bytes_ += read(start_ + held_bytes_, buffer_.span(held_bytes_, bytes - held_bytes_));
      }
    }
    return buffer_.span(offset - start_, std::min(bytes, start_ + held_bytes_ - offset));
  }

  bool holds(std::uint64_t offset, std::size_t bytes) const {
    return offset >= start_ && offset + bytes <= start_ + held_bytes_;
  }
  // Whether the shard is known to have nothing at `offset`.
  bool ended(std::uint64_t offset) const { return offset >= end_; }

 private:
  void slide_to(std::uint64_t offset, std::size_t capacity_bytes) {
    const std::size_t kept = holds(offset, 1) ? start_ + held_bytes_ - offset : 0;
    Buffer larger = capacity_bytes > buffer_.size() ? Buffer(capacity_bytes) : Buffer();
    Buffer& target = larger.size() > 0 ? larger : buffer_;
    if (kept > 0) std::memmove(target.data(), buffer_.data() + (offset - start_), kept);
    if (larger.size() > 0) buffer_ = std::move(larger);
    start_ = offset;
    held_bytes_ = kept;
  }

  const ShardReader read_;
  IoCounts& counts_;
  Buffer buffer_;
  std::uint64_t start_ = 0;
  std::size_t held_bytes_ = 0;
  std::uint64_t end_ = UINT64_MAX;
};

}  // namespace regenfs::member
