#include "fs/store/membership/epochs.h"

#include <fmt/format.h>

#include <algorithm>
#include <ctime>
#include <utility>

#include "fs/store/membership/calls.h"
#include "fs/util/invariant.h"

namespace regenfs::store {
namespace {

template <typename Field>
std::vector<Field> field_of_each(const std::vector<MemberHandle>& handles,
                                 Field MemberHandle::*field) {
  std::vector<Field> values(handles.size());
  std::ranges::transform(handles, values.begin(), field);
  return values;
}

// The current members, and the joiners that are still following.
std::vector<MemberHandle> participants(const MembershipView& view,
                                       const std::vector<MemberHandle>& joiners) {
  std::vector<MemberHandle> handles = view.receivers();
  const std::vector<MemberHandle> current = view.current_handles();
  std::erase_if(handles, [&](const MemberHandle& handle) {
    const auto among = [&](const std::vector<MemberHandle>& list) {
      return std::ranges::count(list, handle.attachment, &MemberHandle::attachment) > 0;
    };
    return !among(current) && !among(joiners);
  });
  return handles;
}

// Why these members may not write to a volume with these layouts, or this pool; empty if they may.
std::string lack_of_quorum(const Layouts& layouts, const std::optional<PoolRecord>& pool,
                           const std::vector<MemberHandle>& handles, const StoreOptions& options) {
  const std::vector<int> numbers = field_of_each(handles, &MemberHandle::number);
  for (const LayoutRef& layout : layouts) {
    const Quorum quorum =
        pool ? Quorum::of_pool(*layout->code, pool->voters(), options.min_write_members)
             : Quorum(*layout->code, layout->placement.members(), options.min_write_members);
    if (quorum.met_by(numbers)) continue;
    return fmt::format("writing with {} needs {} up-to-date members, and there are {}",
                       layout->code->spec(), quorum.needed(), quorum.votes_among(numbers));
  }
  return {};
}

member::Ticket write_both_copies(member::Port& port, const Label& label, int newer_copy) {
  const auto bytes = std::make_shared<const Bytes>(label.encode());
  member::Ticket ticket;
  // The older copy is written first, so that a crash never ruins the only good one.
  for (const int copy : {1 - newer_copy, newer_copy}) {
    ticket = port.submit(
        member::Lane::kWrite, member::Weight::kSmall, [copy, bytes](member::Member& member) {
          try {
            member.write_label(copy, *bytes);
          } catch (const member::MemberError& error) {
            if (error.kind() != member::MemberError::Kind::kNoSpace) throw;
            // A port goes on after kNoSpace. Here it must not: this copy may be ruined, and the
            // next call would overwrite the other.
            throw member::MemberError(member::MemberError::Kind::kIo, error.what());
          }
        });
  }
  return ticket;
}

}  // namespace

Epochs::Epochs(const StoreOptions& options, Membership& membership, RandomSource& random,
               Label head)
    : options_(options),
      membership_(membership),
      random_(random),
      session_{head.history.back().number + 1, random.token()},
      head_(std::move(head)),
      acknowledged_(head_.epoch.base),
      twin_(head_.epoch.twin) {}

Label Epochs::head() const {
  const std::lock_guard lock(mutex_);
  return head_;
}

bool Epochs::started() const {
  const std::lock_guard lock(mutex_);
  return started_;
}

CommitRef Epochs::acknowledged() const {
  const std::lock_guard lock(mutex_);
  return acknowledged_;
}

CommitRef Epochs::twin() const {
  const std::lock_guard lock(mutex_);
  return twin_;
}

void Epochs::acknowledge(CommitRef commit, CommitRef its_twin) {
  const std::lock_guard lock(mutex_);
  // A label can claim any base, so only commits of this session are held to the rule.
  REGENFS_INVARIANT(commit.token != session_.token || acknowledged_.token != session_.token ||
                        commit.position > acknowledged_.position,
                    "the acknowledged commit only moves forward");
  acknowledged_ = commit;
  twin_ = its_twin;
}

bool Epochs::up_to_date(const Turn& /*turn*/) const {
  return started() && recorded_ == field_of_each(membership_.view()->current_handles(),
                                                 &MemberHandle::attachment);
}

void Epochs::record_if_changed(const Turn& turn) {
  if (!up_to_date(turn)) record(turn, {});
}

void Epochs::record(const Turn& /*turn*/, const EpochChange& change) {
  if (options_.access != Access::kReadWrite) {
    throw StoreError(StoreError::Kind::kReadOnly, "the volume was opened read-only");
  }
  const bool starting = !started();
  // Each round that fails has dropped a member, so this ends at the latest when no quorum is left.
  for (bool prepared = !starting;;) {
    const ViewRef view = membership_.view();
    const std::vector<MemberHandle> handles = participants(*view, change.joiners);
    const Layouts& layouts = change.layouts.empty() ? view->layouts : change.layouts;
    const Epoch last = head().epoch;
    EpochFacts facts = gather_facts(handles, layouts);
    facts.pool = next_pool(last, facts, change.pool, options_);
    std::string lack = lack_of_quorum(view->layouts, last.pool, handles, options_);
    if (lack.empty()) lack = lack_of_quorum(layouts, facts.pool, handles, options_);
    if (!lack.empty()) {
      throw StoreError(StoreError::Kind::kReadOnly, view->shortage.empty() ? lack : view->shortage);
    }
    if (!std::exchange(prepared, true)) {
      if (before_start) before_start();
      continue;  // That may have dropped members, so count them again.
    }
    if (facts.pool && !change.news.closing)
      facts.pool->open = place_segments(handles, *facts.pool, layouts);
    facts.id.token = random_.token();
    if (try_epoch(change, handles, layouts, facts)) break;
  }
  if (starting) {
    {
      const std::lock_guard lock(mutex_);
      started_ = true;
    }
    if (after_start) after_start();
  }
}

EpochFacts Epochs::gather_facts(const std::vector<MemberHandle>& handles, const Layouts& layouts) {
  const std::uint64_t last_number = head().history.back().number;
  if (last_number >= kMaxEpochNumber) {
    throw StoreError(StoreError::Kind::kReadOnly,
                     "the volume has used up its epoch numbers; copy the data to a new one");
  }
  EpochFacts facts{.id = {last_number + 1},
                   .session = session_,
                   .time = std::time(nullptr),
                   .acknowledged = acknowledged(),
                   .twin = twin(),
                   .layouts = layouts.records()};
  for (const auto& [number, info] : membership_.members()) {
    facts.members[number] = {info.location,
                             std::ranges::count(handles, number, &MemberHandle::number) > 0,
                             info.capacity, info.mended_from};
  }
  return facts;
}

bool Epochs::try_epoch(const EpochChange& change, const std::vector<MemberHandle>& handles,
                       const Layouts& layouts, const EpochFacts& facts) {
  Label label = head();
  const Epoch next = next_epoch(label.epoch, facts, change.news);
  REGENFS_INVARIANT(next.id.number > label.history.back().number, "no epoch number is used twice");
  REGENFS_INVARIANT(lack_of_quorum(layouts, next.pool, handles, options_).empty(),
                    "an epoch has a quorum");
  label.history = next_history(std::move(label.history), label.epoch.id,
                               std::exchange(failed_proposal_, next.id), next.id);
  {
    const std::lock_guard lock(mutex_);
    head_.history = label.history;
  }
  recorded_.clear();

  const auto propose = [&next](Label& proposal, const MemberInfo& info) {
    // A joiner may lack frames that the last epoch promises. So until it accepts, its label says
    // that it counts as current in the proposed epoch only.
    const std::optional<Label>& last = info.copies.label;
    if (info.current() || !last || !last->rebuilding) return;
    if (last->joins == proposal.epoch.id) return;  // It counts in the last epoch already.
    proposal.rebuilding = true;
    proposal.rebuilt_until = last->rebuilt_until;
    proposal.joins = next.id;
  };
  if (!write_labels(handles, label, propose)) return false;
  failed_proposal_ = {};

  label.epoch = next;
  label.features.add(change.features);
  {
    const std::lock_guard lock(mutex_);
    head_ = label;
  }
  const bool accepted = write_labels(handles, label, [&next](Label&, const MemberInfo& info) {
    REGENFS_INVARIANT(info.copies.label && info.copies.label->knows(next.id),
                      "a member accepts only an epoch that was proposed to it");
  });
  for (const MemberHandle& handle : handles) membership_.join(handle);
  membership_.adopt(layouts, next.pool);
  if (!accepted) return false;
  for (const MemberHandle& handle : handles) {
    if (next.find(handle.number)->role == RosterEntry::Role::kCurrent)
      recorded_.push_back(handle.attachment);
  }
  return true;
}

bool Epochs::write_labels(const std::vector<MemberHandle>& handles, const Label& shared,
                          const Adjust& adjust) {
  struct Write {
    MemberHandle handle;
    LabelCopies copies;
    member::Ticket ticket;
  };
  std::vector<Write> writes;
  bool all = true;
  for (const MemberHandle& handle : handles) {
    const MemberInfo info = membership_.info(handle);
    if (!info.port) {
      all = false;
      continue;
    }
    Label label = shared;
    label.member = info.number;
    label.generation = info.copies.label ? info.copies.label->generation + 1 : 1;
    label.rebuilding = false;
    label.rebuilt_until = {};
    label.joins = {};
    label.damage = info.copies.label ? info.copies.label->damage : KnownDamage{};
    label.logbook = info.copies.label ? info.copies.label->logbook : nullptr;
    adjust(label, info);
    member::Ticket ticket = write_both_copies(*info.port, label, info.copies.newer_copy);
    writes.push_back({handle, {std::move(label), info.copies.newer_copy}, std::move(ticket)});
  }
  for (Write& write : writes) {
    if (wait_or_drop(membership_, write.handle, write.ticket)) {
      membership_.note_label_written(write.handle, std::move(write.copies));
    } else {
      all = false;
    }
  }
  return all;
}

bool Epochs::mark_rebuilding(const Turn& /*turn*/, const MemberHandle& handle, Position until) {
  return write_labels({handle}, head(), [until](Label& label, const MemberInfo&) {
    label.rebuilding = true;
    label.rebuilt_until = until;
  });
}

std::optional<member::MemberError> Epochs::note_damage(const Turn& /*turn*/,
                                                       const MemberHandle& handle,
                                                       const KnownDamage& damage) {
  LabelCopies copies = membership_.info(handle).copies;
  if (!copies.label || !copies.label->why_unwritable().empty()) return std::nullopt;
  ++copies.label->generation;
  copies.label->damage = damage;
  copies.damaged = 0;
  std::optional<member::MemberError> error =
      write_both_copies(*handle.port, *copies.label, copies.newer_copy).wait();
  if (!error) membership_.note_label_written(handle, std::move(copies));
  return error;
}

bool Epochs::rewrite_label(const Turn& /*turn*/, const MemberHandle& handle) {
  return write_labels({handle}, head(), [](Label& label, const MemberInfo& info) {
    const std::uint64_t generation = label.generation;
    label = info.copies.label.value();
    label.generation = generation;
  });
}

}  // namespace regenfs::store
