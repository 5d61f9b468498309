#include "fs/repair/repair.h"

#include <fmt/core.h>

#include <ctime>

#include "fs/repair/choose_targets.h"
#include "fs/repair/labels.h"
#include "fs/repair/rebuild.h"

namespace regenfs::repair {
namespace {

using store::Core;
using store::MemberInfo;
using store::Position;
using store::StoreError;

// A resumed repair checks what was written after the last note, which needs no helpers.
constexpr double kNoteIntervalSeconds = 10;

// A member that is not current goes through three steps. It is labelled as rebuilding and follows
// the writer, getting every new frame. The frames from before that are rebuilt. Then it joins a
// new epoch. One that is current but damaged is only written to.
class RepairRun {
 public:
  RepairRun(Core& core, const RepairOptions& options, std::vector<Target> targets)
      : core_(core),
        options_(options),
        targets_(std::move(targets)),
        pacer_(options.limit_rate, !core.options.threads, [this] { return report(); }) {}

  RepairOutcome run() {
    try {
      for (Target& target : targets_) {
        if (target.candidate) enlist(target);
      }
      rebuild_.emplace(core_, targets_, core_.queue.boundary(), options_.helpers);
      if (rebuild_->run(pacer_, [this] { note_progress(false); })) conclude();
    } catch (const std::exception& error) {
      for (Target& target : targets_) target.fail(error.what());
    }
    note_progress(true);
    core_.record_failed_mending();
    for (const Target& target : targets_) {
      if (target.candidate) stop_following(target);
    }
    RepairOutcome outcome{records()};
    if (rebuild_) outcome.lost = rebuild_->lost();
    return outcome;
  }

 private:
  std::vector<Record> records() const {
    std::vector<Record> all;
    for (const Target& target : targets_) {
      // One that was only checked, and found well, was not worked on.
      if (target.in_place() && !target.failed() && !target.bad_label && !options_.member &&
          target.record.total.frames == 0) {
        continue;
      }
      Record& record = all.emplace_back(target.record);
      record.time = started_at_;
      record.seconds = pacer_.seconds();
    }
    return all;
  }

  bool report() const {
    return !options_.progress ||
           options_.progress({rebuild_->done_bytes(), rebuild_->total_bytes(), records()});
  }

  void enlist(Target& target) {
    store::Candidate& candidate = *target.candidate;
    core_.membership.detach(target.number);
    try {
      if (candidate.blank()) store::claim(core_.options, candidate);
    } catch (const StoreError& error) {
      return target.fail(error.what());
    }
    target.handle = core_.membership.attach(target.number, candidate, core_.opened_at.volume);
    candidate.port.reset();
    // New frames may lengthen a shard that is cut short, so the label must not vouch for it.
    target.done_until = target.trusted_until;
    const std::shared_ptr<const store::MembershipView> view = core_.membership.view();
    for (const auto& segment : store::segments_before(core_.segments, target.trusted_until)) {
      if (target.trusted_bytes(segment) == 0 &&
          view->stripe(segment.layout).layout->slot_of(target.number)) {
        target.done_until = std::min(target.done_until, Position{segment.id, 0});
      }
    }
    bool follows = false;
    core_.writer.with_turn([&] {
      target.keeps_label = must_keep_label(candidate);
      if (target.keeps_label)
        core_.membership.note_mending(target.number, target.done_until.segment);
      follows =
          target.keeps_label || core_.epochs.mark_rebuilding(target.number, target.done_until);
      if (follows)
        core_.membership.update(target.number, [](MemberInfo& info) { info.following = true; });
    });
    if (follows && !target.keeps_label) trim(target);
    notice_if_dropped(target);
  }

  // Removes what this session's commit does not lead to. Until a member that keeps its label has
  // joined, the next mount may choose another commit, which does.
  void trim(const Target& target) {
    store::trim_shards(core_.membership, core_.segments, target.handle, target.shards);
  }

  // Members that were dropped along with the quorum are still current by their labels, and have all
  // that was acknowledged. Should this repair not finish, the next mount may need them. No commit
  // is written before it does, so their labels stay true.
  bool must_keep_label(const store::Candidate& candidate) const {
    return !core_.membership.view()->shortage.empty() && candidate.label() &&
           store::is_current(*candidate.label(), core_.epochs.head().epoch);
  }

