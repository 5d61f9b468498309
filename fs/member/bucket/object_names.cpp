#include "fs/member/bucket/object_names.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <tuple>

#include "fs/member/member.h"
#include "fs/member/member_directory.h"

namespace regenfs::member::bucket {
namespace {

constexpr std::array<std::string_view, 5> kKindWords = {"data", "zeros", "cut", "remove", "from"};
constexpr std::size_t kTrialTokenBytes = 16;

// Takes what comes before the next `separator` off the text, and that too.
std::string_view next_field(std::string_view& text, char separator) {
  const std::string_view field = text.substr(0, text.find(separator));
  text.remove_prefix(std::min(text.size(), field.size() + 1));
  return field;
}

// The callers write the result out again and compare, which shows all that is wrong with the text.
std::uint64_t hexadecimal(std::string_view text) {
  std::uint64_t value = 0;
  std::from_chars(text.data(), text.data() + text.size(), value, 16);
  return value;
}

}  // namespace

std::string ChangeStamp::text() const { return fmt::format("{:012x}-{:08x}", term, count); }

std::optional<ChangeStamp> ChangeStamp::parse(std::string_view text) {
  std::string_view rest = text;
  const std::uint64_t first = hexadecimal(next_field(rest, '-'));
  const ChangeStamp stamp{first, hexadecimal(rest)};
  return stamp.text() == text && stamp.term >> 63 == 0 ? std::optional(stamp) : std::nullopt;
}

std::string LabelObject::key() const {
  return fmt::format("{}{}.{}.{:x}.{:x}", kLabelKeyStart, copy, stamp.text(), zeros_offset,
                     zero_bytes);
}

std::optional<LabelObject> LabelObject::parse(std::string_view key) {
  std::string_view rest = key;
  next_field(rest, '.');
  LabelObject label{.copy = next_field(rest, '.') == "1" ? 1 : 0};
  label.stamp = ChangeStamp::parse(next_field(rest, '.')).value_or(ChangeStamp{});
  label.zeros_offset = hexadecimal(next_field(rest, '.'));
  label.zero_bytes = hexadecimal(rest);
  if (label.zero_bytes > kMaxLabelBytes) return std::nullopt;
  return label.key() == key ? std::optional(label) : std::nullopt;
}

std::string ShardObject::key() const {
  std::string start = fmt::format("{}{}/{}.{}", kShardKeyStart, shard_name(shard), stamp.text(),
                                  kKindWords.at(static_cast<std::size_t>(kind)));
  switch (kind) {
    case Kind::kData:
    case Kind::kZeros:
      return fmt::format("{}.{:x}.{:x}", start, offset, bytes);
    case Kind::kCut:
      return fmt::format("{}.{:x}", start, offset);
    case Kind::kRename:
      return fmt::format("{}.{}", start, shard_name(offset));
    case Kind::kRemove:
      break;
  }
  return start;
}

std::optional<ShardObject> ShardObject::parse(std::string_view key) {
  std::string_view rest = key;
  next_field(rest, '/');
  const std::optional<ShardId> named = parse_shard_name(next_field(rest, '/'));
  const std::optional<ChangeStamp> when = ChangeStamp::parse(next_field(rest, '.'));
  const auto* const word = std::ranges::find(kKindWords, next_field(rest, '.'));
  if (!named || !when || word == kKindWords.end()) return std::nullopt;
  ShardObject object{
      .stamp = *when, .shard = *named, .kind = static_cast<Kind>(word - kKindWords.begin())};
  if (object.kind == Kind::kRename) {
    object.offset = parse_shard_name(rest).value_or(0);
  } else {
    object.offset = hexadecimal(next_field(rest, '.'));
    object.bytes = hexadecimal(rest);
    if (std::max(object.offset, object.bytes) > kMaxShardBytes) return std::nullopt;
  }
  return object.key() == key ? std::optional(object) : std::nullopt;
}

bool ShardObject::precedes(const ShardObject& other) const {
  return std::tie(stamp, bytes, offset) < std::tie(other.stamp, other.bytes, other.offset);
}

bool is_member_key(std::string_view key) {
  const std::string_view trial = kTrialKeyStart;
  return key == kLeaseKey || LabelObject::parse(key) || ShardObject::parse(key) ||
         (key.starts_with(trial) && key.size() == trial.size() + kTrialTokenBytes &&
          key.find_first_not_of("0123456789abcdef", trial.size()) == key.npos);
}

}  // namespace regenfs::member::bucket
