// Memory for I/O: aligned, not cleared, and reusable.
#pragma once

#include <cstddef>
#include <memory>
#include <mutex>
#include <new>
#include <vector>

#include "fs/util/bytes.h"

namespace regenfs {

class Buffer {
 public:
  Buffer() = default;
  explicit Buffer(std::size_t bytes);

  std::uint8_t* data() const { return bytes_.get(); }
  std::size_t size() const { return bytes_ ? size_ : 0; }
  ByteSpan span(std::size_t offset, std::size_t bytes) const { return {data() + offset, bytes}; }

  // Makes it at least this large. The contents are lost if it grows.
  void ensure(std::size_t bytes) {
    if (bytes > size()) *this = Buffer(bytes);
  }

 private:
  struct Release {
    std::size_t mapped_bytes;  // 0 if it came from the heap.
    void operator()(std::uint8_t* bytes) const;
  };

  std::unique_ptr<std::uint8_t, Release> bytes_{nullptr, Release{0}};
  std::size_t size_ = 0;
};

// Keeps released buffers for reuse, which saves the kernel clearing fresh pages. Safe to share
// between threads. Buffers may outlive the pool.
class BufferPool {
 public:
  explicit BufferPool(std::size_t max_idle_bytes);

  std::shared_ptr<Buffer> take(std::size_t bytes);

 private:
  struct Shelf {
    std::mutex mutex;
    std::vector<Buffer> idle;  // Oldest first.
    std::size_t idle_bytes = 0;
    std::size_t max_idle_bytes = 0;

    void put(Buffer buffer);
  };

  std::shared_ptr<Shelf> shelf_;
};

}  // namespace regenfs
