#include "fs/repair/repair.h"

#include <fmt/format.h>

#include <ctime>

#include "fs/repair/choose_targets.h"
#include "fs/repair/pool/pool_repair.h"
#include "fs/repair/rebuild.h"

namespace regenfs::repair {
namespace {

using store::Maintenance;
using store::MemberInfo;
using store::Position;
using store::StoreError;

// How often a target's label notes the progress. A resumed repair verifies what was written after
// the last note, which costs no traffic.
constexpr double kNoteIntervalSeconds = 10;

// One run of repair. A member that is not current joins the volume as store/joiner.h describes, and
// this class fills in its older frames. A member that is current but damaged is only written to.
class RepairRun {
 public:
  RepairRun(Maintenance& store, const RepairOptions& options, std::vector<Target> targets)
      : store_(store),
        options_(options),
        targets_(std::move(targets)),
        pacer_(options.limit_rate, !store.options().threads, [this] { return report(); }) {}

  RepairOutcome run() {
    const bool commit_awaited = !store_.awaited_members().empty();
    try {
      for (Target& target : targets_) {
        if (target.candidate) admit(target);
      }
      const Position end = store_.sent_end();
      rebuild_.emplace(store_, targets_, store_.segments_before(end), end, options_.helpers);
      if (rebuild_->run(pacer_, [this] { note_progress(false); })) conclude();
    } catch (const std::exception& error) {
      for (Target& target : targets_) target.fail(error.what());
    }
    note_progress(true);

    for (Target& target : targets_) target.joiner.reset();
    store_.record_what_is_left();
    if (!leaving_location_.empty() && outcome_.retired_location.empty()) {
      Record& record = targets_.front().record;
      record.error += fmt::format(". The move did not finish, so keep both {} and {}",
                                  leaving_location_, record.path);
    }
    outcome_.records = records();
    if (rebuild_) outcome_.lost = rebuild_->lost();
    outcome_.gave_up_commit = commit_awaited && store_.awaited_members().empty();
    return std::move(outcome_);
  }

