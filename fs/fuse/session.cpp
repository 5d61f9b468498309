// The workers are our own rather than libfuse's, whose loop can be stopped from outside only by a
// signal. Each waits in its own epoll set; the kernel wakes the first that is idle, so a light load
// keeps to one or two warm threads and the others never touch their buffers.
#include "fs/fuse/session.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <poll.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <optional>
#include <system_error>
#include <thread>
#include <utility>
#include <vector>

#include "fs/fuse/remount.h"
#include "fs/fuse/request.h"
#include "fs/fuse/wire.h"
#include "fs/fuse/worker_limit.h"
#include "fs/member/descriptor.h"
#include "fs/util/quiet_thread.h"
#include "fs/util/spin_guard.h"

namespace regenfs::fuse {
namespace {

using Clock = std::chrono::steady_clock;

// After a quick request a worker stays awake for a moment. The next one is likely on its way, and
// waking a thread takes longer than serving it.
constexpr std::chrono::microseconds kQuickRequest{500};
constexpr std::chrono::microseconds kLinger{50};
constexpr int kWorkers = 32;
constexpr int kMostQuickWorkers = 8;
constexpr unsigned kBackgroundRequests = 64;
constexpr int kReadAheadKibibytes = 2048;

[[noreturn]] void fail(const std::string& what, int error) {
  throw MountError(MountError::Kind::kFailed,
                   fmt::format("{}: {}", what, std::generic_category().message(error)));
}

member::Descriptor owned(int descriptor) {
  if (descriptor < 0) fail("cannot serve the mount", errno);
  return member::Descriptor(descriptor);
}

// What one thread needs to take requests. libfuse allocates the buffer on first use.
struct Receiver {
  Receiver(int worker, int device, int stop_event) : number(worker) {
    epoll_event requests{.events = EPOLLIN | EPOLLEXCLUSIVE};
    epoll_event stops{.events = EPOLLIN};
    if (epoll_ctl(events.get(), EPOLL_CTL_ADD, device, &requests) != 0 ||
        epoll_ctl(events.get(), EPOLL_CTL_ADD, stop_event, &stops) != 0) {
      fail("cannot wait for the FUSE device", errno);
    }
  }
  ~Receiver() { std::free(buffer.mem); }
  Receiver(const Receiver&) = delete;
  Receiver& operator=(const Receiver&) = delete;

