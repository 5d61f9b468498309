#include "fs/member/remote/protocol.h"

#include <climits>

#include "fs/member/remote/wire.h"

namespace regenfs::member::remote {
namespace {

// The places in these two are the numbers on the wire.
constexpr std::array kErrorKinds{MemberError::Kind::kIo, MemberError::Kind::kNoShard,
                                 MemberError::Kind::kNoSpace, MemberError::Kind::kGone,
                                 MemberError::Kind::kUnreachable};
constexpr std::array kContents{Probe::Contents::kAbsent, Probe::Contents::kEmpty,
                               Probe::Contents::kMember, Probe::Contents::kOther};
constexpr std::uint8_t kNoSlot = 255;

void require(bool condition, const char* otherwise) {
  if (!condition) throw FormatError(otherwise);
}

void require_end(const ByteReader& in) { require(in.rest().empty(), "a message is too long"); }

template <typename Table>
void put_choice(ByteWriter& out, const Table& table, typename Table::value_type value) {
  out.u8(std::ranges::find(table, value) - table.begin());
}

template <typename Table>
auto take_choice(ByteReader& in, const Table& table) {
  const std::size_t index = in.u8();
  require(index < table.size(), "a field has an unknown value");
  return table[index];
}

bool take_flag(ByteReader& in) { return take_choice(in, std::array{false, true}); }

std::string take_text(ByteReader& in) {
  const ByteView text = in.blob();
  require(text.size() <= kMaxTextBytes, "a text is too long");
  return {text.begin(), text.end()};
}

void put_text(ByteWriter& out, std::string_view text) {
  out.text(text.substr(0, kMaxTextBytes - 8));
}

int take_int(ByteReader& in) {
  const std::uint32_t value = in.u32();
  require(value <= INT_MAX, "a number is too large");
  return static_cast<int>(value);
}

void put_capacity(ByteWriter& out, const Capacity& capacity) {
  out.u64(capacity.total_bytes);
  out.u64(capacity.free_bytes);
  put_text(out, capacity.filesystem);
  out.u8(capacity.root_filesystem);
}

Capacity take_capacity(ByteReader& in) {
  // Some filesystems claim to be endless. The sum over all members must not overflow.
  constexpr std::uint64_t kMostBytes = std::uint64_t{1} << 56;
  return {std::min(in.u64(), kMostBytes), std::min(in.u64(), kMostBytes),
          printable_line(take_text(in)), take_flag(in)};
}

// Leaves out the longest run of zeros.
void put_label(ByteWriter& out, ByteView label) {
  std::size_t longest = 0;
  std::size_t end = 0;
  for (std::size_t i = 0, run = 0; i < label.size(); ++i) {
    run = label[i] == 0 ? run + 1 : 0;
    if (run <= longest) continue;
    longest = run;
    end = i + 1;
  }
  out.blob(label.first(end - longest));
  out.u32(longest);
  out.blob(label.subspan(end));
}

Bytes take_label(ByteReader& in) {
  const ByteView head = in.blob();
  const std::uint64_t zeros = in.u32();
  const ByteView tail = in.blob();
  require(head.size() + zeros + tail.size() <= kMaxLabelBytes, "a label is too long");
  Bytes label(head.size() + zeros + tail.size());
  std::ranges::copy(head, label.begin());
  std::ranges::copy_backward(tail, label.end());
  return label;
}

void put_scan(ByteWriter& out, const ScanRequest& scan) {
  for (const std::uint64_t field : {scan.shard, scan.token, scan.from, scan.to}) out.u64(field);
  out.u8(scan.verify_slot < 0 ? kNoSlot : scan.verify_slot);
}

ScanRequest take_scan(ByteReader& in) {
  ScanRequest scan{in.u64(), in.u64(), in.u64(), in.u64(), in.u8()};
  if (scan.verify_slot == kNoSlot) scan.verify_slot = -1;
  require(
      scan.from % kPageBytes == 0 && scan.from <= kMaxShardBytes && scan.verify_slot < kMaxSlots,
      "a scan is out of bounds");
  return scan;
}

void put_help(ByteWriter& out, const HelpRequest& help) {
  out.u64(help.shard);
  out.u8(help.slot);
  out.u32(help.frames.size());
  for (const PartShape& frame : help.frames) {
    out.u64(frame.offset);
    for (const std::uint32_t field : {frame.n, frame.alpha, frame.symbol_bytes}) out.u32(field);
    out.u64(frame.salt);
  }
  out.u32(help.reads.size());
  for (const int index : help.reads) out.u32(index);
  out.u32(help.sends);
  out.blob(help.coefficients);
}

HelpRequest take_help(ByteReader& in) {
  constexpr std::size_t kFrameBytes = 28;
  HelpRequest help{.shard = in.u64(), .slot = in.u8()};
  help.frames.resize(in.count(kFrameBytes));
  for (PartShape& frame : help.frames) frame = {in.u64(), in.u32(), in.u32(), in.u32(), in.u64()};
  help.reads.resize(in.count(sizeof(std::uint32_t)));
  for (int& index : help.reads) index = take_int(in);
  help.sends = take_int(in);
  const ByteView coefficients = in.blob();
  help.coefficients.assign(coefficients.begin(), coefficients.end());
  require(help.valid(), "a helper's step is inconsistent or too large");
  return help;
}

// Which fields a request carries. They follow its operation in this order.
struct RequestFields {
  bool shard = false;
  bool offset = false;
  bool bytes = false;
  bool flag = false;
  bool data = false;
};

RequestFields fields_of(Operation operation) {
  switch (operation) {
    case Operation::kOpen:
      return {.data = true};
    case Operation::kLock:
    case Operation::kList:
      return {.flag = true};
    case Operation::kWriteLabel:
      return {.flag = true, .data = true};
    case Operation::kRead:
      return {.shard = true, .offset = true, .bytes = true};
    case Operation::kWrite:
      return {.shard = true, .offset = true, .data = true};
    case Operation::kResize:
      return {.shard = true, .offset = true};
    case Operation::kFlush:
    case Operation::kRemove:
    case Operation::kRename:
      return {.shard = true};
    case Operation::kProbe:
    case Operation::kCreate:
    case Operation::kUnlock:
    case Operation::kCheck:
    case Operation::kCapacity:
    case Operation::kSync:
    case Operation::kScan:
    case Operation::kHelp:
    case Operation::kUncheckedHelp:
      return {};
  }
  throw FormatError("a request has an unknown operation");
}

}  // namespace

Bytes Request::encode() const {
  const RequestFields fields = fields_of(operation);
  ByteWriter out;
  const bool unchecked = operation == Operation::kHelp && help.unchecked;
  out.u8(static_cast<std::uint8_t>(unchecked ? Operation::kUncheckedHelp : operation));
  if (fields.shard) out.u64(shard);
  if (fields.offset) out.u64(offset);
  if (fields.bytes) out.u32(bytes);
  if (fields.flag) out.u8(flag);
  if (fields.data) out.raw(data);
  if (operation == Operation::kScan) put_scan(out, scan);
  if (operation == Operation::kHelp) put_help(out, help);
  if (operation == Operation::kRename) out.u64(new_name);
  return std::move(out.bytes());
}

Request Request::decode(ByteView body) {
  ByteReader in(body);
  Request request{.operation = static_cast<Operation>(in.u8())};
  const RequestFields fields = fields_of(request.operation);
  if (fields.shard) request.shard = in.u64();
  if (fields.offset) request.offset = in.u64();
  if (fields.bytes) request.bytes = in.u32();
  if (fields.flag) request.flag = take_flag(in);
  if (fields.data) request.data = in.raw(in.rest().size());
  if (request.operation == Operation::kScan) {
    request.scan = take_scan(in);
    request.shard = request.scan.shard;
  } else if (request.operation == Operation::kHelp ||
             request.operation == Operation::kUncheckedHelp) {
    request.help = take_help(in);
    request.help.unchecked = request.operation == Operation::kUncheckedHelp;
    request.operation = Operation::kHelp;
    request.shard = request.help.shard;
  } else if (request.operation == Operation::kRename) {
    request.new_name = in.u64();
  }
  require_end(in);
  require(request.offset <= kMaxShardBytes && request.bytes <= kMaxReadBytes,
          "a request is out of bounds");
  if (request.operation == Operation::kOpen) {
    const ByteView path = request.data;
    require(!path.empty() && path.size() < PATH_MAX && path[0] == '/' &&
                std::ranges::count(path, 0) == 0,
            "a member's path must be absolute");
  }
  return request;
}

bool Request::needs_pools() const {
  return operation == Operation::kRename || help.unchecked || is_slotted(shard) ||
         is_slotted(scan.shard) || is_slotted(help.shard);
}

std::size_t Request::reply_limit() const {
  switch (operation) {
    case Operation::kCapacity:
      return 2 * kMaxTextBytes;
    case Operation::kProbe:
      return kLabelCopies * kMaxLabelBytes + 3 * kMaxTextBytes;
    case Operation::kLock:
      return 1;
    case Operation::kList:
    case Operation::kScan:
      return kMaxListBytes;
    case Operation::kRead:
      return bytes;
    case Operation::kHelp:
      return help.reply_bytes() + help.frames.size() + sizeof(std::uint64_t);
    default:
      return 0;
  }
}

Bytes encode_error(const MemberError& error) {
  ByteWriter out;
  put_choice(out, kErrorKinds, error.kind());
  put_text(out, error.what());
  return std::move(out.bytes());
}

MemberError decode_error(ByteView body) {
  ByteReader in(body);
  MemberError error{take_choice(in, kErrorKinds), printable_line(take_text(in))};
  require_end(in);
  return error;
}

Bytes encode_label(ByteView label) {
  ByteWriter out;
  put_label(out, label);
  return std::move(out.bytes());
}

Bytes decode_label(ByteView data) {
  ByteReader in(data);
  Bytes label = take_label(in);
  require_end(in);
  return label;
}

Bytes encode_flag(bool flag) { return {static_cast<std::uint8_t>(flag)}; }

bool decode_flag(ByteView body) {
  ByteReader in(body);
  const bool flag = take_flag(in);
  require_end(in);
  return flag;
}

Bytes encode_capacity(const Capacity& capacity) {
  ByteWriter out;
  put_capacity(out, capacity);
  return std::move(out.bytes());
}

Capacity decode_capacity(ByteView body) {
  ByteReader in(body);
  Capacity capacity = take_capacity(in);
  require_end(in);
  return capacity;
}

Bytes encode_probe(const Probe& probe) {
  ByteWriter out;
  put_choice(out, kContents, probe.contents);
  for (const Bytes& label : probe.labels) put_label(out, label);
  put_text(out, probe.identity);
  put_capacity(out, probe.capacity);
  return std::move(out.bytes());
}

Probe decode_probe(ByteView body) {
  ByteReader in(body);
  Probe probe{.contents = take_choice(in, kContents)};
  for (Bytes& label : probe.labels) label = take_label(in);
  probe.identity = take_text(in);
  probe.capacity = take_capacity(in);
  require_end(in);
  return probe;
}

Bytes encode_shards(const std::vector<ShardSize>& shards) {
  ByteWriter out;
  out.u32(shards.size());
  for (const ShardSize& entry : shards) {
    out.u64(entry.shard);
    out.u64(entry.bytes);
  }
  return std::move(out.bytes());
}

std::vector<ShardSize> decode_shards(ByteView body) {
  ByteReader in(body);
  std::vector<ShardSize> shards(in.count(2 * sizeof(std::uint64_t)));
  for (ShardSize& entry : shards) entry = {in.u64(), in.u64()};
  require_end(in);
  return shards;
}

Bytes encode_scan(const ScanReply& reply) {
  ByteWriter out;
  out.u64(reply.next);
  out.u64(reply.counts.disk_read_bytes);
  out.u32(reply.parts.size());
  for (const ScanReply::Part& part : reply.parts) {
    out.blob(part.header.encode());
    out.u8(part.intact);
  }
  return std::move(out.bytes());
}

ScanReply decode_scan(ByteView body, const ScanRequest& request) {
  ByteReader in(body);
  ScanReply reply{.next = in.u64(), .counts = {.disk_read_bytes = in.u64()}};
  require(reply.next >= request.to || (reply.next > request.from && reply.next % kPageBytes == 0 &&
                                       reply.next <= kMaxShardBytes),
          "a scan makes no progress");
  reply.parts.resize(in.count(PartShape{}.header_bytes()));
  std::uint64_t earliest = request.from;
  for (ScanReply::Part& part : reply.parts) {
    std::optional<PartHeader> header = PartHeader::parse(in.blob());
    require(header && header->position.segment == segment_of(request.shard) &&
                header->token == request.token && header->position.offset >= earliest &&
                header->position.offset < std::min(request.to, reply.next),
            "a scan found a frame that was not asked for");
    earliest = header->shape().end_offset();
    part = {std::move(*header), take_flag(in)};
  }
  require_end(in);
  return reply;
}

void append_help(const HelpReply& reply, Bytes& body) {
  ByteWriter out;
  for (const bool intact : reply.intact) out.u8(intact);
  out.u64(reply.counts.disk_read_bytes);
  body.insert(body.end(), out.bytes().begin(), out.bytes().end());
}

HelpReply decode_help(ByteView body, const HelpRequest& request, ByteSpan symbols) {
  ByteReader in(body);
  std::copy_n(in.raw(symbols.size()).data(), symbols.size(), symbols.data());
  HelpReply reply;
  while (reply.intact.size() < request.frames.size()) reply.intact.push_back(take_flag(in));
  reply.counts.disk_read_bytes = in.u64();
  require_end(in);
  return reply;
}

}  // namespace regenfs::member::remote
