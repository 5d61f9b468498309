#include "fs/util/buffer.h"

#include <sys/mman.h>

namespace regenfs {
namespace {

constexpr std::align_val_t kAlignment{64};
constexpr std::size_t kHugePageBytes = std::size_t{2} << 20;

}  // namespace

// Large buffers bypass malloc, whose per-thread arenas would keep them long after their release.
Buffer::Buffer(std::size_t bytes) : size_(bytes) {
  if (bytes < kHugePageBytes) {
    bytes_.reset(static_cast<std::uint8_t*>(::operator new(bytes, kAlignment)));
    return;
  }
  void* mapped = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (mapped == MAP_FAILED) throw std::bad_alloc();
  madvise(mapped, bytes, MADV_HUGEPAGE);
  bytes_ = {static_cast<std::uint8_t*>(mapped), Release{bytes}};
}

void Buffer::Release::operator()(std::uint8_t* bytes) const {
  if (mapped_bytes == 0) {
    ::operator delete(bytes, kAlignment);
  } else {
    munmap(bytes, mapped_bytes);
  }
}

BufferPool::BufferPool(std::size_t max_idle_bytes) : shelf_(std::make_shared<Shelf>()) {
  shelf_->max_idle_bytes = max_idle_bytes;
}

std::shared_ptr<Buffer> BufferPool::take(std::size_t bytes) {
  auto buffer = std::make_unique<Buffer>();
  {
    const std::lock_guard lock(shelf_->mutex);
    std::vector<Buffer>& idle = shelf_->idle;
    // The newest is the likeliest to be in the processor's cache.
    const auto fit = std::find_if(idle.rbegin(), idle.rend(), [&](const Buffer& candidate) {
      return candidate.size() >= bytes && candidate.size() <= 2 * bytes;
    });
    if (fit != idle.rend()) {
      shelf_->idle_bytes -= fit->size();
      *buffer = std::move(*fit);
      idle.erase(std::next(fit).base());
    }
  }
  buffer->ensure(bytes);
  return {buffer.release(), [shelf = shelf_](Buffer* released) {
            const std::unique_ptr<Buffer> owned(released);
            shelf->put(std::move(*owned));
          }};
}

void BufferPool::Shelf::put(Buffer buffer) {
  constexpr std::size_t kMaxIdleBuffers = 128;
  const std::lock_guard lock(mutex);
  idle_bytes += buffer.size();
  idle.push_back(std::move(buffer));
  while (idle.size() > kMaxIdleBuffers || (idle_bytes > max_idle_bytes && idle.size() > 1)) {
    idle_bytes -= idle.front().size();
    idle.erase(idle.begin());
  }
}

}  // namespace regenfs