  void stop_following(const Target& target) {
    core_.membership.update(target.number, [](MemberInfo& info) {
      if (std::exchange(info.following, false)) info.detail = "its repair has not finished";
    });
  }

  void notice_if_dropped(Target& target) const {
    const MemberInfo info = core_.membership.info(target.number);
    if (!info.current() && !info.following) target.fail(info.detail);
  }

  bool sync(Target& target) {
    core_.membership.sync({&target.handle, 1});
    notice_if_dropped(target);
    return core_.membership.info(target.number).following;
  }

  void note_progress(bool last) {
    if (!last && core_.options.threads && pacer_.seconds() < noted_at_ + kNoteIntervalSeconds)
      return;
    noted_at_ = pacer_.seconds();
    for (Target& target : targets_) {
      if (!target.handle.port || target.record.result == Result::kOk || !sync(target)) continue;
      if (target.keeps_label) continue;
      core_.writer.with_turn(
          [&] { core_.epochs.mark_rebuilding(target.number, target.done_until); });
    }
  }

  void conclude() {
    const std::vector<store::Piece>& lost = rebuild_->lost();
    store::EpochChange change;
    std::set<store::SegmentId> checked;
    for (Target& target : targets_) {
      if (target.handle.port) sync(target);  // Outside the turn, where it holds up no commit.
      if (target.failed()) continue;
      if (target.candidate) change.joiners.push_back(target.number);
      if (!options_.member && !options_.returning_only)
        checked.insert(target.suspect.begin(), target.suspect.end());
    }
    if (std::ranges::any_of(targets_, &Target::failed)) checked.clear();
    const std::vector<store::SegmentId> lossy =
        update_lossy(core_, checked, lost, rebuild_->incomplete());
    change.edit = [&lossy](store::Epoch& epoch) { epoch.lossy_segments = lossy; };
    core_.writer.with_turn([&] {
      core_.writer.flush();
      for (const Target& target : targets_) {
        // Commits may follow, and its label would not tell that it lacks what came before them.
        if (target.keeps_label && target.failed()) stop_following(target);
        if (target.bad_label && !target.failed()) core_.epochs.rewrite_label(target.number);
      }
      if (!change.joiners.empty() ||
          (core_.writable() && lossy != core_.epochs.head().epoch.lossy_segments)) {
        core_.epochs.record(change);
      }
    });
    for (const Target& target : targets_) {
      if (target.keeps_label && core_.membership.info(target.number).current()) trim(target);
    }
    core_.meter.invalidate();
    for (Target& target : targets_) judge(target);
    const std::shared_ptr<const store::MembershipView> view = core_.membership.view();
    if (!change.joiners.empty() && lossy.empty() &&
        view->current.size() == core_.membership.members().size()) {
      core_.membership.announce(
          store::Event::Kind::kHealed, change.joiners.front(),
          store::name_members(change.joiners) + " repaired; every member is up to date");
    }
  }

  void judge(Target& target) {
    if (target.handle.port) notice_if_dropped(target);
    if (target.record.lost_frames > 0) {
      target.fail(
          fmt::format("{} of its frames had more damage than the code can cover; all else "
                      "was rebuilt",
                      target.record.lost_frames));
    }
    if (target.failed()) return;
    target.record.result = Result::kOk;
    for (const store::SegmentId id : target.suspect) core_.faults.clear(id, target.number);
    if (!target.candidate) return;
    for (const store::SegmentId id : core_.faults.unmended(target.number)) {
      if (target.trusted_until.segment < id) core_.faults.clear(id, target.number);
    }
  }

  Core& core_;
  const RepairOptions& options_;
  std::vector<Target> targets_;
  Pacer pacer_;
  const std::int64_t started_at_ = std::time(nullptr);
  std::optional<Rebuild> rebuild_;
  double noted_at_ = 0;
};

}  // namespace

RepairOutcome repair(store::Store& store, const RepairOptions& options) {
  std::vector<Target> targets = choose_targets(store.core(), options);
  if (targets.empty()) return {};
  if (options.on_start) options.on_start();
  return RepairRun(store.core(), options, std::move(targets)).run();
}

}  // namespace regenfs::repair
