// Adding a layout and ending the old one. Moving the data between them is garbage collection.
#include <fmt/core.h>

#include "fs/store/core.h"
#include "fs/store/shards/shard_sizes.h"
#include "fs/store/store.h"

namespace regenfs::store {
namespace {

using Kind = StoreError::Kind;

// A request that has passed its checks.
struct Reshape {
  std::vector<int> members;        // Of the new layout, by slot.
  std::map<int, Candidate> added;  // By their new numbers.
  std::uint64_t member_bytes = 0;  // What the smallest could hold once the old layout is gone.
};

std::vector<int> members_that_stay(const Layout& layout, const std::vector<int>& remove) {
  std::vector<int> members = layout.record.members;
  for (const int number : remove) {
    if (std::erase(members, number) == 0) {
      throw StoreError(Kind::kUsage, fmt::format("there is no member {} to remove", number));
    }
  }
  return members;
}

std::map<int, Candidate> examine_added(Core& core, const std::vector<std::string>& locations) {
  const Label head = core.epochs.head();
  for (const auto& [number, info] : core.membership.members()) {
    if (std::ranges::count(locations, info.location) > 0) {
      throw StoreError(Kind::kUsage,
                       fmt::format("{} is already member {}", info.location, info.number));
    }
  }
  std::map<int, Candidate> added;
  int number = head.epoch.roster.back().number;
  for (Candidate& candidate : examine(core.options, locations)) {
    require_blank(core.options, candidate, [&head](const Label& label) {
      return label.volume == head.volume && head.epoch.find(label.member) == nullptr;
    });
    added.emplace(++number, std::move(candidate));
  }
  return added;
}

// Counts the space that the volume's shards take as free, since the reshape gives it back.
std::uint64_t room_afterwards(Core& core, const Reshape& reshape) {
  std::uint64_t stored_bytes = 0;
  for (const auto& [layout, bytes] : core.segments.shard_bytes()) stored_bytes += bytes;
  std::map<int, Claimant> claimants;
  std::map<std::string, std::uint64_t> given_back;
  for (const MemberHandle& handle : core.membership.view()->current_handles()) {
    const auto asked = handle.port->ask(member::Lane::kDemand, member::Weight::kSmall,
                                        [](member::Member& member) { return member.capacity(); });
    if (!core.membership.settle(handle, asked.ticket)) continue;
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

Reshape check(Core& core, const ReshapeRequest& request) {
  const std::shared_ptr<const MembershipView> view = core.membership.view();
  if (view->stripes.size() > 1) {
    throw StoreError(Kind::kUsage, "a reshape is under way; finish it before starting another");
  }
  if (!view->shortage.empty()) throw StoreError(Kind::kReadOnly, view->shortage);
  Reshape reshape{.members = members_that_stay(*view->stripes[0].layout, request.remove)};
  const std::size_t members = reshape.members.size() + request.add.size();
  if (std::cmp_not_equal(members, request.code->n())) {
    throw StoreError(Kind::kUsage, fmt::format("{} needs {} members, and the volume would have {}",
                                               request.code->spec(), request.code->n(), members));
  }
  const Layout layout{.code = request.code};
  layout.check_quorum(core.options.min_write_members);
  const auto absent = std::ranges::count_if(reshape.members, [&](int number) {
    return !std::ranges::binary_search(view->current, number);
  });
  if (request.code->n() - absent < layout.quorum(core.options.min_write_members)) {
    throw StoreError(
        Kind::kUsage,
        fmt::format("too few members are up to date to write with {}: {}. Repair or "
                    "remove them first",
                    request.code->spec(),
                    list_absentees(core.membership.members(), *view->stripes[0].layout)));
  }
  reshape.added = examine_added(core, request.add);
  for (const auto& [number, candidate] : reshape.added) reshape.members.push_back(number);
  reshape.member_bytes = room_afterwards(core, reshape);
  return reshape;
}

}  // namespace

ReshapeEstimate Store::estimate_reshape(const ReshapeRequest& request) {
  const std::uint64_t member_bytes = check(*core_, request).member_bytes;
  const Sizing sizing =
      Sizing::choose(*request.code, member_bytes, core_->cipher.encrypted(), core_->options);
  return {sizing.data_bytes(member_bytes), sizing.data_bytes(sizing.shard_bytes)};
}

void Store::begin_reshape(const ReshapeRequest& request) {
  Core& core = *core_;
  if (!writable()) throw StoreError(Kind::kReadOnly, read_only_reason());
  Reshape reshape = check(core, request);
  const std::shared_ptr<const Layout> old = core.membership.view()->stripes[0].layout;
  const auto layout = Layout::make(old->record.id + 1, request.code, reshape.members);
  core.meter.add_layout(*layout, reshape.member_bytes);
  for (auto& [number, candidate] : reshape.added) claim(core.options, candidate);

  // Once any label has the new layout the reshape has begun, even if recording it then failed.
  const auto adopt_layouts = [&] {
    std::vector<std::shared_ptr<const Layout>> layouts = {old};
    if (core.membership.view()->stripes.size() > 1) {
      layouts.push_back(layout);
      core.queue.set_layout(layout, core.meter.sizing(layout->record.id));
    }
    core.membership.set_layouts(std::move(layouts));
  };
  core.writer.with_turn([&] {
    core.epochs.settle();
    EpochChange change{.layouts = {old, layout}};
    for (const auto& [number, candidate] : reshape.added) {
      core.membership.attach(number, candidate, core.opened_at.volume);
      core.membership.update(number, [](MemberInfo& info) { info.following = true; });
      core.epochs.mark_rebuilding(number, {});
      change.joiners.push_back(number);
    }
    try {
      core.epochs.record(change);
    } catch (const StoreError&) {
      adopt_layouts();
      throw;
    }
    adopt_layouts();
  });
  core.meter.invalidate();
}

std::vector<std::string> Store::finish_reshape() {
  Core& core = *core_;
  std::vector<std::string> released;
  core.writer.with_turn([&] {
    const std::shared_ptr<const Layout> layout = core.membership.view()->stripes.back().layout;
    if (core.membership.view()->stripes.size() == 1) return;
    for (const SegmentTable::Entry& entry : core.segments.list()) {
      if (entry.record.layout == layout->record.id) continue;
      throw StoreError(Kind::kUsage, "some data is still in the old layout; run the reshape again");
    }
    const std::map<int, MemberInfo> members = core.membership.members();
    for (const auto& [number, info] : members) {
      if (!layout->slot_of(number)) released.push_back(info.location);
    }
    // Where one that leaves was last seen, one that stays may be now.
    for (const auto& [number, info] : members) {
      if (layout->slot_of(number) && info.listed) std::erase(released, info.location);
    }
    core.epochs.settle();
    core.writer.flush();
    core.epochs.record({.layouts = {layout}});
  });
  const std::shared_ptr<const MembershipView> view = core.membership.view();
  if (!released.empty() && view->current.size() == view->stripes.back().handles.size()) {
    core.membership.announce(Event::Kind::kHealed, 0,
                             "the reshape has ended, and every member is up to date");
  }
  return released;
}

}  // namespace regenfs::store
