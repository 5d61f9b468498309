#include "fs/store/membership/view.h"

#include <fmt/format.h>

#include <algorithm>

namespace regenfs::store {

std::vector<std::pair<int, MemberHandle>> Stripe::receivers() const {
  std::vector<std::pair<int, MemberHandle>> all;
  all.reserve(handles.size() + successors.size());
  for (const int slot : each(written)) all.emplace_back(slot, handles[slot]);
  all.insert(all.end(), successors.begin(), successors.end());
  return all;
}

MembershipView MembershipView::of(const MemberInfos& members, const MemberInfos& successors,
                                  const Layouts& layouts, std::optional<int> min_write_members) {
  MembershipView view{.layouts = layouts, .readable = true};
  for (const auto& [number, info] : members) {
    if (info.current()) view.current.push_back(number);
    if (info.port && info.receives_frames()) view.written.push_back(info.handle());
  }
  for (const auto& [number, info] : successors) {
    if (info.port && info.receives_frames()) view.successors.push_back(info.handle());
  }
  for (const LayoutRef& layout : layouts) {
    const std::vector<int>& placed = layout->placement.members();
    Stripe& stripe =
        view.stripes.emplace_back(Stripe{layout, Quorum(*layout->code, placed, min_write_members)});
    for (const int number : placed) {
      const MemberInfo& info = members.at(number);
      const NodeSet slot = info.port ? only(static_cast<int>(stripe.handles.size())) : 0;
      stripe.handles.push_back(info.handle());
      stripe.present |= slot;
      if (info.current()) stripe.current |= slot;
      if (info.receives_frames()) stripe.written |= slot;
    }
    for (const MemberHandle& successor : view.successors) {
      if (const auto slot = layout->placement.slot_of(successor.number))
        stripe.successors[*slot] = successor;
    }
    if (stripe.spare() < 0) view.readable = false;
    if (!stripe.quorum.met_by(view.current)) {
      view.shortage = fmt::format(
          "only {} of {} members are up to date, and writing needs {}: {}. Run `regenfs repair`",
          size_of(stripe.current), stripe.code().n(), stripe.quorum.needed(),
          list_absentees(members, layout->placement));
    }
  }
  return view;
}

const Stripe& MembershipView::stripe(std::uint32_t layout) const {
  for (const Stripe& candidate : stripes) {
    if (candidate.layout->id == layout) return candidate;
  }
  throw StoreError(StoreError::Kind::kSegmentGone, "the segment's layout is no longer in use");
}

bool MembershipView::is_current(int number) const {
  return std::ranges::binary_search(current, number);
}

std::vector<MemberHandle> MembershipView::current_handles() const {
  std::vector<MemberHandle> handles = written;
  std::erase_if(handles, [&](const MemberHandle& handle) { return !is_current(handle.number); });
  return handles;
}

std::vector<MemberHandle> MembershipView::receivers() const {
  std::vector<MemberHandle> handles = written;
  handles.insert(handles.end(), successors.begin(), successors.end());
  return handles;
}

bool MembershipView::instant() const {
  return std::ranges::all_of(
      written, [](const MemberHandle& handle) { return handle.port->traits().instant; });
}

}  // namespace regenfs::store
