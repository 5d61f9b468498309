#include "fs/transfer/stream_reader.h"

#include <fmt/format.h>
#include <isa-l/crc64.h>
#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <utility>

#include "fs/volume/types.h"

namespace regenfs::transfer {
namespace {

constexpr std::uint32_t kNanosecondsPerSecond = 1'000'000'000;

void require(bool holds, const char* otherwise) {
  if (!holds) throw FormatError(otherwise);
}

void take(ByteReader& in, std::uint32_t& value) { value = in.u32(); }
void take(ByteReader& in, std::uint64_t& value) { value = in.u64(); }
void take(ByteReader& in, ByteView& bytes) { bytes = in.blob(); }
void take(ByteReader& in, StreamSnapshotId& id) { in.fill(id); }

void take(ByteReader& in, std::string_view& text) {
  const ByteView bytes = in.blob();
  text = {reinterpret_cast<const char*>(bytes.data()), bytes.size()};
}

void take(ByteReader& in, tree::Timestamp& time) {
  time = {static_cast<std::int64_t>(in.u64()), in.u32()};
  require(time.nanoseconds < kNanosecondsPerSecond, "a time has too many nanoseconds");
}

bool is_text(std::string_view text, std::size_t max_bytes) {
  return !text.empty() && text.size() <= max_bytes && text.find('\0') == std::string_view::npos;
}

void check_file_name(std::string_view name) {
  require(is_text(name, volume::kMaxNameBytes) && name != "." && name != ".." &&
              name.find('/') == std::string_view::npos,
          "a name is empty, over 255 bytes, '.' or '..', or has '/' or NUL in it");
}

void check_range(std::uint64_t offset, std::uint64_t bytes) {
  require(bytes > 0 && offset < volume::kMaxFileBytes && bytes <= volume::kMaxFileBytes - offset,
          "a range of a file is empty, or passes 1 PiB");
}

void check_xattr_key(std::string_view name) {
  require(is_text(name, volume::kMaxNameBytes),
          "an xattr's name is empty, over 255 bytes, or has NUL in it");
}

void check(const BeginRecord& record) {
  check_file_name(record.name);
  require(record.id != StreamSnapshotId{} && record.id != record.base_id,
          "the snapshot has no id of its own");
  if (record.base_id != StreamSnapshotId{}) return check_file_name(record.base_name);
  require(record.base_name.empty(), "the base has a name but no id");
}

void check(const CreateRecord& record) {
  check_file_name(record.name);
  constexpr std::array<std::uint32_t, 7> kTypes = {S_IFREG, S_IFDIR, S_IFLNK, S_IFCHR,
                                                   S_IFBLK, S_IFIFO, S_IFSOCK};
  require(std::ranges::count(kTypes, record.type) == 1, "a file is of no known type");
  require(record.device == 0 || S_ISCHR(record.type) || S_ISBLK(record.type),
          "a file that is no device has a device number");
  require(S_ISLNK(record.type) ? is_text(record.link_target, volume::kMaxLinkTargetBytes)
                               : record.link_target.empty(),
          "a link's target is missing, misplaced, over 4095 bytes, or has NUL in it");
}

void check(const DataRecord& record) {
  check_range(record.offset, record.bytes.size());
  require(record.bytes.size() <= kMaxDataBytes, "a record has over 1 MiB of data");
}

void check(const SetXattrRecord& record) {
  check_xattr_key(record.name);
  require(record.value.size() <= volume::kMaxXattrBytes, "an xattr's value is over 64 KiB");
}

void check(const AttributesRecord& record) {
  require(record.permissions <= ALLPERMS, "a mode has unknown bits");
  require((record.flags & ~tree::kKnownFlags) == 0, "a file has unknown flags");
  require(record.size_bytes <= volume::kMaxFileBytes, "a file is over 1 PiB");
}

void check(const FindRecord& record) { check_file_name(record.name); }
void check(const RemoveRecord& record) { check_file_name(record.name); }
void check(const DetachRecord& record) { check_file_name(record.name); }
void check(const LinkRecord& record) { check_file_name(record.name); }
void check(const HoleRecord& record) { check_range(record.offset, record.bytes); }
void check(const LostRecord& record) { check_range(record.offset, record.bytes); }
void check(const RemoveXattrRecord& record) { check_xattr_key(record.name); }
void check(const NamesDoneRecord& /*record*/) {}
void check(const EndRecord& /*record*/) {}

template <std::size_t kIndex = 0>
StreamRecord parse_record(std::uint8_t type, ByteReader& in) {
  if constexpr (kIndex == std::variant_size_v<StreamRecord>) {
    throw FormatError(fmt::format("a record has the unknown type {}", type));
  } else {
    if (type != kIndex + 1) return parse_record<kIndex + 1>(type, in);
    std::variant_alternative_t<kIndex, StreamRecord> record;
    std::apply([&](auto&... field) { (take(in, field), ...); }, record.fields());
    check(record);
    return record;
  }
}

}  // namespace

StreamReader::StreamReader(StreamSource source) : source_(std::move(source)) {
  read_header();
  begin_ = std::get<BeginRecord>(read_record(true));
  name_ = begin_.name;
  base_name_ = begin_.base_name;
  begin_.name = name_;
  begin_.base_name = base_name_;
}

StreamRecord StreamReader::next() { return read_record(false); }

StreamRecord StreamReader::read_record(bool first) {
  if (unread_.rest().empty()) read_block();
  StreamRecord record;
  try {
    record = parse_record(unread_.u8(), unread_);
    require(std::holds_alternative<BeginRecord>(record) == first,
            "the record that names the snapshot is not the first");
  } catch (const FormatError& error) {
    throw_about_block("malformed", error.what());
  }
  if (std::holds_alternative<EndRecord>(record)) require_end();
  return record;
}

void StreamReader::read_header() {
  std::array<std::uint8_t, kStreamMagic.size() + sizeof(std::uint32_t)> header{};
  const std::size_t got = fill(ByteSpan(header).first(kStreamMagic.size()));
  if (got == 0) throw StreamError("the stream is empty; see whether `regenfs send` failed");
  if (!std::ranges::equal(kStreamMagic.substr(0, got), ByteView(header).first(got))) {
    throw StreamError(
        "the input is not a stream from `regenfs send`; if it is compressed, unpack it first");
  }
  fill_all(ByteSpan(header).subspan(got));
  const auto version = load_little_endian<std::uint32_t>(&header[kStreamMagic.size()]);
  if (version != kStreamVersion) {
    throw StreamError(fmt::format(
        "the stream is of version {}, and this release of regenfs reads only version {}", version,
        kStreamVersion));
  }
  checksum_ = crc64_ecma_refl(0, header.data(), header.size());
}

void StreamReader::read_block() {
  block_offset_ = bytes_read_;
  std::array<std::uint8_t, sizeof(std::uint32_t)> prefix{};
  fill_all(prefix);
  const std::size_t length = load_little_endian<std::uint32_t>(prefix.data());
  if (length == 0 || length > kMaxBlockBytes) {
    throw_about_block("damaged", "it is empty, or longer than the limit of 2 MiB");
  }
  block_.resize(std::max(block_.size(), length + sizeof checksum_));
  fill_all(ByteSpan(block_).first(length + sizeof checksum_));
  checksum_ = crc64_ecma_refl(checksum_, prefix.data(), prefix.size());
  checksum_ = crc64_ecma_refl(checksum_, block_.data(), length);
  if (checksum_ != load_little_endian<std::uint64_t>(&block_[length])) {
    throw_about_block("damaged", "its checksum is wrong");
  }
  unread_ = ByteReader(ByteView(block_).first(length));
}

void StreamReader::require_end() {
  std::array<std::uint8_t, 1> more{};
  if (!unread_.rest().empty() || fill(more) > 0) {
    throw StreamError("more bytes follow the end of the stream; receive one stream at a time");
  }
}

std::size_t StreamReader::fill(ByteSpan out) {
  std::size_t filled = 0;
  while (filled < out.size()) {
    const std::size_t got = source_(out.subspan(filled));
    if (got == 0) break;
    filled += got;
    bytes_read_ += got;
  }
  return filled;
}

void StreamReader::fill_all(ByteSpan out) {
  if (fill(out) == out.size()) return;
  throw StreamError(fmt::format("the stream is cut short after {} bytes", bytes_read_));
}

void StreamReader::throw_about_block(std::string_view state, std::string_view detail) const {
  throw StreamError(
      fmt::format("the stream is {} in the block at byte {}: {}", state, block_offset_, detail));
}

}  // namespace regenfs::transfer
