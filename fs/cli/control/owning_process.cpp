#include "fs/cli/control/owning_process.h"

#include <fmt/format.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <set>

#include "config/member_location.h"
#include "fs/cli/control/control_socket.h"
#include "fs/cli/control/dead_mounts.h"
#include "fs/cli/ui/signals.h"

namespace regenfs::cli {
namespace {

// Raising this cuts commands off from the daemons of earlier releases. A field added at the end of
// the Hello needs no new version, because readers ignore what follows the fields that they know.
constexpr std::uint32_t kProtocolVersion = 1;
constexpr double kAnswerSeconds = 20;

bool owns(uid_t user, const std::filesystem::path& path) {
  struct stat status {};
  return stat(path.c_str(), &status) == 0 && status.st_uid == user;
}

// Empty if the process is ending.
std::optional<Hello> await_hello(MessageStream& stream, const Peer& peer) {
  const GiveUp late = after_seconds(kAnswerSeconds);
  const std::optional<ControlMessage> message =
      stream.receive([&] { return late() || stop_requested(); });
  if (stream.closed()) return std::nullopt;
  if (!message) {
    throw std::runtime_error(fmt::format(
        "process {} has the volume open and does not answer; see whether it is stopped", peer.pid));
  }
  if (message->kind != MessageKind::kHello) {
    throw std::runtime_error(fmt::format(
        "process {} of user {} has the volume open; run this command as that user or as root. "
        "`status_group` in the config lets others run status, iostat and history",
        peer.pid, peer.uid));
  }
  return Hello::decode(message->body);
}

std::optional<OwningProcess> find(std::span<const std::string> subjects,
                                  const std::filesystem::path& config,
                                  const std::function<bool(uid_t)>& is_owner,
                                  const std::function<bool(const Hello&)>& is_wanted) {
  const auto trusted = [&](uid_t user) {
    return user == geteuid() || user == 0 || owns(user, config) ||
           (geteuid() == 0 && is_owner(user));
  };
  std::optional<OwningProcess> closing;
  std::set<pid_t> met;
  const std::vector<std::string> names = find_sockets(subjects);
  for (std::size_t i = 0; i <= names.size(); ++i) {
    const bool beside_config = i == names.size();
    member::Descriptor socket =
        beside_config ? ConfigSocket::connect(config) : connect_to(names[i]);
    if (!socket) continue;
    const Peer peer = peer_of(socket);
    if (!trusted(peer.uid) || !met.insert(peer.pid).second) continue;
    auto stream = std::make_unique<MessageStream>(std::move(socket));
    std::optional<Hello> hello = await_hello(*stream, peer);
    if (!hello || !is_wanted(*hello)) continue;
    OwningProcess process{peer.pid, std::move(*hello), std::move(stream), beside_config};
    if (!process.hello.closing) return process;
    closing = std::move(process);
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
  out.u8(takes_named_fields ? 1 : 0);
  out.text(config);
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
  hello.takes_named_fields = !in.rest().empty() && in.u8() != 0;
  if (!in.rest().empty()) hello.config = in.text();
  return hello;
}

std::string OwningProcess::describe() const {
  if (hello.closing) return fmt::format("process {} is closing the volume", pid);
  if (!hello.mount_point.empty()) return "the volume is mounted at " + hello.mount_point;
  return fmt::format("process {} is running `regenfs {}` on the volume", pid, hello.activity);
}

std::optional<OwningProcess> find_owning_process(const std::filesystem::path& config,
                                                 std::span<const std::string> locations) {
  std::vector<std::string> subjects;
  for (const std::string& location : locations) subjects.push_back(member_subject(location));
  const auto most = [&](std::size_t of, const std::function<bool(const std::string&)>& holds) {
    return 2 * static_cast<std::size_t>(std::ranges::count_if(locations, holds)) > of;
  };
  const auto is_owner = [&](uid_t user) {
    return owns(user, config) || most(locations.size(), [&](const std::string& location) {
             return !config::is_remote(location) && owns(user, location);
           });
  };
  // A config may list a member of another volume by mistake.
  const auto is_this_volume = [&](const Hello& hello) {
    return most(std::min(locations.size(), hello.locations.size()),
                [&](const std::string& location) {
                  return std::ranges::find(hello.locations, location) != hello.locations.end();
                });
  };
  return find(subjects, config, is_owner, is_this_volume);
}

std::optional<OwningProcess> find_mount_daemon(const MountEntry& mount) {
  const auto is_owner = [&](uid_t user) { return user == mount.owner; };
  // The config's socket leads to another daemon if this mount is dead and the volume mounted anew.
  const auto has_this_mount = [&](const Hello& hello) {
    return hello.mount_point == mount.mount_point || !is_dead_mount(mount.mount_point);
  };
  return find(std::vector{mount_subject(mount.mount_point)}, mount.source, is_owner,
              has_this_mount);
}

}  // namespace regenfs::cli
