#include "fs/salvage/salvage.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <ctime>
#include <optional>

#include "fs/repair/scrub.h"
#include "fs/salvage/kept_reports.h"
#include "fs/salvage/log/log_at_commit.h"
#include "fs/salvage/log/overlay_log.h"
#include "fs/salvage/tree_salvage.h"

namespace regenfs::salvage {
namespace {

using Kind = store::StoreError::Kind;

// A collection can be left with segments that only its own commits have emptied.
constexpr int kCollectionPasses = 3;

// A member that is merely damaged still gives all that it has.
std::size_t count_serving_members(const store::Status& status) {
  return std::ranges::count_if(status.members, [](const store::MemberStatus& member) {
    return member.state == store::MemberState::kOk || member.state == store::MemberState::kDamaged;
  });
}

bool found_damage(const repair::ScrubOutcome& scrub) {
  return !scrub.lost.empty() ||
         std::ranges::any_of(scrub.members, [](const auto& member) { return member.damaged > 0; });
}

class Salvager {
 public:
  Salvager(store::Store& store, const SalvageOptions& options) : store_(store), options_(options) {}

  SalvageOutcome run() {
    SalvageReport known = report_of_setbacks(store_);
    known.merge(options_.pending_setbacks);
    outcome_.report = known;
    outcome_.absent_members = describe_absent_members();
    for (const store::Setback& setback : store_.setbacks()) {
      if (setback.kind == store::Setback::Kind::kNoCommit) outcome_.loses_every_file = true;
    }
    const bool must_wait = !outcome_.absent_members.empty() && !options_.force;
    // A wrong key is refused before anything is changed.
    unlock(KeyNeed::kIfAtHand);
    const bool seems_sound = known.empty() && status().health == store::Health::kHealthy;

    // A scrub that mends also records its time, so the first look at the volume is a dry one.
    outcome_.sound = false;
    if (options_.dry_run || must_wait || seems_sound) {
      outcome_.sound = !scrub(true) && known.empty() && !has_members_to_mend(must_wait);
    }
    if (options_.dry_run) return try_out(known);
    if (must_wait && !known.empty()) refuse_without_members();
    if (outcome_.loses_every_file && !options_.force) refuse_to_empty();
    if (must_wait && !outcome_.sound) {
      OverlayLog overlay(store_);
      if (!mend_tree(overlay, known, true).report.empty()) refuse_without_members();
    }
    if (!outcome_.sound) mend_store(known, must_wait);
    finish(mend_tree(store_, known, false));
    if (has_accepted_ && options_.keep_setbacks) options_.keep_setbacks({});
    return outcome_;
  }

 private:
  store::Status status() { return store_.status(store::Look::kAsOpened); }

  void warn(const std::string& message) const {
    if (options_.warn) options_.warn(message);
  }

  bool unlock(KeyNeed need) {
    unlocked_ =
        unlocked_ || options_.open_volume != nullptr || !options_.unlock || options_.unlock(need);
    return unlocked_;
  }

  std::vector<std::string> describe_absent_members() {
    const std::vector<int> absent = store_.absent_members();
    std::vector<std::string> descriptions;
    for (const store::MemberStatus& member : status().members) {
      if (std::ranges::find(absent, member.number) == absent.end()) continue;
      descriptions.push_back(fmt::format("member {} ({})", member.number, member.location));
    }
    return descriptions;
  }

  [[noreturn]] void refuse_without_members() const {
    throw store::StoreError(
        Kind::kUsage,
        fmt::format("some data cannot be read from the members at hand, but it may be on those "
                    "that are away: {}. Nothing was given up. Bring them back and run the salvage "
                    "again. If they are gone for good, add --force; --dry-run lists what that "
                    "gives up",
                    fmt::join(outcome_.absent_members, ", ")));
  }

  [[noreturn]] static void refuse_to_empty() {
    throw store::StoreError(
        Kind::kUsage,
        "no commit can be read, so a salvage would delete every shard and leave "
        "an empty volume. Nothing was changed. Check the members' cables and "
        "permissions. If an empty volume is what you want, add --force");
  }

  bool has_members_to_mend(bool leave_absent) {
    const std::vector<int> absent = store_.absent_members();
    return std::ranges::any_of(status().members, [&](const store::MemberStatus& member) {
      return member.number != 0 && member.state != store::MemberState::kOk &&
             !(leave_absent && std::ranges::find(absent, member.number) != absent.end());
    });
  }

  // A handler of the repair layer must return false, not throw, to stop its work in good order.
  repair::ProgressHandler progress_of(std::string_view stage) {
    return [this, stage](const repair::Progress& progress) {
      try {
        if (options_.progress)
          options_.progress({stage, progress.done_bytes, progress.total_bytes});
      } catch (...) {
        interruption_ = std::current_exception();
      }
      return interruption_ == nullptr;
    };
  }

