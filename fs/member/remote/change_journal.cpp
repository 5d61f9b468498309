#include "fs/member/remote/change_journal.h"

#include <algorithm>
#include <utility>

namespace regenfs::member::remote {
namespace {

constexpr std::size_t kBytesPerChange = 256;
constexpr std::size_t kMaxWitnesses = 8;
// A part starts with its header, which holds a random number.
constexpr std::size_t kWitnessBytes = 4096;

bool reads_back(Member& member, ShardId shard, std::uint64_t offset, ByteSpan out) {
  try {
    return member.read(shard, offset, out) == out.size();
  } catch (const MemberError& error) {
    if (error.fatal()) throw;
    return false;
  }
}

}  // namespace

void ChangeJournal::Change::apply(Member& member) const {
  if (kind == Kind::kRemove) return member.remove(shard);
  if (kind == Kind::kResize) return member.resize(shard, offset);
  const ByteView piece = *bytes;
  member.write(shard, offset, {&piece, 1});
}

void ChangeJournal::add(Change change) {
  unsynced_bytes_ += kBytesPerChange + (change.bytes ? change.bytes->size() : 0);
  unsynced_.push_back(std::move(change));
}

void ChangeJournal::note_synced() {
  for (const Change& change : std::exchange(unsynced_, {})) {
    forget_witness(change.shard);
    if (!change.bytes || change.bytes->empty()) continue;
    const ByteView start =
        ByteView(*change.bytes).first(std::min(change.bytes->size(), kWitnessBytes));
    witnesses_.push_back({change.shard, change.offset, change.offset + change.bytes->size(),
                          Bytes(start.begin(), start.end())});
    if (witnesses_.size() > kMaxWitnesses) witnesses_.pop_front();
  }
  unsynced_bytes_ = 0;
  repeatable_ = true;
}

void ChangeJournal::prepare_for(const Change& change) {
  std::erase_if(witnesses_, [&](const Witness& witness) {
    if (witness.shard != change.shard) return false;
    if (change.kind == Change::Kind::kRemove) return true;
    if (change.kind == Change::Kind::kResize) return change.offset < witness.end;
    return change.offset < witness.offset + witness.start.size() &&
           change.offset + change.bytes->size() > witness.offset;
  });
}

void ChangeJournal::note_rename(ShardId from, ShardId to) {
  repeatable_ = false;
  forget_witness(from);
  forget_witness(to);
  std::erase_if(unsynced_,
                [&](const Change& change) { return change.shard == from || change.shard == to; });
}

void ChangeJournal::note_flush(ShardId shard) {
  if (std::ranges::count(unsynced_, shard, &Change::shard) > 0) repeatable_ = false;
}

void ChangeJournal::forget_witness(ShardId shard) {
  std::erase_if(witnesses_, [shard](const Witness& witness) { return witness.shard == shard; });
}

void ChangeJournal::note_labels(const std::array<Bytes, kLabelCopies>& labels) {
  if (!labels_) labels_ = labels;
}

void ChangeJournal::begin_label(int copy, ByteView bytes) {
  next_labels_.at(copy).emplace(bytes.begin(), bytes.end());
}

void ChangeJournal::end_label(int copy) {
  std::optional<Bytes> written = std::exchange(next_labels_.at(copy), std::nullopt);
  if (labels_ && written) labels_->at(copy) = std::move(*written);
}

std::string ChangeJournal::obstacle() const {
  if (failed_) return "a write had failed before";
  if (!labels_) return "its label had not been read";
  return repeatable_ ? "" : "a shard was being put in place";
}

void ChangeJournal::replay(Member& member) const {
  if (const std::string why = obstacle(); !why.empty()) {
    throw MemberError(MemberError::Kind::kGone, why);
  }
  check_labels(member);
  for (const Witness& witness : witnesses_) check_witness(member, witness);
  if (unsynced_.empty()) return;
  // Even bytes that read back right are written again. After a sync that failed unheard, the cache
  // holds what the disk does not.
  for (const Change& change : unsynced_) change.apply(member);
  member.sync();
}

// Whoever writes to a volume changes its members' labels first.
void ChangeJournal::check_labels(Member& member) const {
  const Probe found = member.probe();
  for (int copy = 0; copy < kLabelCopies; ++copy) {
    const Bytes& label = found.labels.at(copy);
    if (labels_ && (label == labels_->at(copy) || label == next_labels_.at(copy))) continue;
    throw MemberError(MemberError::Kind::kGone, "its label changed while it was away");
  }
}

void ChangeJournal::check_witness(Member& member, const Witness& witness) {
  Bytes start(witness.start.size());
  Bytes last(1);
  if (!reads_back(member, witness.shard, witness.offset, start) || start != witness.start ||
      !reads_back(member, witness.shard, witness.end - 1, last)) {
    throw MemberError(MemberError::Kind::kGone, "it came back without data that it had synced");
  }
}

}  // namespace regenfs::member::remote
