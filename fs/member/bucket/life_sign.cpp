#include "fs/member/bucket/life_sign.h"

#include <fmt/format.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstddef>
#include <fstream>

#include "fs/util/text.h"

namespace regenfs::member::bucket {
namespace {

// Calls bind() or connect() with the token's address.
template <typename Call>
bool use_address(const OwnedDescriptor& sign, const std::string& token, Call call) {
  sockaddr_un address{.sun_family = AF_UNIX};
  const std::string name = "regenfs-lease-" + token;
  const std::size_t bytes = name.copy(address.sun_path + 1, sizeof(address.sun_path) - 1);
  return call(sign.get(), reinterpret_cast<const sockaddr*>(&address),
              offsetof(sockaddr_un, sun_path) + 1 + bytes) == 0;
}

OwnedDescriptor new_datagram_socket() {
  return OwnedDescriptor(socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
}

}  // namespace

std::string this_network() {
  std::string boot;
  std::ifstream("/proc/sys/kernel/random/boot_id") >> boot;
  struct stat space {};
  if (boot.empty() || stat("/proc/thread-self/ns/net", &space) != 0) return "";
  return fmt::format("{}:{}", boot, space.st_ino);
}

std::string this_host_name() {
  std::array<char, 256> text{};
  gethostname(text.data(), text.size() - 1);
  std::string name = printable(text.data(), KeptText::kAscii);
  std::ranges::replace(name, ' ', '_');
  return name;
}

OwnedDescriptor raise_life_sign(const std::string& token) {
  OwnedDescriptor sign = new_datagram_socket();
  return sign && use_address(sign, token, bind) ? std::move(sign) : OwnedDescriptor();
}

bool may_have_life_sign(const std::string& token) {
  const OwnedDescriptor caller = new_datagram_socket();
  return !caller || use_address(caller, token, connect) || errno != ECONNREFUSED;
}

}  // namespace regenfs::member::bucket
