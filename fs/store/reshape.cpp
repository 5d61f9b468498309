// Adding a layout and ending the old one. Moving the data between them is garbage collection.
#include <fmt/format.h>

#include "fs/store/joiner.h"
#include "fs/store/membership/calls.h"
#include "fs/store/new_members.h"
#include "fs/store/parts.h"
#include "fs/store/shards/shard_sizes.h"
#include "fs/store/store.h"

namespace regenfs::store {
namespace {

using Kind = StoreError::Kind;

// A request that has passed its checks.
struct CheckedReshape {
  std::vector<int> members;        // Of the new layout, by slot.
  std::map<int, Candidate> added;  // By their new numbers.
  std::uint64_t member_bytes = 0;  // What the smallest member could hold afterwards.
  std::uint64_t slot_bytes = 0;    // What each slot could. In a pool that is more.
};

std::vector<int> members_that_stay(const Layout& layout, const std::vector<int>& remove) {
  std::vector<int> members = layout.placement.members();
  for (const int number : remove) {
    if (std::erase(members, number) == 0) {
      throw StoreError(Kind::kUsage, fmt::format("there is no member {} to remove", number));
    }
  }
  return members;
}

// Counts the space that the volume's shards take as free, since the reshape gives it back.
std::uint64_t room_afterwards(StoreParts& parts, const CheckedReshape& reshape) {
  std::uint64_t stored_bytes = 0;
  for (const auto& [layout, bytes] : parts.segments.shard_bytes()) stored_bytes += bytes;
  std::map<int, Claimant> claimants;
  std::map<std::string, std::uint64_t> given_back;
  for (const MemberHandle& handle : parts.membership.view()->current_handles()) {
    const auto asked = handle.port->ask(member::Lane::kDemand, member::Weight::kSmall,
                                        [](member::Member& member) { return member.capacity(); });
    if (!wait_or_drop(parts.membership, handle, asked.ticket)) continue;
    claimants[handle.number] = {*asked.value};
    given_back[asked.value->filesystem] += stored_bytes;
  }
  for (const auto& [number, candidate] : reshape.added) {
    claimants[number] = {candidate.probe.capacity};
  }
  std::vector<Claimant> staying;
  for (const int number : reshape.members) {
    if (!claimants.contains(number)) continue;
    Claimant& claimant = staying.emplace_back(claimants[number]);
    claimant.capacity.free_bytes += given_back[claimant.capacity.filesystem];
  }
  return least_free_bytes(staying);
}

CheckedReshape check_in_pool(StoreParts& parts, const MembershipView& view,
                             const ReshapeRequest& request) {
  if (!request.add.empty() || !request.remove.empty()) {
    throw StoreError(Kind::kUsage,
                     "a pool's members are changed with `regenfs add` and `regenfs remove`");
  }
  if (std::cmp_greater(request.code->n(), view.current.size())) {
    throw StoreError(Kind::kUsage,
                     fmt::format("{} needs {} members, and {} of the pool's are up to date",
                                 request.code->spec(), request.code->n(), view.current.size()));
  }
  Quorum::check_setting(*request.code, parts.options.min_write_members);
  const SpaceMeter::PoolRoom room = parts.meter.pool_room(
      view, *request.code, parts.meter.ask_free_bytes(view.current_handles()), 0);
  return {.member_bytes = room.member_bytes, .slot_bytes = room.slot_bytes};
}

CheckedReshape check(StoreParts& parts, const ReshapeRequest& request) {
  const ViewRef view = parts.membership.view();
  if (view->layouts.reshaping()) {
    throw StoreError(Kind::kUsage, "a reshape is under way; finish it before starting another");
  }
  if (!view->shortage.empty()) throw StoreError(Kind::kReadOnly, view->shortage);
  if (view->pool) return check_in_pool(parts, *view, request);
  CheckedReshape reshape{.members = members_that_stay(*view->layouts.oldest(), request.remove)};
  const std::size_t members = reshape.members.size() + request.add.size();
  if (std::cmp_not_equal(members, request.code->n())) {
    throw StoreError(Kind::kUsage, fmt::format("{} needs {} members, and the volume would have {}",
                                               request.code->spec(), request.code->n(), members));
  }
  Quorum::check_setting(*request.code, parts.options.min_write_members);
  const auto absent =
      std::ranges::count_if(reshape.members, [&](int number) { return !view->is_current(number); });
  if (request.code->n() - absent <
      Quorum::needed_for(*request.code, parts.options.min_write_members)) {
    throw StoreError(Kind::kUsage,
                     fmt::format("too few members are up to date to write with {}: {}. Repair or "
                                 "remove them first",
                                 request.code->spec(),
                                 list_absentees(parts.membership.members(), reshape.members)));
  }
  reshape.added = examine_new_members(parts, request.add);
  for (const auto& [number, candidate] : reshape.added) reshape.members.push_back(number);
  reshape.slot_bytes = reshape.member_bytes = room_afterwards(parts, reshape);
  return reshape;
}

}  // namespace

ReshapeEstimate Store::estimate_reshape(const ReshapeRequest& request) {
  const CheckedReshape reshape = check(*parts_, request);
  const Sizing sizing = Sizing::choose(*request.code, reshape.member_bytes,
                                       parts_->cipher.encrypted(), parts_->options);
  return {sizing.data_bytes(reshape.slot_bytes), sizing.data_bytes(sizing.shard_bytes)};
}

void Store::begin_reshape(const ReshapeRequest& request) {
  StoreParts& parts = *parts_;
  if (!writable()) throw StoreError(Kind::kReadOnly, read_only_reason());
  CheckedReshape reshape = check(parts, request);
  const LayoutRef old = parts.membership.view()->layouts.oldest();
  const auto layout = Layout::make(old->id + 1, request.code, Placement(reshape.members));
  parts.meter.add_layout(*layout, reshape.member_bytes);
  for (auto& [number, candidate] : reshape.added) claim(parts.options, candidate);

  // The reshape has begun once any label has the new layout, even if recording it then failed.
  // If no label has it, this forgets the added members again.
  const auto adopt_layouts = [&] {
    const Layouts layouts = parts.membership.view()->layouts;
    if (layouts.reshaping()) parts.queue.set_layout(layout, parts.meter.sizing(layout->id));
    parts.membership.forget_strangers();
  };
  parts.writer.with_turn([&](const Turn& turn) {
    parts.epochs.record_if_changed(turn);
    // An added member has no older frames to get, so it joins as soon as it follows.
    std::list<Joiner> added;
    std::vector<Joiner*> joiners;
    for (const auto& [number, candidate] : reshape.added) {
      joiners.push_back(&added.emplace_back(parts, number, candidate));
      joiners.back()->follow(turn, {});
    }
    try {
      Joiner::join(turn, parts, joiners, {.layouts = Layouts({old, layout})});
    } catch (const StoreError&) {
      adopt_layouts();
      throw;
    }
    adopt_layouts();
  });
  parts.meter.invalidate();
}

std::vector<std::string> Store::finish_reshape() {
  StoreParts& parts = *parts_;
  std::vector<std::string> released;
  parts.writer.with_turn([&](const Turn& turn) {
    const LayoutRef layout = parts.membership.view()->layouts.newest();
    if (!parts.membership.view()->layouts.reshaping()) return;
    for (const SegmentTable::Entry& entry : parts.segments.list()) {
      if (entry.record.layout == layout->id) continue;
      throw StoreError(Kind::kUsage, "some data is still in the old layout; run the reshape again");
    }
    const MemberInfos members =
        parts.membership.view()->pool ? MemberInfos() : parts.membership.members();
    for (const auto& [number, info] : members) {
      if (!layout->placement.slot_of(number)) released.push_back(info.location);
    }
    // A member that stays may now be at the location where a leaving member was last seen.
    for (const auto& [number, info] : members) {
      if (layout->placement.slot_of(number) && info.listed) std::erase(released, info.location);
    }
    parts.epochs.record_if_changed(turn);
    parts.writer.flush(turn);
    parts.epochs.record(turn, {.layouts = Layouts({layout})});
  });
  const ViewRef view = parts.membership.view();
  if (!released.empty() && view->current.size() == view->handles.size()) {
    parts.options.announce(Event::Kind::kHealed, 0,
                           "the reshape has ended, and every member is up to date");
  }
  return released;
}

}  // namespace regenfs::store
