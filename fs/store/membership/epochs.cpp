#include "fs/store/membership/epochs.h"

#include <fmt/core.h>

#include <ctime>
#include <utility>

namespace regenfs::store {
namespace {

using Role = RosterEntry::Role;
using Layouts = std::vector<std::shared_ptr<const Layout>>;

bool contains(const std::vector<int>& numbers, int number) {
  return std::ranges::find(numbers, number) != numbers.end();
}

void require_quorum(const Layouts& layouts, const std::vector<int>& members,
                    const MembershipView& view, const StoreOptions& options) {
  for (const std::shared_ptr<const Layout>& layout : layouts) {
    const auto present = std::ranges::count_if(
        layout->record.members, [&](int number) { return contains(members, number); });
    const int quorum = layout->quorum(options.min_write_members);
    if (present >= quorum) continue;
    throw StoreError(StoreError::Kind::kReadOnly,
                     !view.shortage.empty()
                         ? view.shortage
                         : fmt::format("writing with {} needs {} up-to-date members, and there "
                                       "are {}",
                                       layout->code->spec(), quorum, present));
  }
}

}  // namespace

bool has_own_filesystem(const member::Capacity& capacity, int members_on_it) {
  return !capacity.root_filesystem && members_on_it == 1;
}

Epochs::Epochs(const StoreOptions& options, Membership& membership, RandomSource& random,
               Label head)
    : options_(options),
      membership_(membership),
      random_(random),
      session_{head.history.back().number + 1, random.token()},
      head_(std::move(head)),
      acknowledged_(head_.epoch.base) {}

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

void Epochs::acknowledge(CommitRef commit) {
  const std::lock_guard lock(mutex_);
  acknowledged_ = commit;
}

void Epochs::settle() {
  if (!started() || recorded_ != membership_.view()->current) record({});
}

void Epochs::record(const EpochChange& change) {
  if (options_.access != Access::kReadWrite) {
    throw StoreError(StoreError::Kind::kReadOnly, "the volume was opened read-only");
  }
  const bool starting = !started();
  for (bool secured = !starting;;) {
    const std::shared_ptr<const MembershipView> view = membership_.view();
    std::vector<int> members;
    for (const MemberHandle& handle : view->written) {
      if (contains(view->current, handle.number) || contains(change.joiners, handle.number)) {
        members.push_back(handle.number);
      }
    }
    Layouts layouts;
    for (const Stripe& stripe : view->stripes) layouts.push_back(stripe.layout);
    require_quorum(layouts, members, *view, options_);
    if (!change.layouts.empty()) layouts = change.layouts;
    require_quorum(layouts, members, *view, options_);
    if (!secured) {
      if (before_start) before_start();
      secured = true;
      continue;  // It may have dropped members.
    }
    Epoch next = head().epoch;
    next.closed = change.closing;
    if (change.edit) change.edit(next);
    if (try_epoch(std::move(next), members, layouts)) break;
  }
  if (starting) {
    {
      const std::lock_guard lock(mutex_);
      started_ = true;
    }
    if (after_start) after_start();
  }
}

bool Epochs::try_epoch(Epoch next, const std::vector<int>& members, const Layouts& layouts) {
  Label label = head();
  if (label.history.back().number >= kMaxEpochNumber) {
    throw StoreError(StoreError::Kind::kReadOnly,
                     "the volume has used up its epoch numbers; copy the data to a new one");
  }
  next.id = {label.history.back().number + 1, random_.token()};
  next.session = session_;
  next.time = std::time(nullptr);
  next.base = acknowledged();
  next.layouts.clear();
  for (const std::shared_ptr<const Layout>& layout : layouts)
    next.layouts.push_back(layout->record);
  update_roster(next, members);

  // Nobody can have accepted a proposal that failed, and a run of them must not crowd out the rest.
  std::erase(label.history, std::exchange(failed_proposal_, next.id));
  label.history.push_back(next.id);
  while (label.history.size() > kMaxHistory) {
    // Without the accepted epoch in its history, a member is not current. Those just after it may
    // have been accepted by a member that is away.
    const bool keep_front = label.history.front() == label.epoch.id;
    label.history.erase(label.history.begin() + (keep_front ? kMaxHistory / 2 : 0));
  }
  {
    const std::lock_guard lock(mutex_);
    head_.history = label.history;
  }
  recorded_.clear();
  const std::vector<int> current = membership_.view()->current;
  const auto propose = [&](Label& proposal, const std::optional<Label>& last) {
    // Until it accepts, a joiner counts for this epoch alone: it may lack what an older one has.
    if (contains(current, proposal.member) || !last || !last->rebuilding) return;
    if (last->joins == proposal.epoch.id) return;  // It counts for that one already.
    proposal.rebuilding = true;
    proposal.rebuilt_until = last->rebuilt_until;
    proposal.joins = next.id;
  };
  if (!write_labels(members, label, propose)) return false;
  failed_proposal_ = {};

  label.epoch = next;
  {
    const std::lock_guard lock(mutex_);
    head_ = label;
  }
  const bool accepted = write_labels(members, label, {});
  for (const int number : members) {
    membership_.update(number, [](MemberInfo& info) {
      if (!info.following) return;
      info.following = false;
      info.state = MemberState::kOk;
      info.mended_from = kEndOfLog;
      info.detail.clear();
    });
  }
  membership_.set_layouts(layouts);
  if (!accepted) return false;
  for (const int number : members) {
    if (next.find(number)->role == Role::kCurrent) recorded_.push_back(number);
  }
  return true;
}

void Epochs::update_roster(Epoch& next, const std::vector<int>& members) const {
  const std::map<int, MemberInfo> members = membership_.members();
  std::map<std::string, int> sharing;
  for (const int number : members) ++sharing[members.at(number).capacity.filesystem];
  for (const LayoutRecord& layout : next.layouts) {
    for (const int number : layout.members) {
      if (next.find(number) != nullptr) continue;
      const auto place = std::ranges::lower_bound(next.roster, number, {}, &RosterEntry::number);
      next.roster.insert(place, {number, Role::kBehind, false, members.at(number).location});
    }
  }
  for (RosterEntry& entry : next.roster) {
    const bool needed = std::ranges::any_of(next.layouts, [&](const LayoutRecord& layout) {
      return contains(layout.members, entry.number);
    });
    if (!needed) {
      entry.role = Role::kRetired;
    } else if (contains(members, entry.number)) {
      const MemberInfo& info = members.at(entry.number);
      entry = {entry.number, Role::kCurrent,
               has_own_filesystem(info.capacity, sharing[info.capacity.filesystem]), info.location};
    } else if (entry.role == Role::kCurrent) {
      entry.role = Role::kBehind;
      entry.last_epoch = head().epoch.id;
      entry.left_at = std::min(next.base.position, members.at(entry.number).mended_from);
    }
  }
}

bool Epochs::write_labels(const std::vector<int>& members, const Label& base,
                          const std::function<void(Label&, const std::optional<Label>&)>& adjust) {
  struct Write {
    MemberHandle handle;
    Label label;
    int last_copy;
    member::Ticket ticket;
  };
  std::vector<Write> writes;
  bool all = true;
  for (const int number : members) {
    const MemberInfo info = membership_.info(number);
    if (!info.port) {
      all = false;
      continue;
    }
    Write& write = writes.emplace_back(
        Write{{number, info.attachment, info.port}, base, info.copies.newer_copy});
    write.label.member = number;
    write.label.generation = info.copies.label ? info.copies.label->generation + 1 : 1;
    write.label.rebuilding = false;
    write.label.rebuilt_until = {};
    write.label.joins = {};
    if (adjust) adjust(write.label, info.copies.label);
    const auto bytes = std::make_shared<const Bytes>(write.label.encode());
    // The older copy goes first, so that a crash never ruins the only good one.
    for (const int copy : {1 - write.last_copy, write.last_copy}) {
      write.ticket = info.port->submit(
          member::Lane::kWrite, member::Weight::kSmall, [copy, bytes](member::Member& member) {
            try {
              member.write_label(copy, *bytes);
            } catch (const member::MemberError& error) {
              if (error.kind() != member::MemberError::Kind::kNoSpace) throw;
              // The copy may be ruined, so the port must not go on to the other.
              throw member::MemberError(member::MemberError::Kind::kIo, error.what());
            }
          });
    }
  }
  for (Write& write : writes) {
    if (!membership_.settle(write.handle, write.ticket)) {
      all = false;
      continue;
    }
    membership_.update(write.handle.number, [&write](MemberInfo& info) {
      info.copies = {std::move(write.label), write.last_copy, 0};
    });
  }
  return all;
}

bool Epochs::mark_rebuilding(int number, Position until) {
  return write_labels({number}, head(), [until](Label& label, const std::optional<Label>&) {
    label.rebuilding = true;
    label.rebuilt_until = until;
  });
}

bool Epochs::rewrite_label(int number) {
  return write_labels({number}, head(), [](Label& label, const std::optional<Label>& last) {
    const std::uint64_t generation = label.generation;
    label = last.value();
    label.generation = generation;
  });
}

}  // namespace regenfs::store
