// Serves other regenfs commands for as long as this process has a volume open.
//
// Once close() has begun no job starts, and the volume is closed only after all jobs have ended.
// Other commands can find this process until the members are released. The config's owner and its
// `status_group` are *observers*: they may run only the jobs that are open to them.
#pragma once

#include <atomic>
#include <condition_variable>
#include <mutex>
#include <optional>
#include <span>
#include <string>

#include "fs/cli/control/control_server.h"
#include "fs/cli/jobs/run_job.h"
#include "fs/cli/open/open_volume.h"
#include "fs/cli/system/mount_table.h"
#include "fs/cli/ui/errors.h"

namespace regenfs::cli {

class JobServer {
 public:
  // Runs jobs of these types, which must outlive the server.
  JobServer(OpenVolume& volume, std::span<const JobType> types);
  ~JobServer();
  JobServer(const JobServer&) = delete;
  JobServer& operator=(const JobServer&) = delete;

  // To be called once the kernel lists the mount.
  void note_mounted();
  // Cancels the jobs, and turns new ones away.
  void begin_closing();
  // Also waits for them.
  void stop_jobs();
  // Also closes the volume, and tells each `regenfs unmount` how that went.
  void close();

 private:
  void serve(MessageStream& stream, const Peer& peer);
  bool may_observe(const Peer& peer) const;
  // Throws unless an observer may run the job.
  JobRequest restrict_to_observer(JobRequest job) const;
  void serve_job(MessageStream& stream, const ControlMessage& request, bool observer);
  void serve_unmount(MessageStream& stream);
  bool is_closing();

  OpenVolume& volume_;
  std::span<const JobType> types_;
  std::mutex mutex_;
  std::condition_variable changed_;
  std::optional<MountEntry> mount_;
  std::atomic<bool> closing_ = false;
  std::atomic<bool> ending_ = false;
  int running_jobs_ = 0;
  std::optional<std::string> close_error_;  // Empty text once it has closed well.
  ControlServer server_;
};

}  // namespace regenfs::cli
