#include "fs/cli/jobs/served_mount.h"

#include <fmt/format.h>

#include <algorithm>
#include <exception>
#include <string>
#include <utility>

#include "fs/cli/jobs/auto_repair.h"
#include "fs/cli/jobs/auto_scrub.h"
#include "fs/cli/jobs/catch_up.h"
#include "fs/cli/jobs/snapshot_schedule.h"
#include "fs/cli/maintenance/condition.h"
#include "fs/cli/open/settings.h"
#include "fs/cli/system/deadline.h"
#include "fs/cli/system/groups.h"
#include "fs/cli/ui/format.h"
#include "fs/cli/ui/signals.h"
#include "fs/util/mount_info.h"

namespace regenfs::cli {
namespace {

// For a member's lock, which a remote host may be slow to let go of.
constexpr double kReopenWaitSeconds = 10;

void report_health(OpenVolume& volume, const VolumeCondition& condition, bool read_only) {
  const store::Status& status = condition.status;
  if (status.health != store::Health::kHealthy && !volume.degradation_reported()) {
    const std::string state = status.pool && condition.lacks_too_many_members()
                                  ? "too many members are away, so some files may not be readable"
                                  : "the volume is degraded, and can lose " +
                                        counted(std::max(status.can_lose, 0), "more member");
    volume.report({store::Event::Kind::kDegraded, 0, state,
                   fmt::format("; `{}` says what to do", command_line("status", volume.config()))});
  }
  if (condition.damaged() && volume.damage_reports() == 0) {
    volume.report({store::Event::Kind::kDamaged, 0, "the volume has damage that is not mended",
                   fmt::format("; `{}` says what to do", command_line("status", volume.config()))});
  }
  if (!status.pool && volume.config().auto_repair_seconds) {
    volume.journal().warn(
        fmt::format("auto_repair has no effect until `{} NEW_PATH` makes this volume a pool",
                    command_line("add", volume.config())));
  }
  check_status_group(volume.config(), volume.journal());
  if (!status.writable && !read_only) {
    volume.journal().warn("the volume is read-only: " + status.read_only_reason);
  }
}

// The members may have changed since the mount. What the command line gave stays.
config::Config reloaded(const config::Config& old) {
  config::Config config = config::load(old.path);
  config.key_file = old.key_file;
  config.rsh = old.rsh;
  config.remote_path = old.remote_path;
  return config;
}

// A config that names other members might not open at all, and by then the volume is closed.
void require_same_members(const config::Config& config, OpenVolume& volume) {
  const std::vector<std::string> listed = locations_of(config);
  const std::vector<std::string> known = volume.locations();
  const auto refuse = [](const std::string& difference) {
    throw std::runtime_error(difference + "; correct the config, or unmount and mount again");
  };
  for (const std::string& location : listed) {
    if (std::ranges::count(known, location) == 0) refuse("the config now lists " + location);
  }
  const store::Status status = volume.store().status(store::Look::kAsOpened);
  for (const store::MemberStatus& member : status.members) {
    if (member.state == store::MemberState::kOk && std::ranges::count(listed, member.location) == 0)
      refuse("the config no longer lists " + member.location);
  }
  check_code(config, status);
}

// Only the kernel knows who may remount, and that no dirty page or deleted open file is left.
void require_read_only_in_kernel(const config::Config& config) {
  const auto is_it = [&](const MountEntry& mount) {
    return mount.is_regenfs && mount.source == config.path && mount.read_only;
  };
  if (std::ranges::none_of(read_mount_table(), is_it)) {
    throw std::runtime_error("the kernel still takes writes; use `mount -o remount,ro`");
  }
}

}  // namespace

// Only a writable mount has these.
struct ServedMount::BackgroundJobs {
  BackgroundJobs(OpenVolume& volume, Console& console)
      : catch_up(volume), schedule(volume.files(console), volume.config().snapshots, console) {
    const config::Config& config = volume.config();
    if (config.auto_repair_seconds) auto_repair.emplace(volume, *config.auto_repair_seconds);
    if (config.scrub_every_seconds) auto_scrub.emplace(volume, *config.scrub_every_seconds);
  }

