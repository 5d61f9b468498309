#include "fs/store/membership/membership.h"

#include <fmt/core.h>

#include <thread>
#include <utility>

namespace regenfs::store {

const Row& View::row(std::uint32_t layout) const {
  for (const Row& candidate : rows) {
    if (candidate.layout->record.id == layout) return candidate;
  }
  throw StoreError(StoreError::Kind::kSegmentGone, "the segment's layout is no longer in use");
}

std::vector<Link> View::current_links() const {
  std::vector<Link> links = written;
  std::erase_if(
      links, [&](const Link& link) { return !std::ranges::binary_search(current, link.number); });
  return links;
}

bool View::instant() const {
  return std::ranges::all_of(written, [](const Link& link) { return link.port->traits().instant; });
}

Membership::Membership(const StoreOptions& options, Survey survey)
    : options_(options),
      seats_(std::move(survey.seats)),
      strangers_(std::move(survey.strangers)),
      released_(std::move(survey.released)),
      layouts_(std::move(survey.layouts)) {
  for (auto& [number, seat] : seats_) seat.attachment = ++attachments_;
  refresh();
}

std::shared_ptr<const View> Membership::refresh() {
  auto view = std::make_shared<View>();
  for (const auto& [number, seat] : seats_) {
    if (seat.current()) view->current.push_back(number);
    if (seat.port && (seat.current() || seat.following)) {
      view->written.push_back({number, seat.attachment, seat.port});
    }
  }
  view->readable = true;
  for (const std::shared_ptr<const Layout>& layout : layouts_) {
    Row& row = view->rows.emplace_back(Row{.layout = layout});
    for (const int number : layout->record.members) {
      const Seat& seat = seats_.at(number);
      const NodeSet slot = seat.port ? only(static_cast<int>(row.links.size())) : 0;
      row.links.push_back({number, seat.attachment, seat.port});
      row.present |= slot;
      if (seat.current()) row.current |= slot;
      if (seat.current() || seat.following) row.written |= slot;
    }
    if (size_of(row.current) < row.code().k()) view->readable = false;
    const int quorum = layout->quorum(options_.min_write_members);
    if (size_of(row.current) < quorum) {
      view->shortage = fmt::format(
          "only {} of {} members are up to date, and writing needs {}: {}. Run `regenfs repair`",
          size_of(row.current), row.code().n(), quorum, list_absentees(seats_, *layout));
    }
  }
  return std::exchange(view_, std::move(view));
}

std::shared_ptr<const View> Membership::view() const {
  const std::lock_guard lock(mutex_);
  return view_;
}

std::map<int, Seat> Membership::seats() const {
  const std::lock_guard lock(mutex_);
  return seats_;
}

Seat Membership::seat(int number) const {
  const std::lock_guard lock(mutex_);
  return seats_.at(number);
}

member::Capacity Membership::capacity(int number) const {
  const std::lock_guard lock(mutex_);
  const auto found = seats_.find(number);
  return found == seats_.end() ? member::Capacity{} : found->second.capacity;
}

std::pair<std::vector<Seat>, std::vector<std::string>> Membership::outsiders() const {
  const std::lock_guard lock(mutex_);
  return {strangers_, released_};
}

void Membership::drop(const Link& link, const member::MemberError& error) {
  std::shared_ptr<const View> old_view;
  std::string news;
  {
    const std::lock_guard lock(mutex_);
    const auto found = seats_.find(link.number);
    if (found == seats_.end() || found->second.attachment != link.attachment) return;
    Seat& seat = found->second;
    const bool was_written = seat.current() || seat.following;
    if (!seat.port || (!was_written && !error.fatal())) return;
    if (seat.current()) news = fmt::format("{} was dropped: {}", seat.name(), error.what());
    seat.following = false;
    seat.detail = error.what();
    seat.unreachable = error.kind() == member::MemberError::Kind::kUnreachable;
    if (error.fatal()) {
      seat.state = MemberState::kMissing;
      seat.port.reset();
    } else {
      ++seat.errors.write;
      if (seat.current()) seat.state = MemberState::kStale;
    }
    old_view = refresh();
    if (!news.empty()) {
      news += view_->shortage.empty() ? ". Run `regenfs repair`"
                                      : ". The volume is read-only: " + view_->shortage;
    }
  }
  if (!news.empty()) announce(Event::Kind::kDegraded, link.number, news);
}

bool Membership::settle(const Link& link, const member::Ticket& ticket) {
  const std::optional<member::MemberError> error = ticket.wait();
  if (error) drop(link, *error);
  return !error;
}

bool Membership::apply(std::span<const Link> links, const member::Port::Call& call) {
  std::vector<member::Ticket> tickets;
  tickets.reserve(links.size());
  for (const Link& link : links) {
    tickets.push_back(link.port->submit(member::Lane::kWrite, member::Weight::kSmall, call));
  }
  bool all = true;
  for (std::size_t i = 0; i < links.size(); ++i) all = settle(links[i], tickets[i]) && all;
  return all;
}

bool Membership::sync(std::span<const Link> links) {
  return apply(links, [](member::Member& member) { member.sync(); });
}

void Membership::note_mending(int number, SegmentId segment) {
  const std::lock_guard lock(mutex_);
  const auto found = seats_.find(number);
  if (found == seats_.end() || found->second.following) return;
  found->second.mended_from = std::min(found->second.mended_from, Position{segment, 0});
}

void Membership::count(int number, std::uint64_t ErrorCounts::*counter) {
  const std::lock_guard lock(mutex_);
  const auto found = seats_.find(number);
  if (found != seats_.end()) ++(found->second.errors.*counter);
}

void Membership::probe_again() {
  const std::vector<Link> links = view()->written;
  std::vector<member::Pending<member::Probe>> asked;
  for (const Link& link : links) {
    asked.push_back(
        link.port->ask(member::Lane::kDemand, member::Weight::kSmall, [](member::Member& member) {
          member.check();
          return member.probe();
        }));
  }
  for (std::size_t i = 0; i < links.size(); ++i) {
    if (!settle(links[i], asked[i].ticket)) continue;
    const LabelCopies found = LabelCopies::read(*asked[i].value);
    const std::lock_guard lock(mutex_);
    Seat& seat = seats_.at(links[i].number);
    seat.capacity = asked[i].value->capacity;
    seat.copies.damaged = found.damaged;
    seat.copies.newer_copy = found.newer_copy;
  }
}

void Membership::update(int number, const std::function<void(Seat&)>& change) {
  std::shared_ptr<const View> old_view;
  const std::lock_guard lock(mutex_);
  Seat& seat = seats_[number];
  seat.number = number;
  change(seat);
  old_view = refresh();
}

Link Membership::attach(int number, const Candidate& candidate, const VolumeId& volume) {
  Link link{.number = number, .port = candidate.port};
  update(number, [&](Seat& seat) {
    seat.describe(candidate, volume);
    seat.location = candidate.location;
    seat.listed = true;
    seat.state = MemberState::kRebuilding;
    seat.detail = "it is being rebuilt";
    seat.port = candidate.port;
    seat.attachment = link.attachment = ++attachments_;
    std::erase_if(strangers_, [&](const Seat& other) { return other.location == seat.location; });
    std::erase(released_, seat.location);
  });
  return link;
}

void Membership::detach(int number) {
  std::shared_ptr<member::Port> port;
  update(number, [&port](Seat& seat) {
    port.swap(seat.port);
    seat.following = false;
    if (seat.current()) seat.state = MemberState::kStale;
  });
  if (port) port->close();
}

void Membership::set_layouts(std::vector<std::shared_ptr<const Layout>> layouts) {
  std::shared_ptr<const View> old_view;
  std::vector<std::shared_ptr<member::Port>> ports;
  {
    const std::lock_guard lock(mutex_);
    layouts_ = std::move(layouts);
    std::erase_if(seats_, [&](const auto& numbered) {
      const Seat& seat = numbered.second;
      if (std::ranges::any_of(layouts_, [&](const auto& layout) {
            return layout->slot_of(seat.number).has_value();
          })) {
        return false;
      }
      if (seat.port) ports.push_back(seat.port);
      return true;
    });
    old_view = refresh();
  }
  for (const std::shared_ptr<member::Port>& port : ports) port->close();
}

// Each remote member takes a round trip to unlock, or a deadline if it is silent.
Membership::~Membership() {
  std::vector<std::jthread> closers;
  for (const auto& [number, seat] : seats_) {
    if (seat.port && seat.remote && options_.threads)
      closers.emplace_back([port = seat.port] { port->close(); });
  }
}

void Membership::announce(Event::Kind kind, int number, const std::string& message) const {
  if (options_.on_event) options_.on_event({kind, number, message});
}

}  // namespace regenfs::store
