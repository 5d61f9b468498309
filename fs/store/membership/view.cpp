#include "fs/store/membership/view.h"

#include <fmt/format.h>

#include <algorithm>

namespace regenfs::store {
namespace {

void add_stripes(MembershipView& view, const MemberInfos& members) {
  for (const LayoutRef& layout : view.layouts) {
    const Quorum quorum(*layout->code, layout->placement.members(), view.min_write_members);
    Stripe stripe{layout, quorum.needed()};
    for (const int number : layout->placement.members()) {
      const MemberInfo& info = members.at(number);
      const NodeSet slot = info.port ? only(static_cast<int>(stripe.handles.size())) : 0;
      stripe.handles.push_back(info.handle());
      stripe.present |= slot;
      if (info.port && info.port->traits().distant) stripe.distant |= slot;
      if (info.current()) stripe.current |= slot;
      if (info.receives_frames()) stripe.written |= slot;
    }
    for (const MemberHandle& successor : view.successors) {
      if (const auto slot = stripe.slot_of(successor.number)) stripe.successors[*slot] = successor;
    }
    if (stripe.spare() < 0) view.readable = false;
    if (!quorum.met_by(view.current)) {
      view.shortage = fmt::format(
          "only {} of {} members are up to date, and writing needs {}: {}. Run `regenfs repair`",
          size_of(stripe.current), stripe.code().n(), quorum.needed(),
          list_absentees(members, layout->placement.members()));
    }
    view.stripes.push_back(std::make_shared<Stripe>(std::move(stripe)));
  }
}

void judge_pool(MembershipView& view, const MemberInfos& members, bool salvage) {
  const PoolRecord& record = view.pool->record;
  const std::vector<int> voters = record.voters();
  for (const LayoutRef& layout : view.layouts) {
    const Quorum quorum = Quorum::of_pool(*layout->code, voters, view.min_write_members);
    const int votes = quorum.votes_among(view.current);
    view.readable = salvage || Quorum::is_half(votes, voters.size());
    if (votes >= quorum.needed()) continue;
    view.shortage = fmt::format(
        "only {} of {} members are up to date, and writing needs {}: {}. Run `regenfs repair`",
        votes, voters.size(), quorum.needed(), list_absentees(members, voters));
  }
  for (const OpenSegment& segment : record.open) {
    if (segment.id > view.pool->last_begun) break;
    if (view.stripe(segment.layout, segment.id)->spare() >= 0) continue;
    view.shortage = fmt::format(
        "the segment being written has lost too many of its members: {}. Bring them back, and run "
        "`regenfs repair`",
        list_absentees(members, segment.members));
  }
}

// Of a slot's copies it takes the best: on a current member, or else on one that can be read.
StripeRef make_pool_stripe(const MembershipView& view, const LayoutRef& layout, SegmentId segment) {
  const int n = layout->code->n();
  auto stripe = std::make_shared<Stripe>(
      Stripe{layout, Quorum::needed_for(*layout->code, view.min_write_members),
             std::vector<MemberHandle>(n)});
  const auto take = [&](ShardCopy copy, bool may_count) {
    const int slot = copy.slot;
    if (slot >= n || has(stripe->current, slot)) return;
    MemberHandle handle = view.handle_for(copy);
    const bool current = may_count && view.is_current(copy.member);
    if (!current &&
        (has(stripe->present, slot) || (!handle.port && stripe->handles[slot].number != 0))) {
      return;
    }
    if (handle.port) stripe->present |= only(slot);
    if (handle.port && handle.port->traits().distant) stripe->distant |= only(slot);
    if (current) stripe->current |= only(slot);
    stripe->handles[slot] = std::move(handle);
  };
  // In an open segment only the members that the epoch lists have every frame, and get new ones.
  const OpenSegment* open = view.pool->record.find_open(segment);
  if (open != nullptr && open->layout != layout->id) open = nullptr;
  for (int slot = 0; open != nullptr && slot < std::ssize(open->members); ++slot) {
    if (open->members[slot] != 0)
      take(ShardCopy::of(open->members[slot], slot, open->plain_names), true);
  }
  for (const ShardCopy copy : view.pool->shards->copies(segment)) take(copy, open == nullptr);
  stripe->written = stripe->current;
  return stripe;
}

}  // namespace

std::optional<int> Stripe::slot_of(int number) const {
  const auto found = std::ranges::find(handles, number, &MemberHandle::number);
  if (found == handles.end()) return std::nullopt;
  return static_cast<int>(found - handles.begin());
}

std::vector<std::pair<int, MemberHandle>> Stripe::receivers() const {
  std::vector<std::pair<int, MemberHandle>> all;
  all.reserve(handles.size() + successors.size());
  for (const int slot : each(written)) all.emplace_back(slot, handles[slot]);
  all.insert(all.end(), successors.begin(), successors.end());
  return all;
}

MembershipView MembershipView::of(const MemberInfos& members, const MemberInfos& successors,
                                  const Layouts& layouts, const std::optional<PoolState>& pool,
                                  const StoreOptions& options) {
  MembershipView view{.layouts = layouts,
                      .pool = pool,
                      .readable = true,
                      .min_write_members = options.min_write_members};
  for (const auto& [number, info] : members) {
    view.handles[number] = info.handle();
    if (info.current()) view.current.push_back(number);
    if (info.port && info.receives_frames()) view.written.push_back(info.handle());
  }
  for (const auto& [number, info] : successors) {
    if (info.port && info.receives_frames()) view.successors.push_back(info.handle());
  }
  if (pool) {
    judge_pool(view, members, options.salvage);
  } else {
    add_stripes(view, members);
  }
  return view;
}

const LayoutRef& MembershipView::layout(std::uint32_t id) const {
  for (const LayoutRef& candidate : layouts) {
    if (candidate->id == id) return candidate;
  }
  throw StoreError(StoreError::Kind::kSegmentGone, "the segment's layout is no longer in use");
}

StripeRef MembershipView::stripe(std::uint32_t layout_id, SegmentId segment) const {
  const LayoutRef& wanted = layout(layout_id);
  if (pool) return make_pool_stripe(*this, wanted, segment);
  return *std::ranges::find(stripes, wanted, [](const StripeRef& one) { return one->layout; });
}

std::vector<MemberHandle> MembershipView::current_holders(SegmentId segment) const {
  if (!pool) return current_handles();
  std::vector<MemberHandle> holders;
  for (const ShardCopy copy : pool->shards->copies(segment)) {
    if (is_current(copy.member)) holders.push_back(handle_for(copy));
  }
  return holders;
}

bool MembershipView::may_hold(SegmentId segment, int number) const {
  return !pool || pool->shards->holds(segment, number);
}

MemberHandle MembershipView::handle_for(ShardCopy copy) const {
  const auto found = handles.find(copy.member);
  MemberHandle handle = found != handles.end() ? found->second : MemberHandle{};
  handle.name_bits = copy.name_bits();
  return handle;
}

bool MembershipView::is_current(int number) const {
  return std::ranges::binary_search(current, number);
}

bool MembershipView::is_written(int number) const {
  return std::ranges::binary_search(written, number, {}, &MemberHandle::number);
}

std::vector<MemberHandle> MembershipView::current_handles() const {
  std::vector<MemberHandle> list = written;
  std::erase_if(list, [&](const MemberHandle& handle) { return !is_current(handle.number); });
  return list;
}

std::vector<MemberHandle> MembershipView::receivers() const {
  std::vector<MemberHandle> list = written;
  list.insert(list.end(), successors.begin(), successors.end());
  return list;
}

bool MembershipView::instant() const {
  return std::ranges::all_of(
      written, [](const MemberHandle& handle) { return handle.port->traits().instant; });
}

}  // namespace regenfs::store