  const int number;
  member::Descriptor events = owned(epoll_create1(EPOLL_CLOEXEC));
  fuse_buf buffer{};
  Clock::time_point awake_until;
};

void on_init(void* filesystem, fuse_conn_info* connection) {
  connection->want |= FUSE_CAP_POSIX_ACL | FUSE_CAP_DONT_MASK | FUSE_CAP_EXPORT_SUPPORT |
                      FUSE_CAP_EXPLICIT_INVAL_DATA | FUSE_CAP_IOCTL_DIR;
  if (static_cast<Filesystem*>(filesystem)->access_policy.load().files !=
      volume::AccessTimes::kAlways) {
    connection->want |= FUSE_CAP_CACHE_SYMLINKS;
  }
  // The kernel is to truncate by setattr, and to trust its page cache.
  connection->want &= ~unsigned{FUSE_CAP_ATOMIC_O_TRUNC | FUSE_CAP_HANDLE_KILLPRIV |
                                FUSE_CAP_AUTO_INVAL_DATA | FUSE_CAP_READDIRPLUS_AUTO};
  connection->want &= connection->capable;
  connection->max_background = kBackgroundRequests;
  connection->time_gran = 1;
  static_cast<Filesystem*>(filesystem)->initialised = true;
}

std::string libfuse_options(const SessionSettings& settings) {
  std::vector<std::string> options = settings.options.for_libfuse;
  if (!settings.fsname.empty()) options.push_back("fsname=" + settings.fsname);
  std::string list = "-osubtype=regenfs,default_permissions,";
  list += settings.options.read_only ? "ro" : "rw";
  if (settings.options.access_policy.value_or(AccessPolicy{}).files ==
      volume::AccessTimes::kNever) {
    list += ",noatime";
  }
  for (const std::string& option : options) {
    list += ',';
    for (const char letter : option) {
      if (letter == ',' || letter == '\\') list += '\\';
      list += letter;
    }
  }
  return list;
}

// Only root may; for others the kernel's 128 KiB stays, and the volume reads ahead all the same.
void raise_read_ahead(const std::filesystem::path& mount_point) {
  struct statx status {};
  if (statx(AT_FDCWD, mount_point.c_str(), AT_STATX_DONT_SYNC, 0, &status) != 0) return;
  const std::string setting =
      fmt::format("/sys/class/bdi/{}:{}/read_ahead_kb", status.stx_dev_major, status.stx_dev_minor);
  const member::Descriptor file(open(setting.c_str(), O_WRONLY | O_CLOEXEC));
  if (file) dprintf(file.get(), "%d", kReadAheadKibibytes);
}

}  // namespace

class Session::Connection {
 public:
  Connection(volume::Volume& volume, SessionSettings settings) : settings_(std::move(settings)) {
    attach(volume, settings_.options.read_only, settings_.counters,
           settings_.options.access_policy.value_or(AccessPolicy{}));
    check_mountable(settings_.mount_point);
    settings_.mount_point = std::filesystem::canonical(settings_.mount_point);
    fuse_lowlevel_ops operations{.init = on_init};
    add_name_operations(operations);
    add_attribute_operations(operations);
    add_file_operations(operations);
    add_control_operations(operations);

    std::string program = "regenfs";
    std::string options = libfuse_options(settings_);
    std::vector<char*> words = {program.data(), options.data(), nullptr};
    fuse_args arguments = FUSE_ARGS_INIT(2, words.data());
    session_.reset(fuse_session_new(&arguments, &operations, sizeof operations, filesystem_));
    fuse_opt_free_args(&arguments);
    if (!session_) {
      throw MountError(MountError::Kind::kUsage, "libfuse refused the mount options " + options);
    }
    if (fuse_session_mount(session_.get(), settings_.mount_point.c_str()) != 0) {
      throw MountError(
          MountError::Kind::kFailed,
          fmt::format("cannot mount on {}. A user other than root needs fusermount3 (package "
                      "fuse3), write access to the mount point, and for allow_other the line "
                      "user_allow_other in /etc/fuse.conf; a container needs CAP_SYS_ADMIN",
                      settings_.mount_point.string()));
    }
    if (const int result = watch_wire(session_.get()); result != 0) {
      fail("cannot set up the FUSE device", -result);
    }
    const int device = fuse_session_fd(session_.get());
    if (fcntl(device, F_SETFL, fcntl(device, F_GETFL) | O_NONBLOCK) != 0) {
      fail("cannot set up the FUSE device", errno);
    }
    device_copy_ = owned(fcntl(device, F_DUPFD_CLOEXEC, device + kAboveLibfuse));
  }

  ~Connection() { finish(); }
  Connection(const Connection&) = delete;
  Connection& operator=(const Connection&) = delete;

  Ended run() {
    if (!session_) return Ended::kUnmounted;
    try {
      if (receivers_.empty()) start();
      if (await_remount()) return Ended::kRemounting;
    } catch (...) {
      finish();
      throw;
    }
    finish();
    if (error_ != 0) fail("the connection to the kernel broke", error_);
    return Ended::kUnmounted;
  }

  void stop() {
    ended_ = true;
    halt_workers();
  }

  void answer_remount(const std::string& failure) {
    RemountMessage answer;
    failure.copy(answer.failure.data(), answer.failure.size() - 1);
    if (fuse_req_t request = remount_.exchange(nullptr)) {
      fuse_reply_ioctl(request, 0, &answer, sizeof answer);
    }
  }

  void suspend() {
    if (workers_.empty()) return;
    halt_workers();
    limit_->lift();
    for (std::thread& worker : workers_) worker.join();
    workers_.clear();
    wrong_pages_.finish();
    filesystem_->volume.on_tree_replaced({});
  }

