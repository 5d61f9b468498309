// The daemon's part of a mount: the open volume, its jobs and upkeep, and the kernel's session.
//
// A remount between ro and rw closes the volume and opens it again, while the session waits. So the
// members see the same as from an unmount and a mount, and programs keep their open files.
#pragma once

#include <filesystem>
#include <functional>
#include <memory>
#include <optional>
#include <span>

#include "config/config.h"
#include "fs/cli/jobs/job_server.h"
#include "fs/cli/open/open_volume.h"
#include "fs/fuse/session.h"

namespace regenfs::cli {

struct MountRequest {
  config::Config config;
  std::filesystem::path mount_point;
  fuse::MountOptions options;
  double member_wait_seconds = 0;
};

class ServedMount {
 public:
  // Opens the members, and takes jobs of these types.
  ServedMount(MountRequest mount, store::StoreOptions options, std::span<const JobType> job_types,
              Console& console);
  ~ServedMount();
  ServedMount(const ServedMount&) = delete;
  ServedMount& operator=(const ServedMount&) = delete;

  // Mounts, calls `ready`, and returns once the mount has ended.
  void serve(const std::function<void()>& ready);
  // Makes the last commit. Call it even if serve() has thrown.
  void close();

 private:
  struct BackgroundJobs;
  // What the kernel's inode numbers, sizes and pages come from.
  struct ShownTree {
    std::string volume_id;
    std::optional<Bytes> root;  // Known only if the mount has been read-only.
  };

  std::unique_ptr<OpenVolume> open_members(store::StoreOptions options);
  void open_files(OpenVolume& opened);
  void change_access(fuse::Session& session);
  void reopen(bool read_only, const std::optional<store::VolumeKey>& key, const ShownTree& shown);

  MountRequest mount_;
  std::span<const JobType> job_types_;
  Console& console_;
  std::unique_ptr<OpenVolume> volume_;
  std::unique_ptr<JobServer> server_;
  std::unique_ptr<BackgroundJobs> background_;
  bool closed_ = false;
};

}  // namespace regenfs::cli