  // Returns whether it found any damage.
  bool scrub(bool dry_run) {
    serving_members_ = count_serving_members(status());
    repair::ScrubOutcome scrubbed = repair::scrub(
        store_,
        {.dry_run = dry_run, .limit_rate = options_.limit_rate, .progress = progress_of("scrub")});
    if (interruption_) std::rethrow_exception(interruption_);
    if (!scrubbed.finished) throw_members_failed();
    // A tree that is in use has its pieces unpacked now, while other operations can go on.
    if (options_.open_volume != nullptr) {
      const auto bad =
          options_.open_volume->find_bad_pieces([&](const volume::CollectProgress& so_far) {
            if (options_.progress)
              options_.progress({"unpack", so_far.moved_bytes, so_far.total_bytes});
            return true;
          });
      scrubbed.lost.insert(scrubbed.lost.end(), bad.begin(), bad.end());
    }
    lost_ = scrubbed.lost;
    return found_damage(scrubbed);
  }

  [[noreturn]] static void throw_members_failed() {
    throw store::StoreError(Kind::kUnavailable,
                            "a member failed during the salvage, so no file was given up; see "
                            "`regenfs status`, and run the salvage again");
  }

  void repair_members(const std::optional<int>& only) {
    const repair::RepairOptions request{.member = only,
                                        .limit_rate = options_.limit_rate,
                                        .force = options_.force || has_accepted_,
                                        .keep_filesystem_check = true,
                                        .progress = progress_of("repair")};
    try {
      const repair::RepairOutcome outcome =
          options_.repair ? options_.repair(request) : repair::repair(store_, request);
      for (const repair::Record& record : outcome.records) {
        if (record.result != repair::Result::kFailed) continue;
        warn(fmt::format("the repair of member {} ({}) failed: {}", record.member, record.path,
                         record.error));
      }
    } catch (const store::StoreError& error) {
      warn(fmt::format("`regenfs repair` cannot start: {}", error.what()));
    }
    if (interruption_) std::rethrow_exception(interruption_);
  }

  void mend_store(const SalvageReport& known, bool leave_absent) {
    for (const std::string& setback : known.setbacks) warn(setback);
    has_accepted_ = !known.setbacks.empty();
    if (has_accepted_ && options_.keep_setbacks) options_.keep_setbacks(known);
    if (!store_.setbacks().empty()) store_.accept_setbacks();
    if (!leave_absent) {
      const bool had_quorum = store_.writable();
      if (has_members_to_mend(false)) repair_members(std::nullopt);
      // What a rollback gives up is deleted only once there is a quorum. Until then, a full member
      // may have had no room for the older data.
      if (!had_quorum && store_.writable() && has_members_to_mend(false))
        repair_members(std::nullopt);
    } else {
      const std::vector<int> absent = store_.absent_members();
      for (const store::MemberStatus& member : status().members) {
        if (member.number == 0 || member.state == store::MemberState::kOk) continue;
        if (std::ranges::find(absent, member.number) == absent.end()) repair_members(member.number);
      }
    }
    if (!store_.writable()) {
      throw store::StoreError(
          Kind::kReadOnly,
          fmt::format("the salvage cannot write: {}. Bring members back or run `regenfs repair`, "
                      "and then run the salvage again",
                      store_.read_only_reason()));
    }
    scrub(false);
  }

  volume::Timestamp now() const {
    return options_.clock ? options_.clock() : volume::Timestamp{std::time(nullptr)};
  }

  // Gives an outcome with no commit if the tree is locked and nothing in the log is lost.
  TreeSalvageOutcome mend_tree(store::Log& log, const SalvageReport& known, bool is_trial) {
    if (!unlock(lost_.empty() ? KeyNeed::kIfAtHand : KeyNeed::kRequired)) return {known};
    outcome_.tree_checked = true;
    TreeSalvageOptions request{.lost = lost_,
                               .scrubbed = true,
                               .known = known,
                               .now = now(),
                               .progress = options_.progress};
    request.pieces_checked =
        options_.open_volume != nullptr || !store_.uses_reader_feature(store::kCompressionFeature);
    request.before_change = [&](const SalvageReport& report) {
      // What could not be read may lie on a member that has just failed.
      if (count_serving_members(status()) < serving_members_) throw_members_failed();
      if (is_trial || options_.force || report.empty() || outcome_.absent_members.empty()) return;
      refuse_without_members();
    };
    if (options_.open_volume == nullptr) return salvage_tree(log, request);

    TreeSalvageOutcome outcome;
    options_.open_volume->replace_tree([&](const volume::CommittedTree& last) {
      LogAtCommit at_last(log, last.commit);
      request.files_behind = last.files_behind;
      outcome = salvage_tree(at_last, request);
      std::optional<volume::TreeReplacement> replacement;
      if (outcome.changed && !is_trial) replacement = outcome.replacement;
      return replacement;
    });
    return outcome;
  }

