#include "fs/store/crypto/random_source.h"

#include <sys/random.h>

#include <cerrno>

#include "fs/store/interface/store_error.h"

namespace regenfs::store {

// Straight from the kernel, which reseeds when a virtual machine is restored from a snapshot.
void fill_securely(ByteSpan out) {
  while (!out.empty()) {
    const ssize_t got = getrandom(out.data(), out.size(), 0);
    if (got < 0 && errno != EINTR) {
      throw StoreError(StoreError::Kind::kUnavailable, "the system gives no random numbers");
    }
    if (got > 0) out = out.subspan(got);
  }
}

void RandomSource::fill(ByteSpan out) {
  const std::lock_guard lock(mutex_);
  if (!state_) return fill_securely(out);
  for (std::uint8_t& byte : out) {
    const std::uint64_t count = *state_ += 0x9e3779b97f4a7c15;
    const std::uint64_t mixed = (count ^ (count >> 32)) * 0xd6e8feb86659fd93;
    byte = static_cast<std::uint8_t>((mixed ^ (mixed >> 32)) * 0xd6e8feb86659fd93 >> 56);
  }
}

std::uint64_t RandomSource::token() {
  std::array<std::uint8_t, 8> bytes{};
  fill(bytes);
  return load_little_endian<std::uint64_t>(bytes.data());
}

}  // namespace regenfs::store
