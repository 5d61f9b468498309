#include "fs/store/membership/membership.h"

#include <fmt/format.h>

#include <thread>
#include <utility>

#include "fs/store/membership/next_epoch.h"

namespace regenfs::store {
namespace {

// A pool's segment may lie on any of its members. So this is how many members its worst placed
// segment may have, in the narrowest layout, beyond what `needed` says for its code.
template <typename Needed>
int least_margin_in_pool(const MembershipView& view, const Needed& needed) {
  const auto away = static_cast<int>(std::ranges::count_if(
      view.pool->record.voters(), [&](int voter) { return !view.is_current(voter); }));
  int least = member::kMaxSlots;
  for (const LayoutRef& layout : view.layouts) {
    least = std::min(least, layout->code->n() - away - needed(*layout->code));
  }
  return least;
}

}  // namespace

struct Membership::Contact {
  std::mutex mutex;  // Taken before the membership's own.
  Membership* membership = nullptr;
};

Membership::Membership(const StoreOptions& options, Survey survey)
    : options_(options),
      members_(std::move(survey.members)),
      strangers_(std::move(survey.strangers)),
      released_(std::move(survey.released)),
      layouts_(std::move(survey.layouts)),
      pool_(survey.head->epoch.pool),
      contact_(std::make_shared<Contact>()) {
  if (pool_) {
    for (PoolMember& member : pool_->members)
      member.domain = domain_at(options, members_.at(member.number).location, member.domain);
  }
  for (auto& [number, info] : members_) info.attachment = ++attachments_;
  refresh_view();
  contact_->membership = this;
  for (const auto& [number, info] : members_) allow_reconnection(info);
}

// Unlocking a remote member takes a round trip, or a whole deadline if its host is silent. So all
// are unlocked at once.
Membership::~Membership() {
  {
    const std::lock_guard lock(contact_->mutex);
    contact_->membership = nullptr;
  }
  std::vector<std::jthread> closers;
  for (const auto& [number, info] : members_) {
    if (info.port && info.remote && options_.threads) {
      closers.emplace_back([port = info.port] { port->close(); });
    }
  }
}

ViewRef Membership::refresh_view() {
  std::optional<PoolState> pool;
  if (pool_) pool = {*pool_, last_begun_, shard_map_};
  auto view = std::make_shared<MembershipView>(
      MembershipView::of(members_, successors_, layouts_, pool, options_));
  if (view->shortage.empty()) view->shortage = hold_;
  return std::exchange(view_, std::move(view));
}

MembershipView Membership::view_without(int number) const {
  MemberInfos rest = members_;
  for (auto& [other, info] : rest) {
    if (other == number || (info.port && info.port->link_ended())) info.release();
  }
  return MembershipView::of(rest, {}, layouts_, view_->pool, options_);
}

void Membership::allow_reconnection(const MemberInfo& info) {
  if (!info.port || !info.remote) return;
  // Without the port, which must not be kept alive by its own member.
  const MemberHandle handle{info.number, info.attachment};
  const auto needed = [contact = contact_, handle] {
    const std::lock_guard lock(contact->mutex);
    return contact->membership != nullptr && contact->membership->is_needed(handle);
  };
  const auto tell = [contact = contact_, number = info.number,
                     name = info.name()](const std::string& news) {
    const std::lock_guard lock(contact->mutex);
    if (contact->membership == nullptr) return;
    contact->membership->options_.announce(Event::Kind::kWarning, number, name + " " + news);
  };
  info.port->allow_reconnection({needed, tell});
}

bool Membership::is_needed(const MemberHandle& handle) const {
  const std::lock_guard lock(mutex_);
  const MemberInfo* info = find(handle);
  if (info == nullptr || !info->current() || !view_->readable) return false;
  const MembershipView rest = view_without(handle.number);
  const bool writing = options_.access == Access::kReadWrite && view_->shortage.empty();
  return !rest.readable || (writing && !rest.shortage.empty()) ||
         (rest.pool &&
          least_margin_in_pool(rest, [](const codec::Code& code) { return code.k(); }) < 0);
}

const MemberInfo* Membership::find(const MemberHandle& handle) const {
  for (const MemberInfos* infos : {&members_, &successors_}) {
    const auto found = infos->find(handle.number);
    if (found != infos->end() && found->second.attachment == handle.attachment)
      return &found->second;
  }
  return nullptr;
}

MemberInfo* Membership::find(const MemberHandle& handle) {
  return const_cast<MemberInfo*>(std::as_const(*this).find(handle));
}

ViewRef Membership::view() const {
  const std::lock_guard lock(mutex_);
  return view_;
}

MemberInfos Membership::members() const {
  const std::lock_guard lock(mutex_);
  return members_;
}

MemberInfo Membership::info(int number) const {
  const std::lock_guard lock(mutex_);
  return members_.at(number);
}

MemberInfo Membership::info(const MemberHandle& handle) const {
  const std::lock_guard lock(mutex_);
  const MemberInfo* found = find(handle);
  return found != nullptr ? *found
                          : MemberInfo{.number = handle.number, .detail = "it was released"};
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

MemberHandle Membership::begin_rebuilding(int number, const Candidate& candidate,
                                          const VolumeId& volume) {
  ViewRef old_view;
  const std::lock_guard lock(mutex_);
  MemberInfo& info = members_[number];
  info.number = number;
  info.begin_rebuilding(candidate, volume, ++attachments_);
  allow_reconnection(info);
  std::erase_if(strangers_,
                [&](const MemberInfo& other) { return other.location == info.location; });
  std::erase(released_, info.location);
  old_view = refresh_view();
  return info.handle();
}

void Membership::apply(const MemberHandle& handle, void (MemberInfo::*transition)()) {
  ViewRef old_view;
  const std::lock_guard lock(mutex_);
  MemberInfo* info = find(handle);
  if (info == nullptr) return;
  (info->*transition)();
  old_view = refresh_view();
}

void Membership::follow(const MemberHandle& handle) { apply(handle, &MemberInfo::follow); }

void Membership::stop_following(const MemberHandle& handle) {
  apply(handle, &MemberInfo::stop_following);
}

void Membership::join(const MemberHandle& handle) { apply(handle, &MemberInfo::join); }

void Membership::drop(const MemberHandle& handle, const member::MemberError& error) {
  ViewRef old_view;
  std::string news;
  std::string advice = ". Run `regenfs repair`";
  {
    const std::lock_guard lock(mutex_);
    MemberInfo* info = find(handle);
    if (info == nullptr) return;
    const bool was_current = info->current() && info == &members_.at(handle.number);
    if (!info->fail(error)) return;
    old_view = refresh_view();
    if (!was_current) return;
    news = fmt::format("{} was dropped: {}", info->name(), error.what());
    if (!view_->shortage.empty()) {
      news += ". The volume is read-only";
      advice = ": " + view_->shortage;
    }
  }
  options_.announce(Event::Kind::kDegraded, handle.number, news, advice);
}

void Membership::drop_if_spare(const MemberHandle& handle, const std::string& why) {
  ViewRef old_view;
  std::string news;
  {
    const std::lock_guard lock(mutex_);
    MemberInfo* info = find(handle);
    // A member that is being replaced stays, since the copy would otherwise lose its source.
    if (info == nullptr || !info->current() || successors_.contains(handle.number)) return;
    const MembershipView rest = view_without(handle.number);
    const auto quorum = [this](const codec::Code& code) {
      return Quorum::needed_for(code, options_.min_write_members);
    };
    if (!rest.shortage.empty() || (rest.pool && least_margin_in_pool(rest, quorum) < 0)) return;
    info->retire_as_slow(why);
    old_view = refresh_view();
    news = fmt::format("{} was dropped: {}", info->name(), why);
  }
  options_.announce(Event::Kind::kDegraded, handle.number, news,
                    ". Run `regenfs repair` once it is quick again");
}

void Membership::release(int number) {
  std::shared_ptr<member::Port> port;
  {
    ViewRef old_view;
    const std::lock_guard lock(mutex_);
    const auto found = members_.find(number);
    if (found == members_.end()) return;
    port = found->second.release();
    old_view = refresh_view();
  }
  if (port) port->close();
}

void Membership::begin_mending(const MemberHandle& handle, SegmentId segment) {
  if (member::is_temporary(handle.name_bits)) return;  // Such a file never counts.
  const std::lock_guard lock(mutex_);
  if (MemberInfo* info = find(handle)) info->begin_mending(segment);
}

MemberHandle Membership::add_successor(int number, const Candidate& candidate,
                                       const VolumeId& volume) {
  const std::lock_guard lock(mutex_);
  MemberInfo& info = successors_[number] = {.number = number};
  info.begin_rebuilding(candidate, volume, ++attachments_);
  allow_reconnection(info);
  return info.handle();
}

void Membership::promote_successor(const MemberHandle& handle) { end_successor(handle, true); }

void Membership::discard_successor(const MemberHandle& handle) { end_successor(handle, false); }

void Membership::end_successor(const MemberHandle& handle, bool promote) {
  MemberInfo leaving;
  {
    ViewRef old_view;
    const std::lock_guard lock(mutex_);
    const auto found = successors_.find(handle.number);
    if (found == successors_.end() || found->second.attachment != handle.attachment) return;
    leaving = std::move(successors_.extract(found).mapped());
    if (promote) {
      std::erase_if(strangers_,
                    [&](const MemberInfo& other) { return other.location == leaving.location; });
      std::erase(released_, leaving.location);
      std::swap(leaving, members_.at(handle.number));
    }
    old_view = refresh_view();
  }
  if (leaving.port) leaving.port->close();
}

void Membership::hold_writes(std::string reason) {
  ViewRef old_view;
  const std::lock_guard lock(mutex_);
  hold_ = std::move(reason);
  old_view = refresh_view();
}

void Membership::forget_strangers() {
  const ViewRef now = view();
  adopt(now->layouts, now->pool ? std::optional(now->pool->record) : std::nullopt);
}

void Membership::note_plain_segment(SegmentId segment) {
  const std::lock_guard lock(mutex_);
  last_begun_ = segment;
}

void Membership::begin_segment(SegmentId segment) {
  ViewRef old_view;
  const std::lock_guard lock(mutex_);
  const OpenSegment& open = *pool_->find_open(segment);
  shard_map_->put_segment(segment, 0);
  for (int slot = 0; slot < std::ssize(open.members); ++slot) {
    if (open.members[slot] != 0) shard_map_->add(segment, ShardCopy::of(open.members[slot], slot));
  }
  last_begun_ = segment;
  old_view = refresh_view();
}

void Membership::adopt(Layouts layouts, std::optional<PoolRecord> pool) {
  ViewRef old_view;
  std::vector<std::shared_ptr<member::Port>> ports;
  {
    const std::lock_guard lock(mutex_);
    layouts_ = std::move(layouts);
    pool_ = std::move(pool);
    hold_.clear();
    std::erase_if(members_, [&](const auto& numbered) {
      const MemberInfo& info = numbered.second;
      if (pool_ ? pool_->find(info.number) != nullptr : layouts_.include(info.number)) return false;
      shard_map_->remove_member(info.number);
      if (info.port) ports.push_back(info.port);
      return true;
    });
    old_view = refresh_view();
  }
  for (const std::shared_ptr<member::Port>& port : ports) port->close();
}

void Membership::note_label_written(const MemberHandle& handle, LabelCopies copies) {
  const std::lock_guard lock(mutex_);
  if (MemberInfo* info = find(handle)) info->copies = std::move(copies);
}

void Membership::note_probed(const MemberHandle& handle, const member::Capacity& capacity,
                             const LabelCopies& found) {
  const std::lock_guard lock(mutex_);
  MemberInfo* info = find(handle);
  if (info == nullptr) return;
  info->capacity = capacity;
  info->copies.damaged = found.damaged;
  info->copies.newer_copy = found.newer_copy;
}

void Membership::count(int number, std::uint64_t ErrorCounts::*counter) {
  const std::lock_guard lock(mutex_);
  const auto found = members_.find(number);
  if (found != members_.end()) ++(found->second.errors.*counter);
}

}  // namespace regenfs::store
