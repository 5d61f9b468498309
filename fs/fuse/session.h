// Serves a volume to the kernel as a filesystem of type fuse.regenfs.
//
// It installs no signal handler, does not fork, and does not close the volume: call
// Volume::close() after run(). Its threads block all signals.
#pragma once

#include <filesystem>
#include <functional>
#include <memory>
#include <string>

#include "fs/fuse/mount_error.h"
#include "fs/fuse/mount_options.h"
#include "fs/util/io_counters.h"
#include "fs/volume/volume.h"

namespace regenfs::fuse {

struct SessionSettings {
  std::filesystem::path mount_point;
  std::string fsname;  // The source that df and /proc/mounts show. Any text.
  MountOptions options;
  // Called once, on run()'s thread, when the mount answers requests.
  std::function<void()> on_ready;
  // Hears why a program was given EIO, at most once a second. Called from any thread.
  std::function<void(const std::string&)> warn;
  IoCounters* counters = nullptr;  // If set, every request is counted there.
};

class Session {
 public:
  // Mounts, or throws MountError. Programs that touch the mount wait until run() is called.
  Session(volume::Volume& volume, SessionSettings settings);
  // Unmounts, if run() has not.
  ~Session();
  Session(const Session&) = delete;
  Session& operator=(const Session&) = delete;

  // Serves requests on many threads until the filesystem is unmounted or stop() is called. When it
  // throws or returns kUnmounted, no request is in progress and the mount is gone, even if it was
  // busy. kRemounting means that a remount asks for the other of ro and rw: requests are still
  // being served, and the caller answers it and calls run() again.
  enum class Ended { kUnmounted, kRemounting };
  Ended run();
  // `failure` is empty if the remount is done.
  void answer_remount(const std::string& failure);
  // Lets go of the volume, so that it can be closed. Programs wait until it is served again.
  void suspend();
  // Serves the same tree from `volume`, which has the holds of the last.
  void resume(volume::Volume& volume, bool read_only, IoCounters* counters);
  // Makes run() return. Safe from any thread or signal handler, also before or after run().
  void stop();

 private:
  class Connection;
  std::unique_ptr<Connection> connection_;
};

}  // namespace regenfs::fuse
