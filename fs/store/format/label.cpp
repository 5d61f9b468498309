#include "fs/store/format/label.h"

#include <fmt/format.h>

#include <set>

#include "fs/store/format/logbook.h"
#include "fs/store/format/notes.h"
#include "fs/util/text.h"

namespace regenfs::store {
namespace {

constexpr std::array<std::uint8_t, 8> kMagic = {'r', 'e', 'g', 'e', 'n', 'f', 's', '\n'};
// A label is rewritten in place and seldom changes size, so a full disk can still take it.
constexpr std::size_t kSizeStepBytes = 8192;
constexpr std::uint32_t kMaxMemberNumber = 1'000'000;
constexpr std::size_t kMaxLayouts = 8;
constexpr std::size_t kMaxNoteBytes = 64 + 16 * KnownDamage::kMaxListed;

void put(ByteWriter& out, EpochId id) {
  out.u64(id.number);
  out.u64(id.token);
}

void put(ByteWriter& out, Position position) {
  out.u64(position.segment);
  out.u64(position.offset);
}

void put(ByteWriter& out, const Epoch& epoch) {
  put(out, epoch.id);
  put(out, epoch.session);
  out.u8(epoch.closed ? 1 : 0);
  out.u64(epoch.time);
  put(out, epoch.base.position);
  out.u64(epoch.base.token);
  out.u32(epoch.roster.size());
  for (const RosterEntry& entry : epoch.roster) {
    out.u32(entry.number);
    out.u8(static_cast<std::uint8_t>(entry.role));
    out.u8(entry.own_filesystem ? 1 : 0);
    out.text(entry.location);
    put(out, entry.last_epoch);
    put(out, entry.left_at);
  }
  out.u32(epoch.layouts.size());
  for (const LayoutRecord& layout : epoch.layouts) {
    out.u32(layout.id);
    out.text(layout.definition);
    out.raw(layout.digest);
    out.u32(layout.members.size());
    for (const int number : layout.members) out.u32(number);
  }
  out.blob(epoch.key_envelope);
  out.u64(epoch.last_scrub_time);
  out.u32(epoch.lossy_segments.size());
  for (const SegmentId segment : epoch.lossy_segments) out.u64(segment);
}

void require(bool condition, const char* problem) {
  if (!condition) throw FormatError(problem);
}

EpochId get_epoch_id(ByteReader& in) {
  const EpochId id{in.u64(), in.u64()};
  require(id.number <= kMaxEpochNumber, "an epoch's number is too large");
  return id;
}

Position get_position(ByteReader& in) {
  const Position position{in.u64(), in.u64()};
  require(position.offset % member::kPageBytes == 0 && position.offset <= member::kMaxShardBytes,
          "a frame's position is impossible");
  return position;
}

int get_member_number(ByteReader& in) {
  const std::uint32_t number = in.u32();
  require(number >= 1 && number <= kMaxMemberNumber, "a member's number is out of range");
  return static_cast<int>(number);
}

RosterEntry get_roster_entry(ByteReader& in) {
  RosterEntry entry;
  entry.number = get_member_number(in);
  entry.role = static_cast<RosterEntry::Role>(in.u8());
  require(entry.role <= RosterEntry::Role::kRetired, "a member's role is unknown");
  entry.own_filesystem = in.u8() != 0;
  entry.location = in.text();
  entry.last_epoch = get_epoch_id(in);
  entry.left_at = get_position(in);
  return entry;
}

LayoutRecord get_layout(ByteReader& in, const Epoch& epoch, bool pool) {
  LayoutRecord layout;
  layout.id = in.u32();
  layout.definition = in.text();
  in.fill(layout.digest);
  const std::size_t slots = in.count(4);
  require((pool || slots >= 1) && slots <= member::kMaxSlots, "a layout's size is out of range");
  std::set<int> seen;
  for (std::size_t slot = 0; slot < slots; ++slot) {
    const RosterEntry* entry = epoch.find(get_member_number(in));
    require(entry != nullptr && (pool || entry->role != RosterEntry::Role::kRetired) &&
                seen.insert(entry->number).second,
            "a layout names a wrong member");
    layout.members.push_back(entry->number);
  }
  return layout;
}

Epoch get_epoch(ByteReader& in, bool pool) {
  Epoch epoch;
  epoch.id = get_epoch_id(in);
  epoch.session = get_epoch_id(in);
  epoch.closed = in.u8() != 0;
  epoch.time = static_cast<std::int64_t>(in.u64());
  epoch.base = {get_position(in), in.u64()};
  for (std::size_t left = in.count(42); left > 0; --left) {
    RosterEntry entry = get_roster_entry(in);
    require(epoch.roster.empty() || epoch.roster.back().number < entry.number,
            "the roster is out of order");
    epoch.roster.push_back(std::move(entry));
  }
  const std::size_t layouts = in.count(44);
  require(layouts >= 1 && layouts <= kMaxLayouts, "the number of layouts is out of range");
  for (std::size_t i = 0; i < layouts; ++i) {
    LayoutRecord layout = get_layout(in, epoch, pool);
    require(i == 0 || epoch.layouts.back().id < layout.id, "the layouts are out of order");
    epoch.layouts.push_back(std::move(layout));
  }
  const ByteView envelope = in.blob();
  epoch.key_envelope.assign(envelope.begin(), envelope.end());
  epoch.last_scrub_time = static_cast<std::int64_t>(in.u64());
  epoch.lossy_segments.resize(in.count(8));
  for (SegmentId& segment : epoch.lossy_segments) segment = in.u64();
  return epoch;
}

void put(ByteWriter& out, const std::vector<std::string>& features) {
  out.u32(features.size());
  for (const std::string& feature : features) out.text(feature);
}

std::vector<std::string> get_features(ByteReader& in) {
  std::vector<std::string> features(in.count(4));
  for (std::string& feature : features) feature = in.text();
  return features;
}

PoolRecord get_pool(ByteReader& in, const Epoch& epoch) {
  PoolRecord pool = PoolRecord::parse(in);
  std::vector<int> in_use;
  for (const RosterEntry& entry : epoch.roster) {
    if (entry.role != RosterEntry::Role::kRetired) in_use.push_back(entry.number);
  }
  require(pool.numbers() == in_use, "the pool's members are not those of the roster");
  for (const OpenSegment& segment : pool.open) {
    require(std::ranges::count(epoch.layouts, segment.layout, &LayoutRecord::id) > 0 &&
                segment.members.size() <= member::kMaxSlots,
            "an open segment has a wrong layout");
  }
  return pool;
}

Notes notes_of(const Label& label) {
  Notes notes;
  if (label.epoch.twin.position != Position{}) {
    ByteWriter note;
    put(note, label.epoch.twin.position);
    note.u64(label.epoch.twin.token);
    notes[NoteKind::kTwinCommit] = note.bytes();
  }
  if (label.damage != KnownDamage{}) {
    ByteWriter note;
    for (const std::vector<SegmentId>* list : {&label.damage.shards, &label.damage.lossy}) {
      note.u32(list->size());
      for (const SegmentId segment : *list) note.u64(segment);
    }
    notes[NoteKind::kKnownDamage] = note.bytes();
  }
  if (label.logbook) notes[NoteKind::kLogbook] = *label.logbook;
  return notes;
}

KnownDamage get_known_damage(ByteReader& note) {
  KnownDamage damage;
  for (std::vector<SegmentId>* list : {&damage.shards, &damage.lossy}) {
    list->resize(note.count(8));
    for (SegmentId& segment : *list) segment = note.u64();
  }
  return damage;
}

void take_notes(Label& label, const Notes& notes) {
  for (const auto& [kind, bytes] : notes) {
    ByteReader note(bytes);
    try {
      if (kind == NoteKind::kTwinCommit) label.epoch.twin = {get_position(note), note.u64()};
      if (kind == NoteKind::kKnownDamage) label.damage = get_known_damage(note);
      if (kind == NoteKind::kLogbook && bytes.size() <= Logbook::kMaxBytes) {
        label.logbook = std::make_shared<const Bytes>(bytes);
      }
    } catch (const FormatError&) {
      // A note is only a help, so the label holds without one that is too short.
    }
  }
}

// Reads the fields that every later format keeps, and returns the readers' features.
std::vector<std::string> refuse_what_is_newer(ByteReader& in, const Features& known) {
  const std::uint32_t version = in.u32();
  require(version != 0, "its format version is 0");
  if (version > kFormatVersion) {
    throw StoreError(StoreError::Kind::kUnavailable,
                     fmt::format("the volume has format {}, and this regenfs reads up to format "
                                 "{}; install a later release",
                                 version, kFormatVersion));
  }
  const Features needed{.readers = get_features(in)};
  const Features unknown = needed.without(known);
  if (unknown.empty()) return needed.readers;
  throw StoreError(StoreError::Kind::kUnavailable,
                   fmt::format("the volume needs the feature \"{}\", which this regenfs does not "
                               "know; install a later release",
                               printable(unknown.readers.front().substr(0, 64), KeptText::kAscii,
                                         StandIn::kQuestionMark)));
}

}  // namespace

const RosterEntry* Epoch::find(int number) const {
  const auto found = std::ranges::lower_bound(roster, number, {}, &RosterEntry::number);
  return found != roster.end() && found->number == number ? &*found : nullptr;
}

bool Label::knows(EpochId id) const { return std::ranges::binary_search(history, id); }

std::string Label::why_unwritable(const Features& known) const {
  const std::vector<std::string> unknown = features.without(known).writers;
  if (unknown.empty()) return "";
  return fmt::format(
      "changing the volume needs the feature \"{}\", which this regenfs does not know; install a "
      "later release, or mount with `-o ro`",
      printable(unknown.front().substr(0, 64), KeptText::kAscii, StandIn::kQuestionMark));
}

Bytes Label::encode() const {
  ByteWriter out;
  out.raw(kMagic);
  out.u32(kFormatVersion);
  put(out, features.readers);
  put(out, features.writers);
  out.raw(volume);
  out.u32(member);
  out.u64(generation);
  out.u8(rebuilding ? 1 : 0);
  put(out, rebuilt_until);
  put(out, joins);
  put(out, epoch);
  ByteWriter pool;
  if (epoch.pool) epoch.pool->encode(pool);
  const std::size_t pool_bytes = epoch.pool ? round_up(pool.bytes().size(), kSizeStepBytes) : 0;
  const std::size_t largest_bytes = out.bytes().size() + pool_bytes + 4 + 16 * kMaxHistory +
                                    kMaxNoteBytes + (logbook ? Logbook::kMaxBytes : 0) +
                                    sizeof(Digest);
  out.u32(history.size());
  for (const EpochId id : history) put(out, id);
  out.raw(pool.bytes());
  put_notes(out, notes_of(*this));
  Bytes& bytes = out.bytes();
  bytes.resize(std::max(bytes.size(), round_up(largest_bytes, kSizeStepBytes) - sizeof(Digest)));
  seal(bytes);
  return std::move(bytes);
}

Label Label::parse(ByteView bytes, const Features& known) {
  ByteReader in(unseal(bytes));
  require(std::ranges::equal(in.raw(kMagic.size()), kMagic), "it is not a label");

  Label label;
  label.features.readers = refuse_what_is_newer(in, known);
  label.features.writers = get_features(in);
  in.fill(label.volume);
  label.member = get_member_number(in);
  label.generation = in.u64();
  label.rebuilding = in.u8() != 0;
  label.rebuilt_until = get_position(in);
  label.joins = get_epoch_id(in);
  const bool pool = std::ranges::count(label.features.readers, kPoolFeature) > 0;
  label.epoch = get_epoch(in, pool);
  label.history.resize(in.count(16));
  for (EpochId& id : label.history) id = get_epoch_id(in);
  require(!label.history.empty() && std::ranges::is_sorted(label.history) &&
              label.history.back() >= label.epoch.id,
          "its history is out of order");
  if (pool) label.epoch.pool = get_pool(in, label.epoch);
  take_notes(label, get_notes(in));
  return label;
}

// Having the proposal is enough, even if a crash kept the member from accepting it: an epoch is
// proposed only to members that have everything up to its base.
bool is_current(const Label& label, const Epoch& epoch) {
  const RosterEntry* entry = epoch.find(label.member);
  return entry != nullptr && entry->role == RosterEntry::Role::kCurrent && label.knows(epoch.id) &&
         (!label.rebuilding || label.joins == epoch.id);
}

bool diverges(const Label& label, const Label& head) {
  return label.epoch.id.number > head.history.front().number && !head.knows(label.epoch.id);
}

}  // namespace regenfs::store
