#include "fs/volume/copier.h"

#include <algorithm>
#include <exception>
#include <optional>
#include <span>
#include <string>
#include <utility>
#include <vector>

#include "fs/volume/copy_schedule.h"

namespace regenfs::volume {
namespace {

constexpr std::size_t kCopiesPerStep = 64;
constexpr std::size_t kHurtPerStep = 32;
constexpr std::chrono::seconds kCopyRetryDelay{5};

}  // namespace

void Copier::restage_hurt() {
  std::vector<tree::MetadataId> hurt;
  {
    const std::lock_guard lock(state_.mutex);
    hurt = copies().hurt();
  }
  for (std::span<const tree::MetadataId> rest = hurt; !rest.empty();) {
    const auto step = rest.first(std::min(rest.size(), kHurtPerStep));
    rest = rest.subspan(step.size());
    const Budget budget = state_.budget();
    if (!budget.can_spare(step.size() * tree::kPageBytes)) return;
    committer_.bound_memory(budget);
    changing(state_, ChangedBy::kSweep, [&](Change& change) {
      for (const tree::MetadataId id : step) {
        tree::unless_lost([&] { state_.tree.pages().restage(id); });
      }
      change.finish();
    });
  }
}

bool Copier::make_copies() {
  make_copies(Caller::kWaits);
  const std::lock_guard lock(state_.mutex);
  return copies().owed_bytes() == 0;
}

bool Copier::make_copies(Caller caller) {
  const std::lock_guard turn(mutex_);
  state_.require_writable_log();
  const bool appended = round(caller);
  if (state_.locked([&] { return copies().accounted(); })) return appended;
  // The round met a lost block of the index, so more copies are missing than it knew of.
  return round(caller) || appended;
}

bool Copier::round(Caller caller) {
  if (!account(caller)) return false;
  restage_hurt();
  const bool twinned = committer_.all_twinned();
  if (twinned && !state_.locked([&] { return copies().has_work(); })) return false;
  if (state_.budget().within_total()) collector_.make_room(&Budget::covers_copies);
  committer_.sync();
  if (!state_.budget().can_spare(0)) return false;

  std::uint64_t commits = 0;
  state_.locked([&] {
    copies().end_segment();
    commits = state_.commits_begun;
    state_.copies_owed_since.reset();
  });
  copy_owed(caller);
  if (gives_way(caller)) return true;
  bool saved = false;
  {
    const std::lock_guard lock(state_.mutex);
    saved = copies().needs_saving();
    if (saved) copies().save();
    // Another commit has come between, so it is too late for a twin. The next records the index.
    if (state_.commits_begun != commits) return true;
  }
  if (!saved && committer_.all_twinned()) return false;
  committer_.repeat_last_commit();
  return true;
}

bool Copier::account(Caller caller) {
  while (!gives_way(caller)) {
    if (state_.locked([&] { return copies().accounted() || !copies().scan_more(); })) return true;
  }
  return false;
}

void Copier::copy_owed(Caller caller) {
  std::vector<std::optional<tree::Page>> pages;
  for (std::optional<tree::MetadataId> last; !gives_way(caller);) {
    std::vector<tree::Original> originals;
    {
      const std::lock_guard lock(state_.mutex);
      originals = copies().next_owed(last, kCopiesPerStep);
    }
    if (originals.empty()) return;
    last = originals.back().id;
    state_.log.throttle();
    if (!state_.budget().has_room_for_copies(originals.size() * tree::kPageBytes)) return;

    pages.resize(originals.size());
    for (std::size_t i = 0; i < originals.size(); ++i) {
      tree::Page& page = pages[i].emplace();
      if (!tree::unless_lost([&] { state_.log.read(originals[i].address, page); })) {
        pages[i].reset();
      }
    }
    state_.locked([&] {
      for (std::size_t i = 0; i < originals.size(); ++i) {
        if (const std::optional<tree::Page>& page = pages[i]) {
          copies().add_copy(originals[i], *page);
        } else {
          copies().note_unreadable(originals[i]);
        }
      }
    });
  }
}

void Copier::run() {
  CopySchedule schedule;
  bool failing = false;
  std::unique_lock lock(state_.mutex);
  while (!state_.stopping) {
    if (!state_.copies_owed_since) {
      state_.wake_copier.wait(lock);
      continue;
    }
    const Clock::time_point due =
        schedule.due_time(*state_.copies_owed_since, state_.schedule.last_change_time());
    if (Clock::now() < due) {
      state_.wake_copier.wait_until(lock, due);
      continue;
    }
    state_.copies_owed_since.reset();
    lock.unlock();
    bool done = false;
    try {
      if (state_.log.writable()) {
        if (make_copies(Caller::kBackground)) schedule.note_round(Clock::now());
        done = true;
        failing = false;
      }
    } catch (const std::exception& error) {
      schedule.note_round(Clock::now());
      if (!std::exchange(failing, true) && !state_.stopping) {
        state_.warn(std::string("the metadata's second copies must wait: ") + error.what());
      }
    }
    lock.lock();
    if (done) continue;
    state_.owe_copies();
    state_.wake_copier.wait_for(lock, kCopyRetryDelay, [&] { return state_.stopping.load(); });
  }
}

}  // namespace regenfs::volume