  void resume(volume::Volume& volume, bool read_only, IoCounters* counters) {
    attach(volume, read_only, counters, filesystem_->access_policy);
    eventfd_t ignored = 0;
    eventfd_read(stop_event_.get(), &ignored);
    stopped_ = false;
    if (ended_) return halt_workers();
    start_workers();
  }

 private:
  struct Unmounter {
    void operator()(fuse_session* session) const {
      fuse_session_unmount(session);
      fuse_session_destroy(session);
    }
  };

  // libfuse keeps the address, so each Filesystem is made in the place of the last.
  void attach(volume::Volume& volume, bool read_only, IoCounters* counters, AccessPolicy policy) {
    filesystem_ = &place_.emplace(volume);
    filesystem_->warn = settings_.warn;
    filesystem_->direct_io = settings_.options.direct_io;
    filesystem_->read_only = read_only;
    filesystem_->access_policy = policy;
    filesystem_->counters = counters;
    filesystem_->flush_mappings = [this](volume::InodeId file) { invalidate({.inodes = {file}}); };
    filesystem_->wrong_pages = &wrong_pages_;
    filesystem_->forget_attributes = [this](volume::InodeId inode) {
      fuse_lowlevel_notify_inval_inode(session_.get(), inode, -1, 0);
    };
    filesystem_->change_access = [this](fuse_req_t request) {
      if (fuse_req_t none = nullptr; !remount_.compare_exchange_strong(none, request)) {
        throw volume::VolumeError(std::errc::device_or_resource_busy);
      }
      eventfd_write(remount_event_.get(), 1);
    };
  }

  void halt_workers() {
    stopped_ = true;
    eventfd_write(stop_event_.get(), 1);
  }

  // Returns false once the mount has ended.
  bool await_remount() {
    while (!ended_) {
      std::array events = {pollfd{stop_event_.get(), POLLIN}, pollfd{remount_event_.get(), POLLIN}};
      poll(events.data(), events.size(), -1);
      if (eventfd_t count = 0; !ended_ && eventfd_read(remount_event_.get(), &count) == 0) {
        return true;
      }
    }
    return false;
  }

  void start() {
    for (int i = 0; i < kWorkers; ++i) {
      receivers_.push_back(
          std::make_unique<Receiver>(i, fuse_session_fd(session_.get()), stop_event_.get()));
    }
    while (!filesystem_->initialised && !stopped_) serve_one(*receivers_.front());
    if (stopped_) return;
    // The kernel lowers read-ahead when INIT is answered, so this comes after it.
    raise_read_ahead(settings_.mount_point);
    start_workers();
    show_access_policy(settings_.mount_point, filesystem_->access_policy);
    if (settings_.on_ready) settings_.on_ready();
  }

  void start_workers() {
    const auto cores = static_cast<int>(std::thread::hardware_concurrency());
    limit_.emplace(kWorkers, std::clamp(cores, 2, kMostQuickWorkers));
    workers_.reserve(receivers_.size());
    for (const std::unique_ptr<Receiver>& receiver : receivers_) {
      workers_.push_back(quiet_thread([this, &own = *receiver] {
        limit_->arrive(own.number);
        while (!stopped_ || invalidations_ > 0) serve_one(own);
      }));
    }
    filesystem_->volume.on_tree_replaced([this](const volume::OutdatedCaches& outdated) {
      doubt_sizes(outdated);
      invalidate(outdated);
    });
  }

  void doubt_sizes(const volume::OutdatedCaches& outdated) {
    using Stage = volume::OutdatedCaches::Stage;
    for (const volume::InodeId inode : outdated.inodes) filesystem_->writers.doubt_size(inode);
    if (outdated.stage == Stage::kRewriting || outdated.stage == Stage::kRewritten) {
      filesystem_->writers.set_rewriting(outdated.stage == Stage::kRewriting);
    }
  }

  void forget_pages(volume::InodeId file, std::uint64_t offset, std::uint64_t bytes) {
    ++invalidations_;
    if (!stopped_) {
      fuse_lowlevel_notify_inval_inode(session_.get(), file, static_cast<off_t>(offset),
                                       static_cast<off_t>(bytes));
    }
    --invalidations_;
  }

