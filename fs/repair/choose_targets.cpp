#include "fs/repair/choose_targets.h"

#include <fmt/format.h>

namespace regenfs::repair {
namespace {

using member::Probe;
using store::Candidate;
using store::Label;
using store::Maintenance;
using store::MemberInfo;
using store::StoreError;
using Kind = StoreError::Kind;

[[noreturn]] void refuse(const std::string& why) { throw StoreError(Kind::kUsage, why); }

// The position before which the member has every frame, as far as its label and the roster prove.
store::Position trusted_until(const Label& label, const Label& head) {
  if (label.rebuilding) return label.rebuilt_until;
  const store::RosterEntry& entry = *head.epoch.find(label.member);
  if (entry.role == store::RosterEntry::Role::kBehind && label.knows(entry.last_epoch)) {
    return entry.left_at;
  }
  if (!head.knows(label.epoch.id)) return {};
  const bool behind = entry.role == store::RosterEntry::Role::kBehind;
  return std::min(label.epoch.base.position, behind ? entry.left_at : store::kEndOfLog);
}

// Whether the member is known never to have been written to apart from the others. The roster can
// show that even for a label which is older than the head's whole history.
bool is_vouched_for(const Label& label, const Label& head) {
  const store::RosterEntry& entry = *head.epoch.find(label.member);
  return label.rebuilding || head.knows(label.epoch.id) ||
         (entry.role == store::RosterEntry::Role::kBehind && label.epoch.id <= entry.last_epoch &&
          label.knows(entry.last_epoch));
}

class Chooser {
 public:
  Chooser(Maintenance& store, const RepairOptions& options, bool only_looks)
      : store_(store),
        options_(options),
        only_looks_(only_looks),
        acknowledged_(store.last_acknowledged()),
        head_(store.head()),
        lossy_(store.lossy_segments()) {}

  std::vector<Target> choose() {
    const std::set<int> bad_labels =
        options_.returning_only ? std::set<int>() : store_.find_bad_labels();
    members_ = store_.members();
    check_request();
    for (const auto& [number, info] : members_) {
      if (options_.member && !options_.names(number)) continue;
      if (options_.to || !info.current()) {
        add_absent(info);
      } else if (!options_.returning_only) {
        add_if_damaged(info, bad_labels.contains(number));
      }
    }
    check_awaited();
    if (!options_.force || options_.keep_filesystem_check) check_filesystems();
    if (!options_.force) check_no_fork();
    check_helpers();
    check_space();
    return std::move(targets_);
  }

 private:
  void check_request() const {
    if (store_.options().access != store::Access::kReadWrite && !only_looks_) {
      refuse("the volume is mounted read-only; unmount it, and then repair");
    }
    if (store_.has_setbacks()) refuse("the volume needs `regenfs salvage` first");
    if (options_.to && !options_.member) refuse("--to needs --member");
    if (options_.to && !options_.more_members.empty()) refuse("--to takes just one --member");
    std::vector<int> named = options_.helpers;
    named.insert(named.end(), options_.more_members.begin(), options_.more_members.end());
    if (options_.member) named.push_back(*options_.member);
    for (const int number : named) {
      if (!members_.contains(number)) refuse(fmt::format("there is no member {}", number));
    }
    if (!options_.to) return;
    const MemberInfo& moved = members_.at(*options_.member);
    for (const auto& [number, info] : members_) {
      if (info.location == *options_.to && (number != moved.number || info.current())) {
        refuse(fmt::format("{} is already the place of member {}", info.location, number));
      }
    }
    if (moved.current() && store_.view()->pool) {
      refuse(
          fmt::format("in a pool, a member that works is replaced with `regenfs add` and then "
                      "`regenfs remove` of member {}",
                      moved.number));
    }
    // The successor takes over in an epoch, and that needs a quorum.
    if (moved.current() && !would_be_writable()) {
      refuse(moved.name() +
             " cannot be moved while the volume is read-only; repair the others first");
    }
  }

  bool would_be_writable() const {
    return only_looks_ ? store_.view()->shortage.empty() : store_.writable();
  }

  Target& add(const MemberInfo& info, const std::string& location) {
    Target& target = targets_.emplace_back(Target{.number = info.number});
    target.record.member = info.number;
    target.record.path = location;
    target.record.total.code = store_.view()->layouts.newest()->code->spec();
    return target;
  }

