#include "fs/store/format/commit_record.h"

#include "fs/store/format/notes.h"

namespace regenfs::store {

namespace {

// What follows the root's tag.
enum ListForm : std::uint8_t { kUnchangedList, kWholeList, kChangedList };

std::uint64_t get_pages(ByteReader& in) {
  const std::uint64_t length = std::uint64_t{in.u32()} * member::kPageBytes;
  if (length > member::kMaxShardBytes) throw FormatError("a shard is too long");
  return length;
}

void put_earlier_list(ByteWriter& out, const EarlierList& list) {
  out.u64(list.commit.position.segment);
  out.u32(list.commit.position.offset / member::kPageBytes);
  out.u64(list.commit.token);
  out.u32(list.removed.size());
  for (const SegmentId id : list.removed) out.u64(id);
}

EarlierList get_earlier_list(ByteReader& in) {
  EarlierList list{{{in.u64(), get_pages(in)}, in.u64()}};
  if (list.commit.position.segment == 0) throw FormatError("its list of segments has no start");
  list.removed.resize(in.count(sizeof(SegmentId)));
  SegmentId previous = 0;
  for (SegmentId& id : list.removed) {
    id = in.u64();
    if (id <= std::exchange(previous, id)) throw FormatError("its segments are out of order");
  }
  return list;
}

CopyIndexRef get_copy_index(ByteReader& in) {
  constexpr std::size_t kNoteBytes = 20 + sizeof(Digest);
  Notes notes = get_notes(in);
  if (notes[NoteKind::kCopyIndex].size() < kNoteBytes) return {};
  ByteReader note(notes[NoteKind::kCopyIndex]);
  CopyIndexRef index{.piece = {{note.u64(), note.u64()}, note.u32()}};
  note.fill(index.tag);
  return index;
}

}  // namespace

Bytes CopyIndexRef::encode_piece() const {
  ByteWriter out;
  out.u64(piece.address.segment);
  out.u64(piece.address.position);
  out.u32(piece.bytes);
  return std::move(out.bytes());
}

Bytes CommitRecord::encode() const {
  ByteWriter out;
  out.u32(root_bytes);
  out.raw(root_tag);
  out.u8(!table ? kUnchangedList : earlier_list ? kChangedList : kWholeList);
  if (table) {
    if (earlier_list) put_earlier_list(out, *earlier_list);
    out.u32(table->size());
    for (const SegmentRecord& segment : *table) {
      out.u64(segment.id);
      out.u64(segment.token);
      out.u32(segment.layout);
      out.u32(segment.shard_bytes / member::kPageBytes);
    }
  } else {
    out.u32(table_offset / member::kPageBytes);
  }
  if (copy_index.piece.bytes > 0) {
    ByteWriter note;
    note.raw(copy_index.encode_piece());
    note.raw(copy_index.tag);
    put_notes(out, {{NoteKind::kCopyIndex, note.bytes()}});
  }
  seal(out.bytes());
  return std::move(out.bytes());
}

CommitRecord CommitRecord::parse(ByteView bytes) {
  ByteReader in(unseal(bytes));
  CommitRecord record;
  record.root_bytes = in.u32();
  if (record.root_bytes > Log::kMaxRootBytes) throw FormatError("its root is too large");
  in.fill(record.root_tag);
  const std::uint8_t form = in.u8();
  if (form == kUnchangedList) {
    record.table_offset = get_pages(in);
    record.copy_index = get_copy_index(in);
    return record;
  }
  if (form == kChangedList) record.earlier_list = get_earlier_list(in);
  SegmentId previous = record.earlier_list ? record.earlier_list->commit.position.segment - 1 : 0;
  for (SegmentRecord& segment : record.table.emplace(in.count(24))) {
    segment = {in.u64(), in.u64(), in.u32(), get_pages(in)};
    if (segment.id <= previous) throw FormatError("its segments are out of order");
    previous = segment.id;
  }
  record.copy_index = get_copy_index(in);
  return record;
}

}  // namespace regenfs::store