  // The kernel may wait for a request before it forgets something, so the workers must go on.
  void invalidate(const volume::OutdatedCaches& outdated) {
    using Stage = volume::OutdatedCaches::Stage;
    ++invalidations_;
    if (!stopped_) {
      // An error means that the kernel did not know the name or inode.
      for (const auto& [directory, name] : outdated.names) {
        fuse_lowlevel_notify_inval_entry(session_.get(), directory, name.c_str(), name.size());
      }
      for (const volume::InodeId inode : outdated.inodes) {
        fuse_lowlevel_notify_inval_inode(session_.get(), inode, 0, 0);
      }
      // The kernel writes a mapping's dirty pages before it forgets them.
      if (outdated.stage != Stage::kReplaced) {
        for (const volume::InodeId file : filesystem_->mapped_files.all()) {
          fuse_lowlevel_notify_inval_inode(session_.get(), file, 0, 0);
        }
      }
    }
    if (outdated.stage == Stage::kRewriting || outdated.stage == Stage::kRewritten) {
      filesystem_->mapped_files.set_outdated(outdated.stage == Stage::kRewriting);
    }
    --invalidations_;
  }

  void finish() {
    ended_ = true;
    suspend();
    answer_remount("the volume has been unmounted; the system log says why");
    receivers_.clear();
    device_copy_ = {};
    session_.reset();
  }

  void serve_one(Receiver& receiver) {
    const int result = fuse_session_receive_buf(session_.get(), &receiver.buffer);
    if (result > 0) {
      const Clock::time_point start = Clock::now();
      if (limit_) limit_->begin_request(receiver.number, start, request_usually_waits());
      fuse_session_process_buf(session_.get(), &receiver.buffer);
      const Clock::time_point end = Clock::now();
      receiver.awake_until = end - start < kQuickRequest && spin_.allows(end) ? end + kLinger : end;
      if (limit_) limit_->end_request(receiver.number, end);
    } else if (result == -EAGAIN || result == -EINTR) {
      if (Clock::now() < receiver.awake_until) return spin_.yield();
      epoll_event event{};
      epoll_wait(receiver.events.get(), &event, 1, -1);
    } else {
      // 0 means that the filesystem was unmounted.
      if (result < 0) error_ = -result;
      stop();
    }
  }

  SessionSettings settings_;
  std::optional<Filesystem> place_;
  Filesystem* filesystem_ = nullptr;
  member::Descriptor remount_event_ = owned(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK));
  member::Descriptor stop_event_ = owned(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK));
  std::atomic<bool> stopped_ = false;
  std::atomic<bool> ended_ = false;  // The workers have stopped for good.
  std::atomic<int> invalidations_ = 0;
  std::atomic<fuse_req_t> remount_ = nullptr;
  std::atomic<int> error_ = 0;
  SpinGuard spin_;
  std::optional<WorkerLimit> limit_;  // Empty until the workers start.
  std::unique_ptr<fuse_session, Unmounter> session_;
  // With auto_unmount, fusermount3 wakes when its socket closes, and unmounts only if the device is
  // closed by then. Linux releases a dead process's files from the highest descriptor down, and
  // this one lies above the socket, where libfuse's own may lie below. The number just after the
  // device's is not enough, since libfuse 3.17 leaves a gap there.
  static constexpr int kAboveLibfuse = 16;
  member::Descriptor device_copy_;
  std::vector<std::unique_ptr<Receiver>> receivers_;
  std::vector<std::thread> workers_;
  WrongPages wrong_pages_{std::bind_front(&Connection::forget_pages, this)};
};

Session::Session(volume::Volume& volume, SessionSettings settings)
    : connection_(std::make_unique<Connection>(volume, std::move(settings))) {}

Session::~Session() = default;

Session::Ended Session::run() { return connection_->run(); }

void Session::answer_remount(const std::string& failure) { connection_->answer_remount(failure); }

void Session::suspend() { connection_->suspend(); }

void Session::resume(volume::Volume& volume, bool read_only, IoCounters* counters) {
  connection_->resume(volume, read_only, counters);
}

void Session::stop() { connection_->stop(); }

}  // namespace regenfs::fuse
