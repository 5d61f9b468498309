// The process that has a volume open, as another command meets it.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <filesystem>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "fs/cli/control/message_stream.h"
#include "fs/util/mount_info.h"

namespace regenfs::cli {

// What that process says first.
struct Hello {
  bool closing = false;     // It will soon release the members.
  std::string mount_point;  // Empty unless it has mounted the volume, or is about to.
  std::string activity;     // The command that it is running, if any.
  std::vector<std::string> locations;
  bool takes_named_fields = true;  // False for release 1.0, which knows only kFixedLayoutJob.
  std::string config;              // As that process names it. Empty for release 1.0.

  Bytes encode() const;
  // Throws if the other process speaks another version.
  static Hello decode(ByteView bytes);
};

struct OwningProcess {
  pid_t pid = 0;
  Hello hello;
  std::unique_ptr<MessageStream> stream;
  bool has_same_config = false;  // It was found beside the config, whatever it calls that.

  // Such as "the volume is mounted at /pool".
  std::string describe() const;
};

// Both believe only a process of this user, of root or of the config's owner. For root there is
// also the user who owns the members, or who made the mount. They throw if it is there but does not
// answer, or does not serve this user.
std::optional<OwningProcess> find_owning_process(const std::filesystem::path& config,
                                                 std::span<const std::string> locations);
std::optional<OwningProcess> find_mount_daemon(const MountEntry& mount);

}  // namespace regenfs::cli
