#include "fs/cli/maintenance/condition.h"

#include <algorithm>
#include <functional>
#include <mutex>
#include <utility>
#include <vector>

#include "fs/cli/open/damage_advice.h"
#include "fs/store/store.h"
#include "fs/volume/volume.h"

namespace regenfs::cli {
namespace {

using store::MemberState;
using store::MemberStatus;

bool is_up_to_date(const MemberStatus& member) {
  return member.number > 0 &&
         (member.state == MemberState::kOk || member.state == MemberState::kDamaged);
}

bool is_needed_and_away(const MemberStatus& member) {
  return member.number > 0 && !is_up_to_date(member) && !member.emptied;
}

// Runs `read`, and notes in `condition` why it failed, if it did.
bool attempt(VolumeCondition& condition, const std::function<void()>& read) {
  try {
    read();
    return true;
  } catch (const store::StoreError& error) {
    using Kind = store::StoreError::Kind;
    if (error.kind() == Kind::kBusy) throw;
    // A stranger among the members is shown as such, and harms no data.
    if (error.kind() == Kind::kUsage) return false;
    store::Status& status = condition.status;
    condition.needs_salvage = is_damage(error) && !condition.lacks_too_many_members();
    if (status.problem.empty() || condition.needs_salvage) status.problem = error.what();
    status.health = store::Health::kUnavailable;
    status.can_lose = status.can_lose_domains = 0;
    return false;
  }
}

void open_and_measure(VolumeCondition& condition, const store::StoreOptions& options) {
  std::optional<store::Store> store;
  std::optional<volume::Volume> files;
  const bool opened = attempt(condition, [&] {
    store.emplace(options);
    if (condition.status.encrypted) return;
    files.emplace(*store, volume::VolumeOptions{.read_only = true, .background = false});
    files->attributes(volume::kRootInode);
  });
  if (!opened) {
    condition.mountable = false;
    if (condition.status.writable)
      condition.status.read_only_reason = "the volume cannot be opened";
    condition.status.writable = false;
  } else if (files) {
    condition.mountable = true;
    attempt(condition, [&] { condition.room = Room::of_files(*files); });
    condition.snapshots = summarise_snapshots(*files);
    condition.quotas = summarise_quotas(*files);
  } else {
    condition.room = Room::estimate(store->space());
  }
}

void note_damage(store::Status& status, const store::Event& event) {
  for (MemberStatus& member : status.members) {
    if (member.number != event.member || member.state != MemberState::kOk) continue;
    member.state = MemberState::kDamaged;
    member.detail = event.text();
    status.health = std::max(status.health, store::Health::kDegraded);
  }
}

}  // namespace

bool VolumeCondition::lacks_members() const {
  return std::ranges::any_of(status.members, is_needed_and_away);
}

bool VolumeCondition::lacks_too_many_members() const {
  if (status.pool && status.code) {
    const auto away = std::ranges::count_if(status.members, is_needed_and_away);
    const auto beyond = [&](const codec::Code& code) { return away > code.n() - code.k(); };
    return status.health == store::Health::kUnavailable &&
           (beyond(*status.code) || (status.old_code && beyond(*status.old_code)));
  }
  const auto too_few = [&](const codec::Code& code, bool with_leaving) {
    return std::ranges::count_if(status.members, [&](const MemberStatus& member) {
             return is_up_to_date(member) && (with_leaving || !member.leaving);
           }) < code.k();
  };
  return !status.code || too_few(*status.code, false) ||
         (status.old_code && too_few(*status.old_code, true));
}

bool VolumeCondition::damaged() const {
  const bool opens_with_lost_data =
      !status.problem.empty() && mountable != false && !lacks_too_many_members();
  return needs_salvage || opens_with_lost_data ||
         std::ranges::count(status.members, MemberState::kDamaged, &MemberStatus::state) > 0;
}

VolumeCondition condition_of_open(OpenVolume& volume, store::Status status) {
  VolumeCondition condition{std::move(status)};
  attempt(condition,
          [&] { condition.room = condition.status.abridged ? volume.last_room() : volume.room(); });
  if (condition.lacks_too_many_members()) {
    // A pool still serves its whole segments, and only a mount could tell if those are enough.
    if (!condition.status.pool) condition.mountable = false;
  } else if (condition.room && !condition.room->estimated) {
    condition.mountable = true;
  }
  return condition;
}

VolumeCondition condition_of_closed(store::StoreOptions options) {
  VolumeCondition condition{store::Store::inspect(options)};
  if (!condition.status.code) {
    condition.mountable = false;
    return condition;
  }
  // A member that did not answer just now is not waited for a second time.
  for (const MemberStatus& member : condition.status.members) {
    if (member.listed && member.state == MemberState::kMissing)
      std::erase(options.locations, member.location);
  }
  std::mutex mutex;
  std::vector<store::Event> damage;
  options.access = store::Access::kShared;
  options.on_event = [&](const store::Event& event) {
    const std::lock_guard lock(mutex);
    if (event.kind == store::Event::Kind::kDamaged) damage.push_back(event);
  };
  open_and_measure(condition, options);
  for (const store::Event& event : damage) note_damage(condition.status, event);
  return condition;
}

}  // namespace regenfs::cli
