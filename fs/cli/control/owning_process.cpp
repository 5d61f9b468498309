#include "fs/cli/control/owning_process.h"

#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <set>

#include "fs/cli/control/control_socket.h"
#include "fs/cli/ui/signals.h"

namespace regenfs::cli {
namespace {

// Raise it with any change to a message.
constexpr std::uint32_t kProtocolVersion = 1;
constexpr double kAnswerSeconds = 20;

bool owns(uid_t user, const std::filesystem::path& path) {
  struct stat status {};
  return stat(path.c_str(), &status) == 0 && status.st_uid == user;
}

// Empty if the process is ending.
std::optional<Hello> await_hello(Channel& channel, const Peer& peer) {
  const Channel::GiveUp late = after_seconds(kAnswerSeconds);
  const std::optional<Message> message =
      channel.receive([&] { return late() || stop_requested(); });
  if (channel.closed()) return std::nullopt;
  if (!message) {
    throw std::runtime_error(fmt::format(
        "process {} has the volume open and does not answer; see whether it is stopped", peer.pid));
  }
  if (message->kind != MessageKind::kHello) {
    throw std::runtime_error(fmt::format(
        "process {} of user {} has the volume open; run this command as that user or as root",
        peer.pid, peer.uid));
  }
  return Hello::decode(message->body);
}

std::optional<Holder> find(std::span<const std::string> subjects,
                           const std::function<bool(uid_t)>& is_owner,
                           const std::function<bool(const Hello&)>& is_wanted) {
  const auto trusted = [&](uid_t user) {
    return user == geteuid() || user == 0 || (geteuid() == 0 && is_owner(user));
  };
  std::optional<Holder> closing;
  std::set<pid_t> met;
  for (const std::string& name : find_sockets(subjects)) {
    member::Descriptor socket = connect_to(name);
    if (!socket) continue;
    const Peer peer = peer_of(socket);
    if (!trusted(peer.uid) || !met.insert(peer.pid).second) continue;
    auto channel = std::make_unique<Channel>(std::move(socket));
    std::optional<Hello> hello = await_hello(*channel, peer);
    if (!hello || !is_wanted(*hello)) continue;
    Holder holder{peer.pid, std::move(*hello), std::move(channel)};
    if (!holder.hello.closing) return holder;
    closing = std::move(holder);
  }
  return closing;
}

}  // namespace

Bytes Hello::encode() const {
  ByteWriter out;
  out.u32(kProtocolVersion);
  out.u8(closing ? 1 : 0);
  out.text(mount_point);
  out.text(activity);
  out.u32(locations.size());
  for (const std::string& location : locations) out.text(location);
  return out.bytes();
}

Hello Hello::decode(ByteView bytes) {
  ByteReader in(bytes);
  if (in.u32() != kProtocolVersion) {
    throw std::runtime_error(
        "another release of regenfs has the volume open; unmount it with `fusermount3 -u`, and "
        "mount it again");
  }
  Hello hello{in.u8() != 0, in.text(), in.text()};
  hello.locations.resize(in.count(sizeof(std::uint32_t)));
  for (std::string& location : hello.locations) location = in.text();
  return hello;
}

std::string Holder::describe() const {
  if (hello.closing) return fmt::format("process {} is closing the volume", pid);
  if (!hello.mount_point.empty()) return "the volume is mounted at " + hello.mount_point;
  return fmt::format("process {} is running `regenfs {}` on the volume", pid, hello.activity);
}

std::optional<Holder> find_holder(const std::filesystem::path& config,
                                  std::span<const std::string> locations) {
  std::vector<std::string> subjects;
  for (const std::string& location : locations) subjects.push_back(member_subject(location));
  const auto most = [&](std::size_t of, const std::function<bool(const std::string&)>& holds) {
    return 2 * static_cast<std::size_t>(std::ranges::count_if(locations, holds)) > of;
  };
  const auto is_owner = [&](uid_t user) {
    return owns(user, config) || most(locations.size(), [&](const std::string& location) {
             return location.starts_with('/') && owns(user, location);
           });
  };
  // A config may list a member of another volume by mistake.
  const auto is_this_volume = [&](const Hello& hello) {
    return most(std::min(locations.size(), hello.locations.size()),
                [&](const std::string& location) {
                  return std::ranges::find(hello.locations, location) != hello.locations.end();
                });
  };
  return find(subjects, is_owner, is_this_volume);
}

std::optional<Holder> find_mount_daemon(const std::filesystem::path& mount_point, uid_t owner) {
  return find(
      std::vector{mount_subject(mount_point)}, [&](uid_t user) { return user == owner; },
      [](const Hello&) { return true; });
}

}  // namespace regenfs::cli
