#include "fs/cli/open/open_volume.h"

#include <fmt/format.h>

#include <algorithm>

#include "fs/cli/open/damage_advice.h"
#include "fs/cli/open/settings.h"
#include "fs/cli/ui/errors.h"

namespace regenfs::cli {

store::VolumeKey unwrap_key(ByteView envelope, const Secret& secret) {
  const std::optional<store::VolumeKey> key = store::VolumeKey::unwrap(envelope, secret.bytes());
  if (!key)
    throw UsageError("wrong passphrase or key file for this volume; check it and try again");
  return *key;
}

OpenVolume::OpenVolume(config::Config config, store::StoreOptions options, Console& journal,
                       std::filesystem::path mount_point)
    : config_(std::move(config)),
      access_(options.access),
      journal_(journal),
      mount_point_(std::move(mount_point)),
      locations_(options.locations),
      events_(config_.on_event, [this](const std::string& message) { journal_.warn(message); }) {
  options.on_event = [this](const store::Event& event) { report(event); };
  options.open_member = [this, usual = options.open_member](const std::string& location) {
    const std::shared_ptr<IoCounters> counters = member_io(location);
    const std::lock_guard lock(mutex_);
    const auto own = factories_.find(location);
    std::shared_ptr<member::Member> member =
        (own == factories_.end() ? usual : own->second)(location);
    member->count_into(counters);
    return member;
  };
  open_or_report_damage([&] { store_ = std::make_unique<store::Store>(std::move(options)); });
  history_.attach(*store_);
}

std::shared_ptr<IoCounters> OpenVolume::member_io(const std::string& location) {
  const std::lock_guard lock(mutex_);
  std::shared_ptr<IoCounters>& counters = member_io_[location];
  if (!counters) counters = std::make_shared<IoCounters>();
  return counters;
}

double OpenVolume::seconds_open() const {
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - opened_at_).count();
}

void OpenVolume::open_or_report_damage(const std::function<void()>& open) {
  const std::uint64_t reports_before = damage_reports_;
  try {
    open();
  } catch (const store::StoreError& error) {
    if (!is_damage(error)) throw;
    const store::Event event{
        .message = fmt::format("the volume is damaged, and cannot be opened: {}", error.what()),
        .advice = "\n" + salvage_advice(config_)};
    // The journal hears of it as the error.
    if (damage_reports_++ == reports_before) post_event("damaged", event);
    throw store::StoreError(error.kind(), event.text());
  }
}

void OpenVolume::require_changeable(const std::string& command) const {
  if (access_ == store::Access::kReadWrite) return;
  throw std::runtime_error(
      fmt::format("the volume is mounted read-only at {}, so nothing on its members may change; "
                  "unmount it, and then run `regenfs {}` again",
                  mount_point_.string(), command));
}

volume::Volume& OpenVolume::files(Console& console) {
  return *open_files(console, SecretKind::kCurrent, true);
}

volume::Volume* OpenVolume::files_if_unlocked(Console& console, bool to_change) {
  return open_files(console, SecretKind::kFromFile, to_change);
}

std::optional<store::VolumeKey> OpenVolume::key() const {
  const std::lock_guard lock(mutex_);
  return key_;
}

void OpenVolume::use_key(const std::optional<store::VolumeKey>& known) {
  if (known) store_->unlock(*known);
  const std::lock_guard lock(mutex_);
  key_ = known;
}

bool OpenVolume::unlock(Console& console, SecretKind kind) {
  if (const Bytes envelope = store_->key_envelope(); !envelope.empty()) {
    const std::optional<Secret> secret = console.secret(kind);
    if (!secret) return false;
    use_key(unwrap_key(envelope, *secret));
  }
  return true;
}

volume::Volume* OpenVolume::open_files(Console& console, SecretKind kind, bool to_change) {
  if (files_) return files_.get();
  if (!key() && !unlock(console, kind)) return nullptr;
  volume::VolumeOptions options;
  // A bucket answers late, so a quick read needs many bytes on their way at once.
  constexpr std::uint64_t kBucketReadAheadBytes = std::uint64_t{128} << 20;
  if (config_.has_bucket()) options.read_ahead_bytes = kBucketReadAheadBytes;
  options.read_only = access_ != store::Access::kReadWrite || !to_change;
  options.background = !mount_point_.empty();
  options.compression_level = config_.compression_level.value_or(0);
  options.warn = [this](const std::string& message) { journal_.warn(message); };
  options.note_room = [this](std::uint64_t available_bytes, std::uint64_t total_bytes) {
    note_room({available_bytes, total_bytes});
  };
  open_or_report_damage(
      [&] { files_ = std::make_unique<volume::Volume>(*store_, std::move(options)); });
  files_open_ = true;
  return files_.get();
}

