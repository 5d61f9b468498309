// The store as the layers above it see it: a log of bytes with atomic commits.
//
// Appended bytes can be read at once, and survive a crash once a later commit has finished.
// Every method is safe to call from any thread, and reports failure with StoreError.
#pragma once

#include <compare>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "fs/store/interface/store_error.h"

namespace regenfs::store {

// The writers' feature of a tree that has extents whose bytes were given up.
inline constexpr std::string_view kLostExtentsFeature = "lost-extents";
// The readers' feature of a tree whose extents may be compressed.
inline constexpr std::string_view kCompressionFeature = "zstd";

// Grows with time, is never 0 or above 2^63, and is never used twice.
using SegmentId = std::uint64_t;

// Where a byte is. Adding to `position` moves along what was appended. Two pieces whose positions
// meet lie in one frame, and can be read as one.
struct Address {
  SegmentId segment = 0;
  std::uint64_t position = 0;  // Below 2^63.

  auto operator<=>(const Address&) const = default;
};

struct Piece {
  Address address;
  std::size_t bytes = 0;
};

// Sizes here are in bytes of data: what the members' space would hold if it were tightly packed.
struct SegmentInfo {
  SegmentId id = 0;
  std::uint64_t footprint_bytes = 0;  // The room that deleting it gives back.
  bool open = false;                  // Still takes appends, and so cannot be freed.
  bool old_layout = false;            // Not in the layout that new segments get.
  bool damaged = false;               // Known to hold bytes that no member can give back.
  // Holds much of the log's own list of segments, which the commit that frees it must write again.
  bool costly_to_free = false;
  // The part of the footprint that is in small frames, for which a repair reads more than its
  // share. Known only for the segments that were written since the log was opened.
  std::uint64_t small_frame_bytes = 0;
};

struct Space {
  std::uint64_t used_bytes = 0;     // The footprint of all segments.
  std::uint64_t free_bytes = 0;     // What can be appended before the fullest member is full.
  std::uint64_t segment_bytes = 0;  // The footprint of a whole segment.
};

// What an earlier commit recorded. The addresses in it may lie in segments that are gone.
struct EarlierCommit {
  std::vector<std::uint8_t> root;
  Piece copy_index;
};

class Log {
 public:
  // The most that append_whole() takes.
  static constexpr std::size_t kMaxWholeBytes = std::size_t{128} * 1024;
  static constexpr std::size_t kMaxRootBytes = std::size_t{32} * 1024;

  virtual ~Log() = default;

  // Copies the start of `bytes`, at least one byte, into the open frame. Never waits for a disk,
  // and works while the log is read-only: the caller checks writable() and space() beforehand.
  virtual Piece append(std::span<const std::uint8_t> bytes) = 0;
  // The same, but keeps `bytes` in one piece.
  virtual Address append_whole(std::span<const std::uint8_t> bytes) = 0;
  // Waits while too many frames are queued for the disks. Call it, holding no lock, before each
  // MiB or so of appends: it is what bounds the log's memory.
  virtual void throttle() = 0;
  // Makes the next append start a new segment. Costs no space and does not wait.
  virtual void end_segment() = 0;

  // Fills `out` with checked bytes, or throws: kUnreadable past what the code can cover, and
  // kSegmentGone if a commit has freed the segment since the caller looked the address up.
  virtual void read(Address address, std::span<std::uint8_t> out) = 0;
  // The same if that needs no disk or network. Otherwise it returns false at once.
  virtual bool read_from_memory(Address /*address*/, std::span<std::uint8_t> /*out*/) {
    return false;
  }
  // Hints that these bytes will be read soon. Does not wait or throw. Up to about 48 MiB of hints
  // are worth having ahead of the reader.
  virtual void prefetch(Address address, std::size_t bytes) = 0;

  // The root of the commit at which the log was opened; empty in a new log.
  virtual std::vector<std::uint8_t> root() = 0;
  // Ends the open frame as a commit of `root` and of all appended so far, without waiting for a
  // disk. `freed` are closed segments that `root` no longer leads to. Commits take turns: each call
  // is followed by one finish_commit() before the next. Appends may go on meanwhile.
  // After a commit that failed it first waits for what that left unwritten, and may throw likewise.
  virtual void begin_commit(std::span<const std::uint8_t> root,
                            std::span<const SegmentId> freed) = 0;
  // Returns once that commit is durable, and the freed segments are deleted. If it throws
  // kReadOnly, all addresses stay valid, and a later commit may succeed once writable() is true
  // again. That one frees this one's segments too.
  virtual void finish_commit() = 0;

  // Beside its root, each commit records one piece: the index of the metadata's second copies. A
  // release that keeps no copies writes commits without it, so an index is never out of step with
  // its commit. `bytes` is 0 if there is none. The first method gives the piece of the commit at
  // which the log was opened. Later commits record that piece too, until the second changes it.
  virtual Piece copy_index() { return {}; }
  virtual void set_copy_index(Piece /*index*/) {}

  // Whether the log could open at the same root if its last commit were destroyed. That is so after
  // a commit that repeats the previous root in a new segment, and frees nothing.
  virtual bool last_commit_has_twin() { return true; }

  // Offers the readable commits before the one at which the log was opened, the latest first, until
  // `take` returns false. It may scan the whole log.
  virtual void visit_earlier_commits(const std::function<bool(const EarlierCommit&)>& /*take*/) {}

  // Durably notes that only a release that knows this feature may change the volume. Call it before
  // the first commit that relies on the feature. Costs nothing if it was noted before.
  virtual void use_writer_feature(std::string_view /*name*/) {}
  // The same for a feature without which a release cannot even read the volume.
  virtual void use_reader_feature(std::string_view /*name*/) {}
  virtual bool uses_reader_feature(std::string_view /*name*/) { return false; }

  // Oldest first, without those already named as freed.
  virtual std::vector<SegmentInfo> segments() = 0;
  // Cheap enough for every write: it asks the members at most once a second, and after deletions.
  // It may then wait for them, so call it holding no lock.
  virtual Space space() = 0;

  virtual bool writable() = 0;
  virtual std::string read_only_reason() = 0;
};

}  // namespace regenfs::store