  CatchUp catch_up;
  std::optional<AutoRepair> auto_repair;
  std::optional<AutoScrub> auto_scrub;
  SnapshotSchedule schedule;
};

ServedMount::ServedMount(MountRequest mount, store::StoreOptions options,
                         std::span<const JobType> job_types, Console& console)
    : mount_(std::move(mount)),
      job_types_(job_types),
      console_(console),
      volume_(open_members(std::move(options))),
      server_(std::make_unique<JobServer>(*volume_, job_types_)) {}

ServedMount::~ServedMount() = default;

std::unique_ptr<OpenVolume> ServedMount::open_members(store::StoreOptions options) {
  // Only a mount has the cache. The other commands are there to learn what the members hold.
  options.cache_path = mount_.config.cache_path;
  options.cache_bytes = mount_.config.cache_bytes;
  return std::make_unique<OpenVolume>(mount_.config, std::move(options), console_,
                                      mount_.mount_point);
}

void ServedMount::open_files(OpenVolume& opened) {
  const store::Status status = opened.store().status();
  check_code(mount_.config, status);
  check_key_fits(!mount_.config.key_file.empty(), status.encrypted);
  opened.files(console_);
  report_health(opened, condition_of_open(opened, status), mount_.options.read_only);
}

void ServedMount::serve(const std::function<void()>& ready) {
  std::optional<JobSlot::Turn> starting(std::in_place, volume_->slot(), "mount", console_);
  open_files(*volume_);
  if (console_.cancelled()) throw std::runtime_error("interrupted; nothing was mounted");

  fuse::SessionSettings settings{mount_.mount_point, mount_.config.path, mount_.options};
  settings.warn = [&](const std::string& message) { console_.warn(message); };
  settings.counters = &volume_->mount_io();
  settings.on_ready = [&] {
    if (!mount_.options.read_only) volume_->history().begin_mount(mount_.mount_point);
    server_->note_mounted();
    starting.reset();
    ready();
    console_.tell(Severity::kNote, fmt::format("{} is mounted at {}", mount_.config.path.string(),
                                               mount_.mount_point.string()));
  };
  if (!mount_.options.read_only) background_ = std::make_unique<BackgroundJobs>(*volume_, console_);
  fuse::Session session(volume_->files(console_), std::move(settings));
  const OnStop on_stop([&] { session.stop(); });
  while (session.run() == fuse::Session::Ended::kRemounting) change_access(session);
  server_->begin_closing();
}

void ServedMount::close() {
  background_.reset();
  if (!std::exchange(closed_, true)) server_->close();
}

void ServedMount::change_access(fuse::Session& session) {
  const bool was_read_only = mount_.options.read_only;
  ShownTree shown;
  try {
    if (!was_read_only) require_read_only_in_kernel(mount_.config);
    config::Config config = reloaded(mount_.config);
    require_same_members(config, *volume_);
    mount_.config = std::move(config);
    shown.volume_id = volume_->store().status(store::Look::kAsOpened).volume_id;
    if (was_read_only) shown.root = volume_->store().root();
    // Changes that cannot be committed now would be lost by closing the volume.
    if (!was_read_only) volume_->files(console_).sync();
    if (VolumeCondition{volume_->store().status()}.lacks_too_many_members()) {
      throw std::runtime_error(
          "too many members are away to open the volume again, so the mount stays as it is");
    }
  } catch (const std::exception& error) {
    return session.answer_remount(error.what());
  }
  server_->stop_jobs();
  background_.reset();
  session.suspend();
  const volume::Volume::Holds holds = volume_->files(console_).holds();
  const std::optional<store::VolumeKey> key = volume_->key();
  close();

  std::string failure;
  try {
    mount_.config = reloaded(mount_.config);  // A job may have changed it as it stopped.
    reopen(!was_read_only, key, shown);
  } catch (const std::exception& error) {
    failure = error.what();
    reopen(was_read_only, key, shown);
  }
  const bool read_only = mount_.options.read_only;
  volume::Volume& files = volume_->files(console_);
  files.add_holds(holds);
  session.resume(files, read_only, &volume_->mount_io());
  server_ = std::make_unique<JobServer>(*volume_, job_types_);
  closed_ = false;
  server_->note_mounted();
  if (!read_only) {
    volume_->history().begin_mount(mount_.mount_point);
    background_ = std::make_unique<BackgroundJobs>(*volume_, console_);
  }
  console_.tell(Severity::kNote, fmt::format("{} is mounted {}", mount_.config.path.string(),
                                             read_only ? "read-only" : "read-write"));
  session.answer_remount(failure);
}

// The old server keeps other commands waiting until this process has the members again.
void ServedMount::reopen(bool read_only, const std::optional<store::VolumeKey>& key,
                         const ShownTree& shown) {
  mount_.options.read_only = read_only;
  store::StoreOptions options = store_options(
      mount_.config, read_only ? store::Access::kReadOnly : store::Access::kReadWrite);
  options.keep_waiting = [late = after_seconds(kReopenWaitSeconds)](const std::string&) {
    return !late() && !stop_requested();
  };
  std::unique_ptr<OpenVolume> opened = open_members(std::move(options));
  opened->use_key(key);
  store::Store& store = opened->store();
  const bool same_volume = store.status(store::Look::kAsOpened).volume_id == shown.volume_id;
  if (!same_volume || (shown.root && store.root() != *shown.root)) {
    throw std::runtime_error(
        "the members now hold other files than the mount has shown; mount the volume again");
  }
  open_files(*opened);
  server_.reset();
  volume_ = std::move(opened);
}

}  // namespace regenfs::cli