  void add_if_damaged(const MemberInfo& info, bool bad_label) {
    Target target{.handle = info.handle(), .suspect = store_.unmended(info.number)};
    const std::vector<store::SegmentRecord> segments =
        segments_of(info.number, store_.settled_end());
    std::optional<store::Shards> shards = store_.list_shards(target.handle);
    if (!shards) return add_absent(store_.member(info.number));
    for (const store::SegmentRecord& segment : segments) {
      if (options_.member || lossy_.contains(segment.id) ||
          store::length_of(*shards, segment.id) < segment.shard_bytes) {
        target.suspect.insert(segment.id);
      }
    }
    // In a pool, the census finds the damaged shards.
    if (store_.view()->pool) target.suspect.clear();
    if (target.suspect.empty() && !bad_label && !(options_.member && store_.view()->pool)) return;
    Target& added = add(info, info.location);
    added.handle = target.handle;
    added.suspect = std::move(target.suspect);
    added.shards = std::move(*shards);
    added.trusted_until = store::kEndOfLog;
    added.bad_label = bad_label;
  }

  void add_absent(const MemberInfo& info) {
    if (options_.returning_only && !(info.listed && info.remote)) return;
    if (options_.returning_only && info.too_slow && store_.view()->shortage.empty()) return;
    const std::string location = options_.to.value_or(info.location);
    if (!info.listed && !options_.to) {
      const std::string why = fmt::format(
          "{} is not in the config; list it, or give it a place with `--member {} --to DIRECTORY`",
          info.name(), info.number);
      if (options_.member) refuse(why);
      return add(info, location).fail(why);
    }
    Candidate candidate = std::move(store::examine(store_.options(), {&location, 1}).front());
    if (options_.returning_only && !is_own_label(candidate, info.number)) return;
    if (store_.view()->pool && !candidate.probe.knows_pools)
      candidate.error.emplace(member::MemberError::Kind::kIo, store::kServerTooOld);
    check_contents(candidate, info.number);
    store::Shards shards;
    if (!candidate.error && !candidate.blank()) shards = lock_and_list(candidate, info);
    if (candidate.error) {
      if (options_.to)
        throw StoreError(Kind::kUnavailable, location + ": " + candidate.error->what());
      if (!options_.returning_only) add(info, location).fail(candidate.error->what());
      return;
    }
    Target& target = add(info, location);
    if (!candidate.blank() && !candidate.label() && !store_.view()->readable) {
      // Reading the label may have failed only this once, and the next mount may need this member.
      return target.fail("its label cannot be read, and too few members are left to replace it");
    }
    target.copies = target.successor = info.current();
    target.shards = std::move(shards);
    // Known damage is that of the member's present directory, which a successor is not.
    if (!target.successor) target.suspect = store_.unmended(info.number);
    if (candidate.label()) suspect_what_it_remembers(target, candidate.label()->damage);
    target.suspect.insert(lossy_.begin(), lossy_.end());
    if (candidate.label()) target.trusted_until = trusted_until(*candidate.label(), head_);
    // If no epoch has recorded the member's drop yet, nothing was acknowledged without it.
    if (!target.successor && candidate.label() && !candidate.label()->rebuilding &&
        candidate.label()->knows(head_.epoch.id) &&
        head_.epoch.find(info.number)->role == store::RosterEntry::Role::kCurrent) {
      target.trusted_until = acknowledged_;
    }
    // A rewrite that failed may have left a hole. A label that says "rebuilding" allows for that
    // already.
    if (candidate.label() && !candidate.label()->rebuilding) {
      target.trusted_until = std::min(target.trusted_until, info.mended_from);
    }
    // A directory that the member once left has lain unchecked since, and is about to replace a
    // good one. So only the progress of an interrupted copy is trusted.
    if (target.successor && candidate.label() && !candidate.label()->rebuilding) {
      target.trusted_until = {};
    }
    target.candidate = std::move(candidate);
  }

  void suspect_what_it_remembers(Target& target, const store::KnownDamage& damage) const {
    const bool all = damage.shards == std::vector{store::KnownDamage::kEverySegment};
    for (const store::SegmentRecord& segment : store_.segments_before(store_.sent_end())) {
      if (all || std::ranges::count(damage.shards, segment.id) > 0)
        target.suspect.insert(segment.id);
    }
  }

  bool is_own_label(const Candidate& candidate, int number) const {
    return candidate.label() && candidate.label()->volume == head_.volume &&
           candidate.label()->member == number;
  }

