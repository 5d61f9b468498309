#include "fs/member/remote/channel.h"

#include <fmt/format.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/uio.h>
#include <unistd.h>

#include <cerrno>

#include "fs/util/buffer.h"

namespace regenfs::member::remote {
namespace {

constexpr std::size_t kReadBytes = std::size_t{256} << 10;
constexpr int kHeartbeatsPerTimeout = 4;

int whole_milliseconds(Clock::duration time) {
  const auto count = std::chrono::ceil<std::chrono::milliseconds>(time).count();
  return static_cast<int>(std::clamp<std::int64_t>(count, 0, INT32_MAX));
}

bool try_again() { return errno == EAGAIN || errno == EINTR; }

}  // namespace

std::string in_seconds(Clock::duration time) {
  return fmt::format("{:g} s", std::chrono::duration<double>(time).count());
}

Channel::Channel(Side side, Clock::duration timeout)
    : side_(side), timeout_(timeout), wakeup_(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK)) {
  if (!wakeup_) throw_errno("set up a connection", MemberError::Kind::kUnreachable);
}

Clock::duration Channel::login_timeout() const {
  return std::max(timeout_, std::min<Clock::duration>(5 * timeout_, std::chrono::seconds(30)));
}

Channel::End Channel::run(Descriptors descriptors, Listener& listener) {
  Parser parser(side_ == Side::kClient ? Side::kServer : Side::kClient, listener);
  const Buffer incoming(kReadBytes);
  const auto timeout_milliseconds = static_cast<std::uint32_t>(whole_milliseconds(timeout_));
  head_ = Greeting{.timeout_milliseconds = timeout_milliseconds}.encode(side_);
  sent_bytes_ = 0;
  Clock::time_point beaten = Clock::now();
  Clock::time_point deadline = beaten + login_timeout();
  // Once the peer has stopped reading, what it sent last may still say why.
  for (bool peer_reads = true; !stopping_;) {
    const Clock::time_point now = Clock::now();
    const Clock::duration interval = timeout_ / kHeartbeatsPerTimeout;
    if (now >= beaten + interval) {
      if (!sending() && !take_next()) send({});
      beaten = now;
    }
    const bool finishing = finishing_;
    peer_reads = peer_reads && write_some(descriptors.output);
    if (finishing && !sending()) return End::kFlushed;
    listener.tick();

    std::array<pollfd, 4> events{{{descriptors.input, POLLIN},
                                  {wakeup_.get(), POLLIN},
                                  {descriptors.watched, POLLIN},
                                  {peer_reads && sending() ? descriptors.output : -1, POLLOUT}}};
    const Clock::time_point due = std::min(beaten + interval, deadline);
    if (poll(events.data(), events.size(), whole_milliseconds(due - now)) < 0) continue;
    eventfd_t ignored = 0;
    if (events[1].revents != 0) eventfd_read(wakeup_.get(), &ignored);
    if (events[2].revents != 0 && (events[2].revents & POLLIN) == 0) descriptors.watched = -1;
    if (events[0].revents == 0) {
      // `now` is from before the poll, so a pause of this process is not blamed on the peer.
      if (now >= deadline) return peer_reads ? End::kSilent : End::kClosed;
      continue;
    }
    const ssize_t got = read(descriptors.input, incoming.data(), incoming.size());
    if (got < 0 && try_again()) continue;
    if (got <= 0) return End::kClosed;
    parser.feed(incoming.span(0, got));
    if (peer_reads) deadline = Clock::now() + timeout_;
  }
  return End::kStopped;
}

void Channel::send(Message message, Priority priority) {
  {
    const std::lock_guard lock(mutex_);
    queued_bytes_ += kHeaderBytes + message.body.size();
    queues_[static_cast<int>(priority)].push_back(std::move(message));
  }
  wake();
}

void Channel::finish() {
  finishing_ = true;
  wake();
}

void Channel::stop() {
  stopping_ = true;
  wake();
}

bool Channel::take_next() {
  head_.clear();
  body_ = Bytes();
  sent_bytes_ = 0;
  const std::lock_guard lock(mutex_);
  for (std::deque<Message>& queue : queues_) {
    if (queue.empty()) continue;
    const auto header = queue.front().header();
    head_.assign(header.begin(), header.end());
    body_ = std::move(queue.front().body);
    queue.pop_front();
    queued_bytes_ -= head_.size() + body_.size();
    return true;
  }
  return false;
}

bool Channel::write_some(int output) {
  // Bounded, so that a peer that keeps up with us is still listened to.
  for (std::size_t written = 0; (sending() || take_next()) && written < kReadBytes;) {
    const std::size_t of_head = std::min(sent_bytes_, head_.size());
    const std::size_t of_body = sent_bytes_ - of_head;
    const std::array<iovec, 2> rest{{{head_.data() + of_head, head_.size() - of_head},
                                     {body_.data() + of_body, body_.size() - of_body}}};
    const ssize_t put = writev(output, rest.data(), rest.size());
    if (put < 0) return try_again();
    sent_bytes_ += put;
    written += put;
  }
  return true;
}

void Channel::wake() { eventfd_write(wakeup_.get(), 1); }

}  // namespace regenfs::member::remote
