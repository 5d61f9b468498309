#include "fs/cli/open/history_keeper.h"

#include <chrono>
#include <ctime>
#include <utility>

#include "fs/store/interface/logbooks.h"

namespace regenfs::cli {

void HistoryKeeper::attach(store::Store& store) {
  const std::lock_guard writing(writing_mutex_);
  store_ = &store;
  was_writable_ = store.writable();
  const store::Logbooks logbooks(store);
  store::Logbook found = logbooks.read();
  const std::optional<std::uint64_t> unclosed = logbooks.unclosed_session();
  const std::lock_guard lock(mutex_);
  if (found.mounted || (unclosed && unclosed != found.told_session)) {
    found.add({std::time(nullptr), "crash", 0,
               std::string(found.mounted ? "the last mount" : "the last command") +
                   " ended without closing the volume, at some time before this"});
    found.mounted = false;
    found.told_session = unclosed.value_or(found.told_session);
    // Without a new epoch, the next opening finds the same crash.
    unwritten_ = unwritten_ || logbooks.recorded_session().has_value();
  }
  for (store::HistoryEntry& entry : book_.entries) found.add(std::move(entry));
  book_ = std::move(found);
}

void HistoryKeeper::begin_mount(const std::string& mount_point) {
  change([&](store::Logbook& book) {
    book.add({std::time(nullptr), "mount", 0, "at " + mount_point});
    book.mounted = mounting_ = true;
  });
  flush();
  thread_ = std::jthread([this](const std::stop_token& stop) {
    // A failing disk may raise events without end.
    constexpr std::chrono::seconds kPause(1);
    std::unique_lock lock(mutex_);
    while (changed_.wait(lock, stop, [&] { return unwritten_; }) && !stop.stop_requested()) {
      lock.unlock();
      flush();
      lock.lock();
      changed_.wait_for(lock, stop, kPause, [] { return false; });
    }
  });
}

void HistoryKeeper::finish(const std::string& failure) {
  thread_ = {};
  if (mounting_) {
    change([&](store::Logbook& book) {
      book.add({std::time(nullptr), "unmount", 0,
                failure.empty() ? "" : "the last commit failed: " + failure});
      book.mounted = false;
    });
  }
  {
    // A session that has lost its quorum cannot mark itself as closed, and yet has not crashed.
    const std::lock_guard writing(writing_mutex_);
    const std::optional<std::uint64_t> session = store::Logbooks(*store_).recorded_session();
    const bool stays_unclosed = session && !store_->writable();
    const std::lock_guard lock(mutex_);
    book_.told_session = session.value_or(book_.told_session);
    unwritten_ = unwritten_ || stays_unclosed;
  }
  flush();
  abandon();
}

void HistoryKeeper::abandon() {
  thread_ = {};
  const std::lock_guard writing(writing_mutex_);
  store_ = nullptr;
}

void HistoryKeeper::add(std::string event, int member, std::string message) {
  change([&](store::Logbook& book) {
    book.add({std::time(nullptr), std::move(event), member, std::move(message)});
  });
}

void HistoryKeeper::change(const std::function<void(store::Logbook&)>& edit) {
  const std::lock_guard lock(mutex_);
  edit(book_);
  unwritten_ = true;
  changed_.notify_all();
}

store::Logbook HistoryKeeper::book() const {
  const std::lock_guard lock(mutex_);
  return book_;
}

void HistoryKeeper::flush() {
  const std::lock_guard writing(writing_mutex_);
  if (store_ == nullptr) return;
  // A volume that was opened without a quorum is left as it is, until a repair has given it one.
  was_writable_ = was_writable_ || store_->writable();
  store::Logbook copy;
  {
    const std::lock_guard lock(mutex_);
    if (!std::exchange(unwritten_, false) || !was_writable_) return;
    ++book_.revision;
    copy = book_;
  }
  try {
    store::Logbooks(*store_).write(copy);
  } catch (const std::exception&) {
    // The next write has these entries too, and no work may fail for the sake of its record.
  }
}

}  // namespace regenfs::cli