  void check_contents(const Candidate& candidate, int number) const {
    if (candidate.error) return;
    if (candidate.probe.contents == Probe::Contents::kOther) {
      refuse(
          fmt::format("{} holds other files, and was left untouched; empty it, or give member "
                      "{} another place with `--member {} --to DIRECTORY`",
                      candidate.location, number, number));
    }
    if (!candidate.label()) return;
    if (!is_own_label(candidate, number)) {
      refuse(fmt::format("{} holds {}, not member {}, and was left untouched", candidate.location,
                         candidate.label()->volume == head_.volume
                             ? fmt::format("member {}", candidate.label()->member)
                             : "a member of another volume",
                         number));
    }
    if (const std::string why = candidate.label()->why_unwritable(); !why.empty()) {
      refuse(fmt::format("member {} ({}) was left untouched: {}", number, candidate.location, why));
    }
    // A member with a later epoch may hold newer commits. The exception is an epoch that a quorum
    // knows only as a proposal: a crash cut it short, and nothing was acknowledged in it.
    const store::EpochId epoch = candidate.label()->epoch.id;
    if (epoch.number > head_.epoch.id.number && !(would_be_writable() && head_.knows(epoch))) {
      refuse(
          fmt::format("member {} ({}) is newer than the members in use, and was left untouched; "
                      "unmount, and mount again with it",
                      number, candidate.location));
    }
    if (!options_.force && !is_vouched_for(*candidate.label(), head_) &&
        !store::diverges(*candidate.label(), head_)) {
      refuse(
          fmt::format("member {} ({}) is too old to tell whether it was written to apart from the "
                      "others. It was left untouched; to overwrite it, add --force",
                      number, candidate.location));
    }
    if (store::diverges(*candidate.label(), head_)) {
      refuse(
          fmt::format("member {} ({}) has diverged: it was written to apart from the others. "
                      "It was left untouched; to give up what it has, empty it",
                      number, candidate.location));
    }
  }

  store::Shards lock_and_list(Candidate& candidate, const MemberInfo& info) {
    if (only_looks_) {
      if (!info.port || options_.to) return {};
      return store_.list_shards(info.handle()).value_or(store::Shards());
    }
    if (!info.current()) store_.release(info.number);
    try {
      store::StoreOptions brief = store_.options();
      brief.keep_waiting = [tries = 0](const std::string&) mutable { return ++tries < 20; };
      store::lock_all(brief, std::array{&candidate});
    } catch (const StoreError& error) {
      candidate.error.emplace(member::MemberError::Kind::kUnreachable,
                              error.kind() == Kind::kBusy
                                  ? "it is locked, perhaps still by a call that hung"
                                  : error.what());
    }
    store::Shards shards;
    if (candidate.error) return shards;
    check_contents(candidate, info.number);
    const auto listed =
        candidate.port->ask(member::Lane::kDemand, member::Weight::kSmall,
                            [](member::Member& one) { return one.list_shards(true); });
    candidate.error = listed.ticket.wait();
    if (candidate.error) return shards;
    for (const auto& [shard, bytes] : *listed.value) shards[shard] = bytes;
    return shards;
  }

  std::vector<store::SegmentRecord> segments_of(int number, store::Position end) const {
    const store::ViewRef view = store_.view();
    std::vector<store::SegmentRecord> segments = store_.segments_before(end);
    std::erase_if(segments, [&](const store::SegmentRecord& segment) {
      return view->pool || !view->layout(segment.layout)->placement.includes(number);
    });
    return segments;
  }

  // A repair that ends records an epoch, which cuts off the commit that recovery passed over.
  void check_awaited() const {
    const std::set<int> awaited = store_.awaited_members();
    if (awaited.empty() || targets_.empty()) return;
    for (const Target& target : targets_) {
      if (awaited.contains(target.number) && target.candidate && target.candidate->label() &&
          store::is_current(*target.candidate->label(), head_.epoch)) {
        refuse(
            fmt::format("member {} ({}) is back, and may complete a commit that is newer than "
                        "the one in use. It was left untouched; unmount, and mount again with it",
                        target.number, target.record.path));
      }
    }
    if (options_.force) return;
    refuse(
        fmt::format("the last commit cannot be decoded without {}, and it may hold changes that "
                    "were synced. Bring them back and mount again; if they are lost for good, add "
                    "--force to give that commit up",
                    store::name_members({awaited.begin(), awaited.end()})));
  }

