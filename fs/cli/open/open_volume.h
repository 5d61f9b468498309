// A volume that this process has open: its store, its file tree once that is needed, and the way
// that their events reach the administrator.
//
// Until the tree is open, only the job that holds the slot, or a process without other jobs, may
// call files() or files_if_unlocked(). close() comes after every job has ended. The rest is safe
// from any thread.
#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <string_view>

#include "config/config.h"
#include "fs/cli/open/history_keeper.h"
#include "fs/cli/open/job_slot.h"
#include "fs/cli/open/room.h"
#include "fs/cli/system/event_runner.h"
#include "fs/cli/ui/console.h"
#include "fs/store/store.h"
#include "fs/util/io_counters.h"
#include "fs/volume/volume.h"

namespace regenfs::cli {

// Throws UsageError if `secret` is the wrong one.
store::VolumeKey unwrap_key(ByteView envelope, const Secret& secret);

class OpenVolume {
 public:
  // Both are called from any thread, and must not wait.
  struct Hooks {
    std::function<void(const std::string& location)> new_location;
    std::function<void()> degraded;
  };

  // `journal` hears the warnings, and must outlive this. `mount_point` is for a daemon.
  OpenVolume(config::Config config, store::StoreOptions options, Console& journal,
             std::filesystem::path mount_point = {});
  // Without close(), this is like a crash.
  ~OpenVolume() { history_.abandon(); }
  OpenVolume(const OpenVolume&) = delete;
  OpenVolume& operator=(const OpenVolume&) = delete;

  store::Access access() const { return access_; }
  const config::Config& config() const { return config_; }
  const std::filesystem::path& mount_point() const { return mount_point_; }
  Console& journal() { return journal_; }
  JobSlot& slot() { return slot_; }
  HistoryKeeper& history() { return history_; }
  // The I/O since the volume was opened: that which programs ask for, and that of one member.
  IoCounters& mount_io() { return mount_io_; }
  std::shared_ptr<IoCounters> member_io(const std::string& location);
  double seconds_open() const;
  store::Store& store() { return *store_; }
  // Throws if the volume was opened so that nothing may change.
  void require_changeable(const std::string& command) const;

  // Opens the tree, asking for the key if need be.
  volume::Volume& files(Console& console);
  // Null if that would take asking for a passphrase. A tree that is not open yet is opened for
  // reading only, unless `to_change` is set.
  volume::Volume* files_if_unlocked(Console& console, bool to_change = false);

  // Null unless the tree is open already.
  volume::Volume* files_if_open() { return files_open_ ? files_.get() : nullptr; }
  // Gives an encrypted store its key, without opening the tree. False only for kFromFile.
  bool unlock(Console& console, SecretKind kind);
  // For handing the key on to another opening of the same volume, which then asks for none.
  std::optional<store::VolumeKey> key() const;
  void use_key(const std::optional<store::VolumeKey>& known);
  // Exact if the tree is open, and an estimate otherwise. Reports it if the volume has filled up.
  Room room();
  // The room when it was last looked at. Asks no member.
  std::optional<Room> last_room() const;

  // Makes the tree's changes durable, if it is open and they can be written.
  void commit();

  // Where members have been since it was opened.
  std::vector<std::string> locations() const;
  void add_location(const std::string& location);
  // Replaces the store's own way of opening this one location.
  void open_with(const std::string& location, member::MemberFactory factory);
  void set_hooks(const std::function<void(Hooks&)>& change);

  // Tells the journal and the on_event command.
  void report(const store::Event& event);
  bool degradation_reported() const { return degradation_reported_; }
  // How many events have told of damage.
  std::uint64_t damage_reports() const { return damage_reports_; }

  // Commits, and releases the members even if that throws.
  void close();

 private:
  volume::Volume* open_files(Console& console, SecretKind kind, bool to_change);
  // Runs `open`. If that fails for damage, reports the damage and adds the way out to the error.
  void open_or_report_damage(const std::function<void()>& open);
  void note_room(const Room& room);
  void post_event(std::string_view name, const store::Event& event);

  config::Config config_;
  store::Access access_;
  Console& journal_;
  std::filesystem::path mount_point_;
  JobSlot slot_;
  mutable std::mutex mutex_;
  std::vector<std::string> locations_;
  std::map<std::string, member::MemberFactory> factories_;
  Hooks hooks_;
  std::optional<Room> last_room_;
  std::optional<store::VolumeKey> key_;
  std::atomic<bool> degradation_reported_ = false;
  std::atomic<std::uint64_t> damage_reports_ = 0;
  FullnessAlarm fullness_alarm_;
  EventRunner events_;
  const std::chrono::steady_clock::time_point opened_at_ = std::chrono::steady_clock::now();
  std::map<std::string, std::shared_ptr<IoCounters>> member_io_;  // By location.
  IoCounters mount_io_;
  HistoryKeeper history_;
  std::unique_ptr<store::Store> store_;
  std::unique_ptr<volume::Volume> files_;
  std::atomic<bool> files_open_ = false;  // Lets any thread use files_.
};

}  // namespace regenfs::cli
