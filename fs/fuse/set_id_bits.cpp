#include "fs/fuse/set_id_bits.h"

#include <linux/fuse.h>
#include <sys/uio.h>
#include <unistd.h>

#include <cstddef>
#include <cstring>

namespace regenfs::fuse {
namespace {

// One thread reads a request, serves it and writes the reply.
struct RequestFlags {
  bool offers_capability = false;
  bool clears_bits = false;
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
  const auto has = [&](std::uint32_t opcode, std::size_t field_offset, std::uint32_t flag) {
    return word_at(offsetof(fuse_in_header, opcode)) == opcode &&
           (word_at(sizeof(fuse_in_header) + field_offset) & flag) != 0;
  };
  request_flags() = {
      .offers_capability = has(FUSE_INIT, offsetof(fuse_init_in, flags), FUSE_HANDLE_KILLPRIV_V2),
      .clears_bits =
          has(FUSE_WRITE, offsetof(fuse_write_in, write_flags), FUSE_WRITE_KILL_SUIDGID) ||
          has(FUSE_SETATTR, offsetof(fuse_setattr_in, valid), FATTR_KILL_SUIDGID)};
  return bytes;
}

ssize_t write_reply(int device, iovec* parts, int count, void* /*filesystem*/) {
  if (request_flags().offers_capability && count == 2 &&
      parts[1].iov_len >= FUSE_COMPAT_22_INIT_OUT_SIZE) {
    static_cast<fuse_init_out*>(parts[1].iov_base)->flags |= FUSE_HANDLE_KILLPRIV_V2;
  }
  return writev(device, parts, count);
}

}  // namespace

int take_over_set_id_bits(fuse_session* session) {
  const fuse_custom_io wire{.writev = write_reply, .read = read_request};
  return fuse_session_custom_io(session, &wire, fuse_session_fd(session));
}

bool request_clears_set_id_bits() { return request_flags().clears_bits; }

std::optional<std::uint32_t> without_set_id_bits(const volume::Attributes& file) {
  // Set-group-ID means nothing on a file that its group cannot run, and stays.
  const std::uint32_t bits = S_ISUID | ((file.mode & S_IXGRP) != 0 ? S_ISGID : 0);
  if (S_ISDIR(file.mode) || (file.mode & bits) == 0) return std::nullopt;
  return file.mode & ALLPERMS & ~bits;
}

void clear_set_id_bits(Filesystem& filesystem, volume::InodeId file) {
  if (const auto permissions = without_set_id_bits(filesystem.volume.attributes(file))) {
    filesystem.volume.set_attributes(file, {.permissions = permissions});
  }
}

}  // namespace regenfs::fuse
