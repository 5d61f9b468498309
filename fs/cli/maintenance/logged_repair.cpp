#include "fs/cli/maintenance/logged_repair.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>
#include <unistd.h>

#include <system_error>
#include <utility>

#include "fs/cli/open/settings.h"
#include "fs/cli/ui/format.h"
#include "fs/member/file_owner.h"
#include "fs/repair/progress.h"
#include "fs/repair/repair_log.h"

namespace regenfs::cli {
namespace {

// A log that cannot be written must not keep a volume from being repaired.
class ForgivingLog {
 public:
  ForgivingLog(std::filesystem::path path, Console& console)
      : path_(std::move(path)), console_(console) {}

  void update(std::span<const repair::Record> records) {
    if (!records.empty()) attempt([&] { writer_->update(records); });
  }
  void finish(std::span<const repair::Record> records) {
    attempt([&] { writer_->finish(records); });
    if (!existed_) hand_to_folders_owner();
  }

 private:
  // Or else a user could not add to a log that root began.
  void hand_to_folders_owner() const {
    const member::Descriptor folder(open(path_.parent_path().c_str(), O_PATH | O_CLOEXEC));
    struct stat status {};
    if (!folder || fstat(folder.get(), &status) != 0) return;
    member::FileOwner{status.st_uid, status.st_gid}.take(
        folder.open_at(path_.filename(), O_RDONLY));
  }

  void attempt(const std::function<void()>& step) {
    try {
      if (!writer_) writer_.emplace(path_);
      step();
    } catch (const std::system_error& error) {
      if (!std::exchange(warned_, true)) {
        console_.warn(fmt::format("{}; set `repair_log` in the config", error.what()));
      }
    }
  }

  std::filesystem::path path_;
  Console& console_;
  std::optional<repair::LogWriter> writer_;
  bool existed_ = access(path_.c_str(), F_OK) == 0;
  bool warned_ = false;
};

bool is_catch_up(const repair::RepairOptions& options) { return options.returning_only; }
bool is_catch_up(const repair::MoveOptions& /*options*/) { return false; }

// Runs `job` with `options` that report to the console and to the log, and then tells of its end.
template <typename Options, typename Job>
auto run_logged(OpenVolume& volume, const char* activity, ForgivingLog& log, Options& options,
                Console& console, const Job& job) {
  options.commit = [&] { volume.commit(); };
  options.progress = [&](const repair::Progress& progress) {
    log.update(progress.records);
    console.show({activity, progress.done_bytes, progress.total_bytes});
    return !console.cancelled();
  };
  const std::uint64_t reports_before = volume.damage_reports();
  auto outcome = job();
  if (!outcome.lost.empty() && volume.damage_reports() == reports_before) {
    volume.report({store::Event::Kind::kDamaged, 0, "a repair found data that it cannot rebuild",
                   fmt::format("; `{}` lists the files", command_line("scrub", volume.config()))});
  }
  for (const repair::Record& record : outcome.records) {
    // A catch-up tries again and again, which would push the repairs that matter out of the
    // history.
    if (is_catch_up(options) && record.result == repair::Result::kFailed) continue;
    volume.history().add(
        "repair", record.member,
        fmt::format("{}: {} rebuilt for {} in {}{}", repair::name_of(record.result),
                    format_bytes(record.total.rebuilt_bytes), record.path,
                    format_duration(record.seconds),
                    record.error.empty() ? "" : "; " + record.error));
  }
  if (volume.mount_point().empty()) return outcome;
  for (const repair::Record& record : outcome.records) {
    volume.journal().tell(
        Severity::kNote,
        fmt::format("repair of member {} ({}): {}, {} rebuilt", record.member, record.path,
                    repair::name_of(record.result), format_bytes(record.total.rebuilt_bytes)));
  }
  return outcome;
}

}  // namespace

repair::RepairOutcome repair_and_log(OpenVolume& volume, const std::filesystem::path& log_path,
                                     repair::RepairOptions options, Console& console) {
  ForgivingLog log(log_path, console);
  return run_logged(volume, "repair", log, options, console, [&] {
    repair::RepairOutcome outcome = repair::repair(volume.store(), options);
    // A look for returning members that finds none leaves the log's disk asleep.
    if (!outcome.records.empty() || !options.returning_only) log.finish(outcome.records);
    return outcome;
  });
}

repair::MoveOutcome remove_and_log(OpenVolume& volume, const std::filesystem::path& log_path,
                                   const std::vector<int>& members, repair::MoveOptions options,
                                   Console& console) {
  ForgivingLog log(log_path, console);
  return run_logged(volume, "remove", log, options, console, [&] {
    repair::MoveOutcome outcome = repair::remove_members(volume.store(), members, options);
    if (!outcome.records.empty()) log.finish(outcome.records);
    return outcome;
  });
}

}  // namespace regenfs::cli
