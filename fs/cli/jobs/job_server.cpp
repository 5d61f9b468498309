#include "fs/cli/jobs/job_server.h"

#include <sys/stat.h>

#include <algorithm>
#include <chrono>

#include "fs/cli/control/control_socket.h"
#include "fs/cli/control/owning_process.h"
#include "fs/cli/control/relay.h"
#include "fs/cli/jobs/job_message.h"
#include "fs/cli/system/groups.h"

namespace regenfs::cli {
namespace {

using Seconds = std::chrono::duration<double>;

// How long the daemon may take to notice an unmount. After a lazy one it goes on for longer.
constexpr Seconds kNoticeTime(5);

}  // namespace

JobServer::JobServer(OpenVolume& volume, std::span<const JobType> types)
    : volume_(volume),
      types_(types),
      server_([this](MessageStream& stream, const Peer& peer) { serve(stream, peer); }) {
  for (const std::string& location : volume_.locations())
    server_.announce(member_subject(location));
  if (!volume_.mount_point().empty()) server_.announce(mount_subject(volume_.mount_point()));
  server_.announce_beside(volume_.config().path);
  volume_.set_hooks([this](OpenVolume::Hooks& hooks) {
    hooks.new_location = [this](const std::string& location) {
      server_.announce(member_subject(location));
    };
  });
}

JobServer::~JobServer() {
  stop_jobs();
  volume_.set_hooks([](OpenVolume::Hooks& hooks) { hooks.new_location = nullptr; });
  const std::lock_guard lock(mutex_);
  ending_ = true;
  changed_.notify_all();
}

void JobServer::note_mounted() {
  const std::lock_guard lock(mutex_);
  mount_ = mounted_at(volume_.mount_point());
}

void JobServer::begin_closing() {
  const std::lock_guard lock(mutex_);
  closing_ = true;
  changed_.notify_all();
}

void JobServer::stop_jobs() {
  begin_closing();
  std::unique_lock lock(mutex_);
  changed_.wait(lock, [&] { return running_jobs_ == 0; });
}

void JobServer::close() {
  stop_jobs();
  std::string failure;
  try {
    volume_.close();
  } catch (const std::exception& error) {
    failure = error.what();
  }
  // `unmount` returns next, and nothing may be left then.
  server_.withdraw_from_beside();
  const std::lock_guard lock(mutex_);
  close_error_ = failure;
  changed_.notify_all();
  if (!failure.empty()) throw std::runtime_error(failure);
}

bool JobServer::is_closing() {
  std::unique_lock lock(mutex_);
  const auto is_ours = [&](const MountEntry& entry) {
    return entry.device == mount_->device && entry.source == mount_->source;
  };
  if (mount_ && !closing_ && std::ranges::none_of(read_mount_table(), is_ours)) {
    changed_.wait_for(lock, kNoticeTime, [&] { return closing_.load(); });
  }
  return closing_;
}

// The config is read afresh, so that a change to the group needs no remount.
bool JobServer::may_observe(const Peer& peer) const {
  const std::filesystem::path& path = volume_.config().path;
  if (struct stat file{}; stat(path.c_str(), &file) == 0 && file.st_uid == peer.uid) return true;
  try {
    const std::string name = config::load(path).status_group;
    const std::optional<gid_t> group = name.empty() ? std::nullopt : find_group(name);
    return group && std::ranges::count(peer.groups, *group) > 0;
  } catch (const config::ConfigError&) {
    return false;
  }
}

JobRequest JobServer::restrict_to_observer(JobRequest job) const {
  const auto type = std::ranges::find(types_, job.command, &JobType::name);
  if (type == types_.end() || !type->open_to_observers) {
    throw std::runtime_error(
        "this user may only run status, iostat, log and history here; run this command as the user "
        "who opened the volume, or as root");
  }
  job.config = volume_.config().path;  // Or else this process would read any file on request.
  return job;
}

void JobServer::serve(MessageStream& stream, const Peer& peer) {
  const bool observer = !has_full_rights(peer);
  if (observer && !may_observe(peer)) {
    stream.send(MessageKind::kNotAllowed);
    return;
  }
  Hello hello{is_closing(), volume_.mount_point(), "", volume_.locations()};
  hello.config = volume_.config().path;
  if (const std::vector<Meter> jobs = volume_.slot().running(); !jobs.empty()) {
    hello.activity = jobs.front().activity;
  }
  stream.send(MessageKind::kHello, hello.encode());
  const std::optional<ControlMessage> request = stream.receive([&] { return ending_.load(); });
  if (!request) {
    stream.send(MessageKind::kTooLate);
  } else if (request->kind == MessageKind::kFixedLayoutJob ||
             request->kind == MessageKind::kNamedFieldsJob) {
    serve_job(stream, *request, observer);
  } else if (request->kind == MessageKind::kAwaitClose && !observer) {
    serve_unmount(stream);
  }
}

void JobServer::serve_job(MessageStream& stream, const ControlMessage& request, bool observer) {
  {
    const std::lock_guard lock(mutex_);
    if (closing_) {
      stream.send(MessageKind::kTooLate);
      return;
    }
    ++running_jobs_;
  }
  RelayedConsole console(stream, [&] { return closing_.load(); });
  const ExitCode code = report_errors(console, [&] {
    const JobRequest job = decode_job(request);
    return run_job(types_, volume_, observer ? restrict_to_observer(job) : job, console);
  });
  console.exit(code);
  const std::lock_guard lock(mutex_);
  --running_jobs_;
  changed_.notify_all();
}

void JobServer::serve_unmount(MessageStream& stream) {
  // Unless the kernel lets the command unmount, it leaves without another word.
  if (!stream.receive([&] { return closing_.load(); }) && !closing_) return;
  RelayedConsole console(stream, after_seconds(0));
  console.exit(report_errors(console, [&] {
    std::unique_lock lock(mutex_);
    const Seconds patience = kNoticeTime + Seconds(volume_.config().member_timeout_seconds);
    if (!changed_.wait_for(lock, patience, [&] { return closing_.load(); })) {
      throw std::runtime_error(
          "it is unmounted here, but a container or another mount namespace still has the volume "
          "mounted; the members stay in use until it is unmounted there too");
    }
    changed_.wait(lock, [&] { return close_error_ || ending_; });
    if (close_error_ != "") {
      throw std::runtime_error(close_error_.value_or("the daemon failed; see the system log"));
    }
    return ExitCode::kDone;
  }));
}

}  // namespace regenfs::cli
