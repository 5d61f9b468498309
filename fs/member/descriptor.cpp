#include "fs/member/descriptor.h"

#include <dirent.h>
#include <fcntl.h>
#include <sys/uio.h>
#include <unistd.h>

#include <cerrno>
#include <climits>
#include <memory>
#include <system_error>

namespace regenfs::member {

void throw_errno(const std::string& action, MemberError::Kind kind) {
  const int error = errno;
  throw MemberError(kind, "cannot " + action + ": " + std::generic_category().message(error));
}

void throw_write_errno(const std::string& action) {
  throw_errno(action, errno == ENOSPC || errno == EDQUOT ? MemberError::Kind::kNoSpace
                                                         : MemberError::Kind::kIo);
}

// O_NONBLOCK means nothing for a regular file, and keeps a FIFO in its place from hanging us.
Descriptor Descriptor::open_at(const std::string& name, int flags) const {
  return Descriptor(openat(get(), name.c_str(), flags | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK, 0600));
}

std::vector<std::string> Descriptor::list() const {
  Descriptor own = open_at(".", O_RDONLY | O_DIRECTORY);
  const std::unique_ptr<DIR, int (*)(DIR*)> stream(own ? fdopendir(own.get()) : nullptr, closedir);
  if (!stream) throw_errno("list the directory");
  own.release();
  std::vector<std::string> names;
  for (;;) {
    errno = 0;
    const dirent* entry = readdir(stream.get());
    if (entry == nullptr) break;
    const std::string_view name = entry->d_name;
    if (name != "." && name != "..") names.emplace_back(name);
  }
  if (errno != 0) throw_errno("list the directory");
  return names;
}

std::size_t Descriptor::read_at(std::uint64_t offset, ByteSpan out) const {
  std::size_t done = 0;
  while (done < out.size()) {
    const ssize_t got =
        pread(get(), out.data() + done, out.size() - done, static_cast<off_t>(offset + done));
    if (got == 0) break;
    if (got < 0 && errno != EINTR) throw_errno("read");
    if (got > 0) done += got;
  }
  return done;
}

void Descriptor::write_at(std::uint64_t offset, std::span<const ByteView> pieces) const {
  std::vector<iovec> vectors;
  vectors.reserve(pieces.size());
  for (const ByteView piece : pieces) {
    if (!piece.empty()) vectors.push_back({const_cast<std::uint8_t*>(piece.data()), piece.size()});
  }
  for (std::span<iovec> rest = vectors; !rest.empty();) {
    const int count = static_cast<int>(std::min<std::size_t>(rest.size(), IOV_MAX));
    const ssize_t put = pwritev(get(), rest.data(), count, static_cast<off_t>(offset));
    if (put < 0 && errno == EINTR) continue;
    if (put == 0) errno = EIO;
    if (put <= 0) throw_write_errno("write");
    offset += put;
    std::size_t left = put;
    for (; !rest.empty() && left >= rest[0].iov_len; rest = rest.subspan(1)) {
      left -= rest[0].iov_len;
    }
    if (left > 0) {
      rest[0] = {static_cast<char*>(rest[0].iov_base) + left, rest[0].iov_len - left};
    }
  }
}

void Descriptor::resize(std::uint64_t bytes) const {
  if (ftruncate(get(), static_cast<off_t>(bytes)) != 0) throw_write_errno("resize");
}

void Descriptor::sync_data() const {
  if (fdatasync(get()) != 0) throw_errno("sync");
}

// Some network filesystems have no such call, and make a name durable before they answer.
void Descriptor::sync_directory() const {
  if (fsync(get()) != 0 && errno != EINVAL) throw_errno("sync the directory");
}

}  // namespace regenfs::member