Room OpenVolume::room() {
  if (!files_open_) return Room::estimate(store_->space());
  const Room room = Room::of_files(*files_);
  note_room(room);
  return room;
}

std::optional<Room> OpenVolume::last_room() const {
  const std::lock_guard lock(mutex_);
  return last_room_;
}

void OpenVolume::commit() {
  // Naming a file keeps sync() from failing for other files' writes that need lost metadata.
  if (files_open_ && store_->writable()) files_->sync(volume::kRootInode);
}

void OpenVolume::note_room(const Room& room) {
  {
    const std::lock_guard lock(mutex_);
    last_room_ = room;
  }
  // Only a writable mount has programs that will miss the room.
  if (mount_point_.empty() || access_ != store::Access::kReadWrite) return;
  const Fullness before = fullness_alarm_.note(room);
  if (room.fullness() <= before) return;
  const store::Event event{
      .message =
          fmt::format("the volume is {}, with {}",
                      room.fullness() == Fullness::kFull ? "full" : "nearly full", room.describe()),
      .advice = fmt::format("; delete files, or see `{}`", command_line("status", config_))};
  journal_.warn(event.text());
  if (before == Fullness::kOk) post_event("full", event);
}

std::vector<std::string> OpenVolume::locations() const {
  const std::lock_guard lock(mutex_);
  return locations_;
}

void OpenVolume::add_location(const std::string& location) {
  const std::lock_guard lock(mutex_);
  if (std::ranges::find(locations_, location) != locations_.end()) return;
  locations_.push_back(location);
  if (hooks_.new_location) hooks_.new_location(location);
}

void OpenVolume::open_with(const std::string& location, member::MemberFactory factory) {
  const std::lock_guard lock(mutex_);
  factories_[location] = std::move(factory);
}

void OpenVolume::set_hooks(const std::function<void(Hooks&)>& change) {
  const std::lock_guard lock(mutex_);
  change(hooks_);
}

void OpenVolume::report(const store::Event& event) {
  using Kind = store::Event::Kind;
  journal_.tell(event.kind == Kind::kHealed ? Severity::kNote : Severity::kWarning, event.text());
  switch (event.kind) {
    case Kind::kWarning:
      break;
    case Kind::kDamaged:
      ++damage_reports_;
      post_event("damaged", event);
      break;
    case Kind::kSlow:
      post_event("slow", event);
      break;
    case Kind::kHealed:
      degradation_reported_ = false;
      post_event("healed", event);
      break;
    case Kind::kDegraded: {
      degradation_reported_ = true;
      post_event("degraded", event);
      const std::lock_guard lock(mutex_);
      if (hooks_.degraded) hooks_.degraded();
      break;
    }
  }
}

void OpenVolume::post_event(std::string_view name, const store::Event& event) {
  history_.add(std::string(name), event.member, event.message);
  events_.post({fmt::format("REGENFS_EVENT={}", name),
                "REGENFS_MEMBER=" + (event.member == 0 ? "" : std::to_string(event.member)),
                "REGENFS_MESSAGE=" + event.text(), "REGENFS_CONFIG=" + config_.path.string(),
                "REGENFS_MOUNT_POINT=" + mount_point_.string()});
}

void OpenVolume::close() {
  files_open_ = false;
  const std::unique_ptr<store::Store> store = std::move(store_);
  try {
    if (const std::unique_ptr<volume::Volume> files = std::move(files_)) files->close();
  } catch (const std::exception& error) {
    history_.finish(error.what());
    throw std::runtime_error(
        fmt::format("the last commit failed: {}\nChanges since the commit before it are lost; "
                    "all that was fsynced is safe. Run `regenfs status`",
                    error.what()));
  }
  history_.finish("");
  store->close();
}

}  // namespace regenfs::cli
