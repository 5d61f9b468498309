#include "fs/fuse/wire.h"

#include <linux/fuse.h>
#include <sys/uio.h>
#include <unistd.h>

#include <array>
#include <cstddef>
#include <cstdint>
#include <cstring>

namespace regenfs::fuse {
namespace {

// With the second, a lookup that waits for a disk holds up no other in its directory.
constexpr std::uint32_t kExtraCapabilities = FUSE_HANDLE_KILLPRIV_V2 | FUSE_PARALLEL_DIROPS;

constexpr ssize_t kLargeRequestBytes = 32 << 10;

// Not every linux/fuse.h has these.
constexpr std::uint32_t kTmpfileOpcode = 51;
constexpr std::uint32_t kStatxOpcode = 52;
struct StatxReply {
  std::uint64_t cache_seconds = 0;
  std::array<std::uint64_t, 3> zeros{};
  struct statx status {};
};
static_assert(sizeof(StatxReply) == 288);

// One thread reads a request, serves it and writes the reply.
struct RequestFlags {
  std::uint32_t extra_capabilities = 0;  // Those that an INIT request offers.
  bool clears_bits = false;
  std::uint32_t opcode = 0;  // As the kernel sent it.
  bool large = false;
};

RequestFlags& request_flags() {
  thread_local RequestFlags flags;
  return flags;
}

ssize_t read_request(int device, void* buffer, std::size_t room_bytes, void* /*filesystem*/) {
  const ssize_t bytes = read(device, buffer, room_bytes);
  const auto word_at = [&](std::size_t offset) {
    std::uint32_t word = 0;
    if (bytes >= static_cast<ssize_t>(offset + sizeof word)) {
      std::memcpy(&word, static_cast<const char*>(buffer) + offset, sizeof word);
    }
    return word;
  };
  const std::uint32_t opcode = word_at(offsetof(fuse_in_header, opcode));
  if (opcode == kTmpfileOpcode || opcode == kStatxOpcode) {
    static_cast<fuse_in_header*>(buffer)->opcode =
        opcode == kTmpfileOpcode ? FUSE_CREATE : FUSE_GETATTR;
  }
  // The flags in a field of the request, if it has this opcode.
  const auto flags_of = [&](std::uint32_t wanted, std::size_t field_offset) {
    return opcode == wanted ? word_at(sizeof(fuse_in_header) + field_offset) : 0;
  };
  request_flags() = {
      .extra_capabilities = flags_of(FUSE_INIT, offsetof(fuse_init_in, flags)) & kExtraCapabilities,
      .clears_bits =
          (flags_of(FUSE_WRITE, offsetof(fuse_write_in, write_flags)) & FUSE_WRITE_KILL_SUIDGID) !=
              0 ||
          (flags_of(FUSE_SETATTR, offsetof(fuse_setattr_in, valid)) & FATTR_KILL_SUIDGID) != 0,
      .opcode = opcode,
      .large = bytes > kLargeRequestBytes};
  return bytes;
}

ssize_t write_reply(int device, iovec* parts, int count, void* /*filesystem*/) {
  if (request_flags().extra_capabilities != 0 && count == 2 &&
      parts[1].iov_len >= FUSE_COMPAT_22_INIT_OUT_SIZE) {
    static_cast<fuse_init_out*>(parts[1].iov_base)->flags |= request_flags().extra_capabilities;
  }
  return writev(device, parts, count);
}

}  // namespace

int watch_wire(fuse_session* session) {
  const fuse_custom_io wire{.writev = write_reply, .read = read_request};
  return fuse_session_custom_io(session, &wire, fuse_session_fd(session));
}

bool request_clears_set_id_bits() { return request_flags().clears_bits; }

bool request_is_tmpfile() { return request_flags().opcode == kTmpfileOpcode; }

bool request_is_statx() { return request_flags().opcode == kStatxOpcode; }

bool request_usually_waits() {
  const RequestFlags& flags = request_flags();
  return flags.large || flags.opcode == FUSE_READ || flags.opcode == FUSE_FSYNC ||
         flags.opcode == FUSE_FSYNCDIR;
}

void reply_statx(fuse_req_t request, const struct statx& status, double cache_seconds) {
  const StatxReply reply{.cache_seconds = static_cast<std::uint64_t>(cache_seconds),
                         .status = status};
  fuse_reply_buf(request, reinterpret_cast<const char*>(&reply), sizeof reply);
}

}  // namespace regenfs::fuse
