// The bodies of requests and replies. docs/protocol.md describes the bytes. Neither side trusts
// the other: every decoder checks its input against the limits and the request, and throws
// FormatError.
#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "fs/member/member.h"

namespace regenfs::member::remote {

inline constexpr std::size_t kMaxRequestBytes = kMaxLabelBytes + 64;
inline constexpr std::size_t kMaxReadBytes = std::size_t{4} << 20;
inline constexpr std::size_t kMaxListBytes = std::size_t{64} << 20;
inline constexpr std::size_t kMaxTextBytes = 8192;
// The most that a client may have sent and not yet had answered.
inline constexpr std::size_t kWindowRequests = 256;
inline constexpr std::size_t kWindowBytes = std::size_t{32} << 20;

// Apart from kOpen, which comes first and names the directory, these are Member's methods.
enum class Operation : std::uint8_t {
  kOpen = 1,
  kProbe = 2,
  kCreate = 3,
  kLock = 4,
  kUnlock = 5,
  kCheck = 6,
  kCapacity = 7,
  kWriteLabel = 8,
  kList = 9,
  kRead = 10,
  kFlush = 11,
  kWrite = 12,
  kResize = 13,
  kRemove = 14,
  kSync = 15,
  kScan = 16,
  kHelp = 17,
  kRename = 18,
  kUncheckedHelp = 19,  // Only on the wire. In a Request it is kHelp with `help.unchecked`.
};

struct Request {
  Operation operation = Operation::kProbe;
  ShardId shard = 0;         // Also set for kScan and kHelp once decoded.
  std::uint64_t offset = 0;  // For kResize, the new size.
  std::uint32_t bytes = 0;   // To read.
  bool flag = false;         // The lock is exclusive; sizes are listed; the label is copy 1.
  ByteView data;             // The path, the encoded label or what to write. It ends the body.
  ScanRequest scan;
  HelpRequest help;
  ShardId new_name = 0;  // For kRename.

  Bytes encode() const;
  // `data` points into `body`.
  static Request decode(ByteView body);

  // Whether version 1 of the protocol cannot carry it.
  bool needs_pools() const;
  // How long the reply may be, unless it is a failure.
  std::size_t reply_limit() const;
};

Bytes encode_error(const MemberError& error);
MemberError decode_error(ByteView body);

// A label travels without its padding, which would outweigh the symbols of a small repair.
Bytes encode_label(ByteView label);
Bytes decode_label(ByteView data);

Bytes encode_flag(bool flag);
bool decode_flag(ByteView body);

Bytes encode_capacity(const Capacity& capacity);
Capacity decode_capacity(ByteView body);

Bytes encode_probe(const Probe& probe);
Probe decode_probe(ByteView body);

Bytes encode_shards(const std::vector<ShardSize>& shards);
std::vector<ShardSize> decode_shards(ByteView body);

Bytes encode_scan(const ScanReply& reply);
ScanReply decode_scan(ByteView body, const ScanRequest& request);

// Completes a body that holds the symbols.
void append_help(const HelpReply& reply, Bytes& body);
HelpReply decode_help(ByteView body, const HelpRequest& request, ByteSpan symbols);

}  // namespace regenfs::member::remote
