// Keeps frames' headers and stored data in a local folder as they are read, so that slow members
// are asked only once. Safe to share between threads. Until start(), and if the options name no
// folder, it holds nothing.
//
// A frame never changes, and its checksums here are salted with its random token and nonce. So
// nothing needs to be invalidated. The folder's disk is worked through a port, like a member's, so
// that one which hangs holds nobody up.
#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <span>

#include "fs/member/port.h"
#include "fs/store/cache/cache_folder.h"
#include "fs/store/format/commit_record.h"
#include "fs/store/format/frame.h"
#include "fs/store/interface/options.h"
#include "fs/util/buffer.h"

namespace regenfs::store {

class DiskCache {
 public:
  // Fills `out` from the members, from this byte of the frame's stored data.
  using Fetch = std::function<void(std::size_t from, ByteSpan out)>;

  explicit DiskCache(const StoreOptions& options);
  // Waits for the writes that are under way.
  ~DiskCache();

  // Call it before other threads use the cache. `live` ascends.
  void start(const std::string& volume_id, std::vector<SegmentId> live);
  bool started() const { return folder_ != nullptr; }

  // Fills `out` from a frame's stored data, and keeps what it had to fetch.
  void read(const Frame& frame, std::size_t from, ByteSpan out, const Fetch& fetch);
  // Takes off both ends of [from, to) what seems to be here.
  void narrow_to_missing(const Frame& frame, std::size_t& from, std::size_t& to);

  // `width` is the layout's n.
  std::optional<member::PartHeader> header(const SegmentRecord& segment, std::uint64_t offset,
                                           std::size_t width);
  void keep_header(const member::PartHeader& header);

  void forget(std::span<const SegmentId> segments);
  std::optional<CacheStatus> status();

 private:
  struct Found {
    std::shared_ptr<Buffer> buffer;  // Null unless the bytes were asked for.
    std::vector<bool> intact;
  };

  Found look_up(const CacheBlocks& blocks, bool with_bytes);
  void keep(const CacheBlocks& blocks, std::shared_ptr<Buffer> buffer, std::size_t offset);
  member::Ticket change(std::function<void(CacheFolder&)> step);
  // Returns whether the call was done in time. If not, the disk is left alone until it is.
  bool await(const member::Ticket& ticket);
  bool stalled();

  const StoreOptions& options_;
  BufferPool pool_;
  std::shared_ptr<CacheFolder> folder_;
  std::optional<member::Port> port_;
  const std::shared_ptr<std::atomic<std::size_t>> queued_bytes_;
  std::atomic<std::uint64_t> hit_bytes_ = 0;
  std::atomic<std::uint64_t> miss_bytes_ = 0;
  std::atomic<bool> warned_ = false;

  std::mutex mutex_;
  member::Ticket late_;
};

}  // namespace regenfs::store
