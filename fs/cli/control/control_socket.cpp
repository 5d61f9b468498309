#include "fs/cli/control/control_socket.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <openssl/sha.h>
#include <sys/random.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include <array>
#include <cstddef>
#include <fstream>
#include <set>

#include "fs/cli/ui/errors.h"

namespace regenfs::cli {
namespace {

constexpr int kBacklog = 128;

struct SocketAddress {
  // A name that starts with a slash is a file's, and any other is abstract.
  explicit SocketAddress(const std::string& name) {
    address.sun_family = AF_UNIX;
    const std::size_t copied =
        name.copy(address.sun_path + (name.starts_with('/') ? 0 : 1), sizeof address.sun_path - 1);
    length = offsetof(sockaddr_un, sun_path) + 1 + copied;
  }
  const sockaddr* get() const { return reinterpret_cast<const sockaddr*>(&address); }

  sockaddr_un address{};
  socklen_t length = 0;
};

member::Descriptor new_socket() {
  member::Descriptor made(socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  if (!made) throw_errno("make a control socket");
  return made;
}

std::string short_hash(const std::string& text) {
  std::array<std::uint8_t, SHA256_DIGEST_LENGTH> hash{};
  SHA256(reinterpret_cast<const std::uint8_t*>(text.data()), text.size(), hash.data());
  return fmt::format("{:016x}{:016x}", load_little_endian<std::uint64_t>(hash.data()),
                     load_little_endian<std::uint64_t>(hash.data() + 8));
}

// An address holds only 107 bytes, so it leads through a descriptor, and a long name is hashed.
std::string path_of(const member::Descriptor& file) {
  return fmt::format("/proc/self/fd/{}", file.get());
}

std::string socket_name_for(const std::filesystem::path& config) {
  constexpr std::size_t kLongest = 64;
  const std::string name = config.filename();
  if (name.size() <= kLongest) return "." + name + ".socket";
  return "." + short_hash(name) + ".socket";
}

member::Descriptor open_socket_file(const member::Descriptor& folder, const std::string& name) {
  member::Descriptor file = folder.open_at(name, O_PATH);
  struct stat status {};
  if (!file || fstat(file.get(), &status) != 0 || !S_ISSOCK(status.st_mode) ||
      status.st_nlink != 1) {
    return {};
  }
  return file;
}

member::Descriptor open_folder_of(const std::filesystem::path& file) {
  return member::Descriptor(open(file.parent_path().c_str(), O_PATH | O_DIRECTORY | O_CLOEXEC));
}

}  // namespace

ConfigSocket::ConfigSocket(const std::filesystem::path& config)
    : folder_(open_folder_of(config)), name_(socket_name_for(config)) {
  if (open_socket_file(folder_, name_)) unlinkat(folder_.get(), name_.c_str(), 0);
  member::Descriptor made = new_socket();
  const SocketAddress address(path_of(folder_) + "/" + name_);
  if (!folder_ || folder_.open_at(name_, O_PATH)) return;
  if (bind(made.get(), address.get(), address.length) == 0) {
    file_ = open_socket_file(folder_, name_);
  }
  if (!file_) {
    // A filesystem without sockets, such as exFAT, may have made an empty file in its place.
    struct stat left {};
    if (fstatat(folder_.get(), name_.c_str(), &left, AT_SYMLINK_NOFOLLOW) == 0 &&
        S_ISREG(left.st_mode) && left.st_size == 0) {
      unlinkat(folder_.get(), name_.c_str(), 0);
    }
    return;
  }
  if (listen(made.get(), kBacklog) != 0) return;
  // Anyone may connect, as to an abstract socket.
  chmod(path_of(file_).c_str(), DEFFILEMODE);
  listener_ = std::move(made);
}

void ConfigSocket::remove_file() {
  // The next process may have put its own there already.
  struct stat own {};
  struct stat named {};
  if (file_ && fstat(file_.get(), &own) == 0 &&
      fstatat(folder_.get(), name_.c_str(), &named, AT_SYMLINK_NOFOLLOW) == 0 &&
      named.st_ino == own.st_ino) {
    unlinkat(folder_.get(), name_.c_str(), 0);
  }
}

member::Descriptor ConfigSocket::connect(const std::filesystem::path& config) {
  const member::Descriptor file = open_socket_file(open_folder_of(config), socket_name_for(config));
  return file ? connect_to(path_of(file)) : member::Descriptor();
}

std::string member_subject(const std::string& location) { return "member " + location; }

std::string mount_subject(const std::filesystem::path& mount_point) {
  return "mount " + mount_point.string();
}

std::string socket_prefix(const std::string& subject) {
  // Containers may share socket names while one path means different things to them.
  struct stat root {};
  stat("/", &root);
  return "regenfs/" + short_hash(fmt::format("{} {} {}", root.st_dev, root.st_ino, subject)) + "/";
}

member::Descriptor listen_for(const std::string& subject) {
  std::uint64_t random = 0;
  if (getrandom(&random, sizeof random, 0) < 0) throw_errno("get random bytes");
  const SocketAddress address(fmt::format("{}{:016x}", socket_prefix(subject), random));
  member::Descriptor listener = new_socket();
  if (bind(listener.get(), address.get(), address.length) != 0 ||
      listen(listener.get(), kBacklog) != 0) {
    throw_errno("listen on a control socket");
  }
  return listener;
}

std::vector<std::string> find_sockets(std::span<const std::string> subjects) {
  std::set<std::string> prefixes;
  for (const std::string& subject : subjects) prefixes.insert(socket_prefix(subject));
  std::set<std::string> names;
  std::ifstream table("/proc/net/unix");
  for (std::string line; std::getline(table, line);) {
    const std::size_t at = line.find(" @");
    if (at == std::string::npos) continue;
    std::string name = line.substr(at + 2);
    if (prefixes.contains(name.substr(0, name.rfind('/') + 1))) names.insert(std::move(name));
  }
  return {names.begin(), names.end()};
}

member::Descriptor connect_to(const std::string& name) {
  const SocketAddress address(name);
  member::Descriptor connection = new_socket();
  if (connect(connection.get(), address.get(), address.length) != 0) return {};
  return connection;
}

Peer peer_of(const member::Descriptor& socket) {
  ucred credentials{};
  socklen_t length = sizeof credentials;
  if (getsockopt(socket.get(), SOL_SOCKET, SO_PEERCRED, &credentials, &length) != 0) return {};
  length = 0;  // The first call only tells how long the list is.
  getsockopt(socket.get(), SOL_SOCKET, SO_PEERGROUPS, nullptr, &length);
  std::vector<gid_t> groups(length / sizeof(gid_t));
  if (getsockopt(socket.get(), SOL_SOCKET, SO_PEERGROUPS, groups.data(), &length) != 0)
    groups.clear();
  groups.push_back(credentials.gid);
  return {credentials.pid, credentials.uid, std::move(groups)};
}

}  // namespace regenfs::cli