 private:
  std::vector<Record> records() const {
    std::vector<Record> all;
    for (const Target& target : targets_) {
      // A member that was only checked, and found sound, gets no line in the log.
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

  // New frames may lengthen a shard that is cut short, and hide the gap in it. So the label must
  // not vouch for such a shard.
  Position complete_until(const Target& target) const {
    const store::ViewRef view = store_.view();
    for (const auto& segment : store_.segments_before(target.trusted_until)) {
      if (target.trusted_bytes(segment) == 0 &&
          view->layout(segment.layout)->placement.includes(target.number)) {
        return {segment.id, 0};
      }
    }
    return target.trusted_until;
  }

  void admit(Target& target) {
    target.done_until = complete_until(target);
    try {
      const auto admit_as = target.successor ? &Maintenance::admit_successor : &Maintenance::admit;
      target.joiner = (store_.*admit_as)(target.number, std::move(*target.candidate), target.shards,
                                         target.done_until);
    } catch (const StoreError& error) {
      return target.fail(error.what());
    }
    target.handle = target.joiner->handle();
    fail_if_dropped(target);
  }

  void fail_if_dropped(Target& target) const {
    const MemberInfo info = store_.member(target.handle);
    if (!info.receives_frames()) target.fail(info.detail);
  }

  // Syncs the targets, and notes in their labels how far they are.
  void note_progress(bool last) {
    if (!last && store_.options().threads && pacer_.seconds() < noted_at_ + kNoteIntervalSeconds) {
      return;
    }
    noted_at_ = pacer_.seconds();
    for (Target& target : targets_) {
      if (!target.handle.port || target.record.result == Result::kOk) continue;
      if (target.joiner) {
        target.joiner->note_progress(target.done_until);
      } else {
        store_.sync(target.handle);
      }
      fail_if_dropped(target);
    }
  }

  // The old directory may yet give back the blocks that could not be read just now.
  void keep_member_if_incomplete(Target& target) const {
    if (target.record.lost_frames == 0 || options_.force) return;
    target.fail(fmt::format(
        "{} of its frames have more damage than the code can cover, so the member "
        "stays where it was. Run `regenfs salvage` first, or add --force to move it as it is",
        target.record.lost_frames));
  }

  void conclude() {
    store::RepairConclusion conclusion{.findings = {.lossy = rebuild_->incomplete()}};
    for (const store::Piece& piece : rebuild_->lost()) {
      conclusion.findings.lossy.insert(piece.address.segment);
    }
    for (Target& target : targets_) {
      if (!target.handle.port) continue;
      // The conclusion syncs too, but holds up commits while it does. This leaves it little to do.
      store_.sync(target.handle);
      fail_if_dropped(target);
      if (target.successor) keep_member_if_incomplete(target);
      if (target.joiner) {
        (target.failed() ? conclusion.failed : conclusion.complete).push_back(target.joiner.get());
      } else if (target.bad_label && !target.failed()) {
        conclusion.bad_labels.push_back(target.handle);
      }
    }
    conclusion.findings.checked = verified_on_every_member();
    const Target& first = targets_.front();
    if (first.successor && !first.failed())
      leaving_location_ = store_.member(first.number).location;
    if (options_.on_move) conclusion.switch_config = [this] { switch_config(); };
    store_.conclude_repair(conclusion);
    for (Target& target : targets_) judge(target);
    if (!first.successor || !store_.member(first.handle).current()) return;
    outcome_.retired_location = leaving_location_;
    if (first.record.lost_frames > 0) {
      outcome_.why_keep_retired = "it may hold blocks that could not be copied or rebuilt";
    }
  }

  // A known loss may be on any of a segment's members, so only these segments can be cleared of it.
  std::set<store::SegmentId> verified_on_every_member() const {
    std::set<store::SegmentId> verified;
    const store::ViewRef view = store_.view();
    for (const store::SegmentRecord& segment : store_.segments_before(store_.sent_end())) {
      const auto was_verified = [&](const store::MemberHandle& handle) {
        const auto target = std::ranges::find(targets_, handle.number, &Target::number);
        return target != targets_.end() && !target->failed() &&
               target->suspect.contains(segment.id);
      };
      if (std::ranges::all_of(view->stripe(segment.layout, segment.id)->handles, was_verified)) {
        verified.insert(segment.id);
      }
    }
    return verified;
  }

  // An error may come after the config has changed. Discarding the successor would then leave the
  // config naming a directory that gets no more frames.
  void switch_config() {
    try {
      options_.on_move();
    } catch (const std::exception& error) {
      if (!options_.is_moved || !options_.is_moved()) throw;
      outcome_.why_keep_retired =
          fmt::format("a crash may undo the change to the config ({})", error.what());
    }
  }

  void judge(Target& target) {
    if (target.handle.port) fail_if_dropped(target);
    if (target.record.lost_frames > 0) {
      target.fail(
          fmt::format("{} of its frames had more damage than the code can cover; all else "
                      "was rebuilt",
                      target.record.lost_frames));
    }
    if (target.failed()) return;
    target.record.result = Result::kOk;
    for (const store::SegmentId id : target.suspect) store_.note_sound(id, target.number);
    if (!target.candidate || target.successor) return;
    for (const store::SegmentId id : store_.unmended(target.number)) {
      if (target.trusted_until.segment < id) store_.note_sound(id, target.number);
    }
  }

  Maintenance& store_;
  const RepairOptions& options_;
  std::vector<Target> targets_;
  Pacer pacer_;
  const std::int64_t started_at_ = std::time(nullptr);
  std::optional<Rebuild> rebuild_;
  double noted_at_ = 0;
  std::string leaving_location_;  // The old directory, once its successor begins to take over.
  RepairOutcome outcome_;
};

}  // namespace

RepairOutcome repair(store::Store& store, const RepairOptions& options) {
  Maintenance maintenance = store.maintenance();
  if (maintenance.view()->pool) return repair_pool(maintenance, options);
  if (options.spread) {
    throw StoreError(StoreError::Kind::kUsage,
                     "--spread needs a pool, which has more members than its code is wide; "
                     "`regenfs add` makes one");
  }
  std::vector<Target> targets = choose_targets(maintenance, options);
  if (targets.empty()) return {};
  if (options.on_start) options.on_start();
  if (options.to && options.on_move && !targets.front().successor) options.on_move();
  return RepairRun(maintenance, options, std::move(targets)).run();
}

}  // namespace regenfs::repair
