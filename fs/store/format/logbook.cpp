#include "fs/store/format/logbook.h"

#include <algorithm>
#include <map>
#include <utility>

namespace regenfs::store {
namespace {

constexpr std::size_t kHeaderBytes = 8 + 1 + 8 + 8 + 16 + 8 + 4;
constexpr std::size_t kLeastEntryBytes = 8 + 4 + 4 + 4;

std::size_t bytes_of(const HistoryEntry& entry) {
  return kLeastEntryBytes + entry.event.size() + entry.message.size();
}

void shorten(std::string& text) {
  constexpr std::string_view kMark = "...";
  if (text.size() <= Logbook::kMaxMessageBytes) return;
  std::size_t kept = Logbook::kMaxMessageBytes - kMark.size();
  while (kept > 0 && (text[kept] & 0xc0) == 0x80) --kept;  // Not within a UTF-8 character.
  text.replace(kept, std::string::npos, kMark);
}

}  // namespace

void Logbook::add(HistoryEntry entry) {
  shorten(entry.event);
  shorten(entry.message);
  std::map<std::string, std::size_t> bytes_by_event;
  std::size_t bytes = kHeaderBytes + bytes_of(entry);
  for (const HistoryEntry& old : entries) {
    bytes_by_event[old.event] += bytes_of(old);
    bytes += bytes_of(old);
  }
  while (bytes > kMaxBytes) {
    auto& [event, its_bytes] = *std::ranges::max_element(
        bytes_by_event, {}, [](const auto& counted) { return counted.second; });
    const auto oldest = std::ranges::find(entries, event, &HistoryEntry::event);
    its_bytes -= bytes_of(*oldest);
    bytes -= bytes_of(*oldest);
    entries.erase(oldest);
  }
  entries.push_back(std::move(entry));
}

Bytes Logbook::encode() const {
  ByteWriter out;
  out.u64(revision);
  out.u8(mounted ? 1 : 0);
  out.u64(told_session);
  out.u64(scrub_counts_from);
  out.u64(scrubbed_until.segment);
  out.u64(scrubbed_until.offset);
  out.u64(scrub_stop_time);
  out.u32(entries.size());
  for (const HistoryEntry& entry : entries) {
    out.u64(entry.time);
    out.u32(entry.member);
    out.text(entry.event);
    out.text(entry.message);
  }
  return std::move(out.bytes());
}

Logbook Logbook::parse(ByteView bytes) {
  if (bytes.size() > kMaxBytes) throw FormatError("the logbook is too long");
  ByteReader in(bytes);
  const auto time = [&] { return static_cast<std::int64_t>(in.u64()); };
  Logbook book{in.u64(), in.u8() != 0, in.u64(), time(), {in.u64(), in.u64()}, time()};
  if (book.scrubbed_until.offset % member::kPageBytes != 0) book.scrubbed_until = {};
  book.entries.resize(in.count(kLeastEntryBytes));
  for (HistoryEntry& entry : book.entries) {
    entry.time = time();
    entry.member = static_cast<int>(in.u32());
    entry.event = in.text();
    entry.message = in.text();
  }
  return book;
}

}  // namespace regenfs::store