  // The bare mount point of a disk that is not mounted looks just like a replaced disk.
  void check_filesystems() const {
    std::map<int, member::Capacity> places;
    for (const auto& [number, info] : members_) {
      if (info.port) places[number] = info.capacity;
    }
    for (const Target& target : targets_) {
      if (target.candidate) places[target.number] = target.candidate->probe.capacity;
    }
    for (const Target& target : targets_) {
      if (!target.candidate || target.candidate->label() ||
          !head_.epoch.find(target.number)->own_filesystem) {
        continue;
      }
      const member::Capacity& place = places[target.number];
      std::string shared = place.root_filesystem ? "the root filesystem" : "";
      for (const auto& [number, other] : places) {
        if (shared.empty() && number != target.number && other.filesystem == place.filesystem) {
          shared = fmt::format("the filesystem of member {}", number);
        }
      }
      if (shared.empty()) continue;
      refuse(
          fmt::format("member {} had a filesystem of its own, but {} is on {}. Is its disk "
                      "mounted? To rebuild it there anyway, add --force",
                      target.number, target.record.path, shared));
    }
  }

  // If the members that are away could be a quorum by themselves, they may have been written to
  // meanwhile. Repairing from the others would then split the volume in two.
  void check_no_fork() const {
    if (std::ranges::all_of(targets_, [](const Target& target) { return target.in_place(); }))
      return;
    std::set<int> away;
    for (const auto& [number, info] : members_) {
      if (!info.port) away.insert(number);
    }
    for (const Target& target : targets_) {
      if (target.candidate && target.candidate->label()) away.erase(target.number);
    }
    const std::vector<int> numbers(away.begin(), away.end());
    const store::ViewRef view = store_.view();
    for (const store::LayoutRef& layout : view->layouts) {
      const std::vector<int> voters =
          view->pool ? view->pool->record.voters() : layout->placement.members();
      const int least = view->pool ? static_cast<int>(voters.size()) / 2 + 1
                                   : store::Quorum::least_for(*layout->code);
      if (store::Quorum(*layout->code, voters, {}).votes_among(numbers) < least) return;
    }
    refuse(
        fmt::format("{} are away, and are enough to have been written to on their own, so the "
                    "others may be out of date. Bring one back; if they are lost for good, add "
                    "--force",
                    store::name_members(numbers)));
  }

  void check_helpers() const {
    if (options_.helpers.empty() || targets_.empty()) return;
    const std::set<int> helpers(options_.helpers.begin(), options_.helpers.end());
    for (const int number : helpers) {
      if (!members_.at(number).current() || options_.names(number)) {
        refuse(fmt::format("{} cannot help: it {}", members_.at(number).name(),
                           options_.names(number) ? "is the one to repair" : "is not up to date"));
      }
    }
    const store::ViewRef view = store_.view();
    for (const store::LayoutRef& layout : view->layouts) {
      const codec::Code& code = *layout->code;
      const auto usable = std::ranges::count_if(
          helpers, [&](int number) { return view->pool || layout->placement.includes(number); });
      if (usable >= code.k()) continue;
      refuse(
          fmt::format("--helpers names {} members, but {} needs {} to regenerate, or {} to decode",
                      usable, code.spec(), code.d(), code.k()));
    }
  }

  void check_space() const {
    std::map<std::string, std::int64_t> needed;
    for (const Target& target : targets_) {
      if (target.failed()) continue;
      const member::Capacity& capacity =
          target.candidate ? target.candidate->probe.capacity : members_.at(target.number).capacity;
      std::int64_t& bytes = needed[capacity.filesystem];
      for (const auto& segment : segments_of(target.number, store_.sent_end())) {
        bytes += static_cast<std::int64_t>(segment.shard_bytes);
      }
      for (const auto& [shard, length] : target.shards) bytes -= static_cast<std::int64_t>(length);
      if (std::cmp_less_equal(bytes, capacity.free_bytes)) continue;
      throw StoreError(Kind::kNoSpace,
                       fmt::format("there is no room for member {} at {}: the repair needs {} "
                                   "bytes there, and {} are free",
                                   target.number, target.record.path, bytes, capacity.free_bytes));
    }
  }

  Maintenance& store_;
  const RepairOptions& options_;
  const bool only_looks_;
  const store::Position acknowledged_;  // Read first, so that every member of head_ has it.
  const Label head_;
  const std::set<store::SegmentId> lossy_;
  store::MemberInfos members_;
  std::vector<Target> targets_;
};

}  // namespace

std::vector<Target> choose_targets(Maintenance& store, const RepairOptions& options) {
  return Chooser(store, options, false).choose();
}

std::vector<Target> foresee_targets(Maintenance& store, const RepairOptions& options) {
  return Chooser(store, options, true).choose();
}

}  // namespace regenfs::repair
