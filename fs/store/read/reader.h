// Reads frames that are on the members. Safe to share between threads.
#pragma once

#include "fs/store/crypto/cipher.h"
#include "fs/store/read/frame_cache.h"
#include "fs/store/read/frame_decoder.h"

namespace regenfs::store {

class Reader {
 public:
  Reader(const StoreOptions& options, Membership& membership, const SegmentTable& segments,
         FaultLog& faults, const Cipher& cipher);

  // As in Log.
  void read(Address address, ByteSpan out);
  void prefetch(Address address, std::size_t bytes);

  // Fills `out` from a frame's data as it is stored, never by way of the cache. Throws kUnreadable.
  void read_stored(const FrameRef& frame, std::size_t from, ByteSpan out,
                   Traffic* traffic = nullptr);
  // As read(), for a frame that is at hand.
  void read_in(const FrameRef& frame, std::size_t from, ByteSpan out);
  // Throws kUnreadable unless the last so many appended bytes can be read. Needs no key.
  void require_last_bytes(const FrameRef& frame, std::size_t bytes);
  // How much was appended to a frame.
  std::size_t appended_bytes(const Frame& frame) const;
  // The appended bytes that these slices of its data symbols hold.
  std::vector<Piece> pieces_in(const Frame& frame, std::span<const Slice> slices) const;

  DiskCache& cache() { return cache_; }
  FrameCache& frames() { return frames_; }
  const Sources& sources() const { return sources_; }

 private:
  const SegmentTable& segments_;
  const Cipher& cipher_;
  Detours detours_;
  DiskCache cache_;
  FrameCache frames_;
  BufferPool pool_;
  Prefetcher ahead_;
  const Sources sources_;
};

}  // namespace regenfs::store
