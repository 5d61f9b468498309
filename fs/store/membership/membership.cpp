#include "fs/store/membership/membership.h"

#include <fmt/core.h>

#include <thread>
#include <utility>

namespace regenfs::store {

const Stripe& MembershipView::stripe(std::uint32_t layout) const {
  for (const Stripe& candidate : stripes) {
    if (candidate.layout->record.id == layout) return candidate;
  }
  throw StoreError(StoreError::Kind::kSegmentGone, "the segment's layout is no longer in use");
}

std::vector<MemberHandle> MembershipView::current_handles() const {
  std::vector<MemberHandle> handles = written;
  std::erase_if(handles, [&](const MemberHandle& handle) {
    return !std::ranges::binary_search(current, handle.number);
  });
  return handles;
}

bool MembershipView::instant() const {
  return std::ranges::all_of(
      written, [](const MemberHandle& handle) { return handle.port->traits().instant; });
}

Membership::Membership(const StoreOptions& options, Survey survey)
    : options_(options),
      members_(std::move(survey.members)),
      strangers_(std::move(survey.strangers)),
      released_(std::move(survey.released)),
      layouts_(std::move(survey.layouts)) {
  for (auto& [number, info] : members_) info.attachment = ++attachments_;
  refresh();
}

std::shared_ptr<const MembershipView> Membership::refresh() {
  auto view = std::make_shared<MembershipView>();
  for (const auto& [number, info] : members_) {
    if (info.current()) view->current.push_back(number);
    if (info.port && (info.current() || info.following)) {
      view->written.push_back({number, info.attachment, info.port});
    }
  }
  view->readable = true;
  for (const std::shared_ptr<const Layout>& layout : layouts_) {
    Stripe& stripe = view->stripes.emplace_back(Stripe{.layout = layout});
    for (const int number : layout->record.members) {
      const MemberInfo& info = members_.at(number);
      const NodeSet slot = info.port ? only(static_cast<int>(stripe.handles.size())) : 0;
      stripe.handles.push_back({number, info.attachment, info.port});
      stripe.present |= slot;
      if (info.current()) stripe.current |= slot;
      if (info.current() || info.following) stripe.written |= slot;
    }
    if (size_of(stripe.current) < stripe.code().k()) view->readable = false;
    const int quorum = layout->quorum(options_.min_write_members);
    if (size_of(stripe.current) < quorum) {
      view->shortage = fmt::format(
          "only {} of {} members are up to date, and writing needs {}: {}. Run `regenfs repair`",
          size_of(stripe.current), stripe.code().n(), quorum, list_absentees(members_, *layout));
    }
  }
  return std::exchange(view_, std::move(view));
}

std::shared_ptr<const MembershipView> Membership::view() const {
  const std::lock_guard lock(mutex_);
  return view_;
}

std::map<int, MemberInfo> Membership::members() const {
  const std::lock_guard lock(mutex_);
  return members_;
}

MemberInfo Membership::info(int number) const {
  const std::lock_guard lock(mutex_);
  return members_.at(number);
}

member::Capacity Membership::capacity(int number) const {
  const std::lock_guard lock(mutex_);
  const auto found = members_.find(number);
  return found == members_.end() ? member::Capacity{} : found->second.capacity;
}

std::pair<std::vector<MemberInfo>, std::vector<std::string>> Membership::outsiders() const {
  const std::lock_guard lock(mutex_);
  return {strangers_, released_};
}

void Membership::drop(const MemberHandle& handle, const member::MemberError& error) {
  std::shared_ptr<const MembershipView> old_view;
  std::string news;
  {
    const std::lock_guard lock(mutex_);
    const auto found = members_.find(handle.number);
    if (found == members_.end() || found->second.attachment != handle.attachment) return;
    MemberInfo& info = found->second;
    const bool was_written = info.current() || info.following;
    if (!info.port || (!was_written && !error.fatal())) return;
    if (info.current()) news = fmt::format("{} was dropped: {}", info.name(), error.what());
    info.following = false;
    info.detail = error.what();
    info.unreachable = error.kind() == member::MemberError::Kind::kUnreachable;
    if (error.fatal()) {
      info.state = MemberState::kMissing;
      info.port.reset();
    } else {
      ++info.errors.write;
      if (info.current()) info.state = MemberState::kStale;
    }
    old_view = refresh();
    if (!news.empty()) {
      news += view_->shortage.empty() ? ". Run `regenfs repair`"
                                      : ". The volume is read-only: " + view_->shortage;
    }
  }
  if (!news.empty()) announce(Event::Kind::kDegraded, handle.number, news);
}

bool Membership::settle(const MemberHandle& handle, const member::Ticket& ticket) {
  const std::optional<member::MemberError> error = ticket.wait();
  if (error) drop(handle, *error);
  return !error;
}

bool Membership::apply(std::span<const MemberHandle> handles, const member::Port::Call& call) {
  std::vector<member::Ticket> tickets;
  tickets.reserve(handles.size());
  for (const MemberHandle& handle : handles) {
    tickets.push_back(handle.port->submit(member::Lane::kWrite, member::Weight::kSmall, call));
  }
  bool all = true;
  for (std::size_t i = 0; i < handles.size(); ++i) all = settle(handles[i], tickets[i]) && all;
  return all;
}

bool Membership::sync(std::span<const MemberHandle> handles) {
  return apply(handles, [](member::Member& member) { member.sync(); });
}

void Membership::note_mending(int number, SegmentId segment) {
  const std::lock_guard lock(mutex_);
  const auto found = members_.find(number);
  if (found == members_.end() || found->second.following) return;
  found->second.mended_from = std::min(found->second.mended_from, Position{segment, 0});
}

void Membership::count(int number, std::uint64_t ErrorCounts::*counter) {
  const std::lock_guard lock(mutex_);
  const auto found = members_.find(number);
  if (found != members_.end()) ++(found->second.errors.*counter);
}

void Membership::probe_again() {
  const std::vector<MemberHandle> handles = view()->written;
  std::vector<member::Pending<member::Probe>> asked;
  for (const MemberHandle& handle : handles) {
    asked.push_back(
        handle.port->ask(member::Lane::kDemand, member::Weight::kSmall, [](member::Member& member) {
          member.check();
          return member.probe();
        }));
  }
  for (std::size_t i = 0; i < handles.size(); ++i) {
    if (!settle(handles[i], asked[i].ticket)) continue;
    const LabelCopies found = LabelCopies::read(*asked[i].value);
    const std::lock_guard lock(mutex_);
    MemberInfo& info = members_.at(handles[i].number);
    info.capacity = asked[i].value->capacity;
    info.copies.damaged = found.damaged;
    info.copies.newer_copy = found.newer_copy;
  }
}

void Membership::update(int number, const std::function<void(MemberInfo&)>& change) {
  std::shared_ptr<const MembershipView> old_view;
  const std::lock_guard lock(mutex_);
  MemberInfo& info = members_[number];
  info.number = number;
  change(info);
  old_view = refresh();
}

MemberHandle Membership::attach(int number, const Candidate& candidate, const VolumeId& volume) {
  MemberHandle handle{.number = number, .port = candidate.port};
  update(number, [&](MemberInfo& info) {
    info.describe(candidate, volume);
    info.location = candidate.location;
    info.listed = true;
    info.state = MemberState::kRebuilding;
    info.detail = "it is being rebuilt";
    info.port = candidate.port;
    info.attachment = handle.attachment = ++attachments_;
    std::erase_if(strangers_,
                  [&](const MemberInfo& other) { return other.location == info.location; });
    std::erase(released_, info.location);
  });
  return handle;
}

void Membership::detach(int number) {
  std::shared_ptr<member::Port> port;
  update(number, [&port](MemberInfo& info) {
    port.swap(info.port);
    info.following = false;
    if (info.current()) info.state = MemberState::kStale;
  });
  if (port) port->close();
}

void Membership::set_layouts(std::vector<std::shared_ptr<const Layout>> layouts) {
  std::shared_ptr<const MembershipView> old_view;
  std::vector<std::shared_ptr<member::Port>> ports;
  {
    const std::lock_guard lock(mutex_);
    layouts_ = std::move(layouts);
    std::erase_if(members_, [&](const auto& numbered) {
      const MemberInfo& info = numbered.second;
      if (std::ranges::any_of(layouts_, [&](const auto& layout) {
            return layout->slot_of(info.number).has_value();
          })) {
        return false;
      }
      if (info.port) ports.push_back(info.port);
      return true;
    });
    old_view = refresh();
  }
  for (const std::shared_ptr<member::Port>& port : ports) port->close();
}

// Each remote member takes a round trip to unlock, or a deadline if it is silent.
Membership::~Membership() {
  std::vector<std::jthread> closers;
  for (const auto& [number, info] : members_) {
    if (info.port && info.remote && options_.threads)
      closers.emplace_back([port = info.port] { port->close(); });
  }
}

void Membership::announce(Event::Kind kind, int number, const std::string& message) const {
  if (options_.on_event) options_.on_event({kind, number, message});
}

}  // namespace regenfs::store