  void take(const TreeSalvageOutcome& mended) {
    outcome_.report = mended.report;
    outcome_.lost_pages = mended.lost_pages;
    if (mended.changed) outcome_.sound = false;
  }

  // Adds the reports of salvages that were killed, and returns all the unfinished ones.
  std::vector<KeptReport> gather_reports(volume::Volume& files, const TreeSalvageOutcome& mended) {
    std::vector<KeptReport> reports = find_unfinished_reports(files);
    for (const KeptReport& kept : reports) {
      outcome_.sound = false;
      if (kept.file != mended.report_file) outcome_.report.merge(read_kept_report(files, kept));
    }
    return reports;
  }

  SalvageOutcome try_out(const SalvageReport& known) {
    OverlayLog overlay(store_);
    const TreeSalvageOutcome mended = mend_tree(overlay, known, true);
    take(mended);
    if (options_.open_volume != nullptr) {
      gather_reports(*options_.open_volume, mended);
    } else if (outcome_.tree_checked) {
      LogAtCommit log(overlay, mended.replacement.commit);
      volume::Volume files(log, {.read_only = true, .background = false});
      gather_reports(files, mended);
    }
    deliver();
    return outcome_;
  }

  void finish(const TreeSalvageOutcome& mended) {
    take(mended);
    if (options_.open_volume != nullptr) {
      return clean_up(*options_.open_volume, gather_reports(*options_.open_volume, mended));
    }
    std::vector<KeptReport> reports;
    LogAtCommit log(store_, mended.replacement.commit);
    if (outcome_.tree_checked) {
      volume::Volume files(log, {.read_only = true, .background = false});
      reports = gather_reports(files, mended);
    }
    // Opening the tree to write may change it, so that happens only if there is something to do.
    if (!mended.changed && lost_.empty() && reports.empty()) return deliver();
    volume::Volume files(log,
                         {.background = false, .warn = options_.warn, .clock = options_.clock});
    clean_up(files, reports);
    files.close();
  }

  void clean_up(volume::Volume& files, std::vector<KeptReport> reports) {
    std::exception_ptr failure;
    try {
      free_damaged_segments(files);
    } catch (const std::exception&) {
      failure = std::current_exception();
    }
    if (!failure) choose_final_names(files, reports);
    for (const KeptReport& kept : reports) outcome_.report_paths.push_back(kept.final_path());
    deliver();
    if (failure) std::rethrow_exception(failure);
    try {
      mark_finished(files, reports);
    } catch (const volume::VolumeError& error) {
      warn(fmt::format("the report keeps its temporary name: {}", error.what()));
    }
  }

  void free_damaged_segments(volume::Volume& files) {
    volume::CollectOptions request{.goal = volume::CollectOptions::Goal::kDamaged};
    for (const store::Piece& piece : lost_) request.also_damaged.insert(piece.address.segment);
    const auto is_left = [&](const store::SegmentInfo& segment) {
      return request.also_damaged.contains(segment.id);
    };
    for (int pass = 0; std::ranges::any_of(store_.segments(), is_left); ++pass) {
      if (pass == kCollectionPasses) {
        throw store::StoreError(Kind::kNoSpace,
                                "the files can be used, but some damaged segments could not be "
                                "emptied; delete some files, and run the salvage again");
      }
      const volume::CollectResult result =
          options_.collect ? options_.collect(files, request) : files.collect(request);
      outcome_.freed_segments += result.freed_segments;
      if (result.cancelled) {
        throw std::runtime_error(
            "interrupted; the files can be used, but run the salvage again to finish it");
      }
    }
    if (!lost_.empty()) store_.forget_losses();
    if (!outcome_.sound) files.make_copies();
  }

  void deliver() {
    outcome_.health = status().health;
    if (options_.deliver) options_.deliver(outcome_);
  }

  store::Store& store_;
  const SalvageOptions& options_;
  SalvageOutcome outcome_;
  std::vector<store::Piece> lost_;   // What the last scrub found,
  std::size_t serving_members_ = 0;  // and how many members were up to date before it.
  bool unlocked_ = false;
  bool has_accepted_ = false;  // Setbacks.
  std::exception_ptr interruption_;
};

}  // namespace

SalvageOutcome salvage(store::Store& store, const SalvageOptions& options) {
  return Salvager(store, options).run();
}

SalvageReport report_of_setbacks(store::Store& store) {
  SalvageReport report;
  for (const store::Setback& setback : store.setbacks()) {
    report.setbacks.push_back(setback.message);
    if (setback.kind != store::Setback::Kind::kSegmentList) {
      report.losses = {{"/", LossKind::kRolledBack}};
    }
  }
  if (store.awaits_members()) {
    report.setbacks.emplace_back(
        "the last commit cannot be decoded without the members that are away, so the commit before "
        "it is used, and the changes made after that are given up");
    report.losses = {{"/", LossKind::kRolledBack}};
  }
  return report;
}

}  // namespace regenfs::salvage
