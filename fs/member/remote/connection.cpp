#include "fs/member/remote/connection.h"

#include <fmt/format.h>

#include <system_error>

#include "fs/member/remote/protocol.h"
#include "fs/member/remote/ssh_process.h"
#include "fs/util/quiet_thread.h"

namespace regenfs::member::remote {
namespace {

using namespace std::chrono_literals;

// Enough for 250 MB/s to each member at a round trip of 30 ms.
constexpr std::size_t kPostedBytes = std::size_t{8} << 20;
constexpr std::size_t kPostedRequests = kWindowRequests / 2;
constexpr Clock::duration kClosingTime = 5s;
constexpr Clock::duration kLastWordsTime = 1s;
constexpr int kTries = 6;

// sshd turns connections away like this while many others are logging in (its MaxStartups), as
// they are when many members are on one host. From OpenSSH 9.5, ssh may print only its last line,
// which also follows a login that was refused.
bool was_turned_away(const SshProcess& child) {
  const auto said = [&](std::string_view words) {
    return child.errors().find(words) != std::string::npos;
  };
  return said("kex_exchange_identification") ||
         ((said("Connection closed by") || said("Connection reset by")) &&
          !said("Permission denied"));
}

std::string closed_cause(const SshProcess& child, bool greeted) {
  if (greeted) return "the connection ended";
  constexpr int kCommandNotFound = 127;
  if (child.exit_code() == kCommandNotFound) {
    return "cannot start regenfs on its host; install it there, or name it with --remote-path";
  }
  if (!child.errors().empty() || !child.exit_code()) return "cannot connect";
  return fmt::format("cannot connect: ssh ended with status {}", *child.exit_code());
}

}  // namespace

struct Connection::Call {
  bool posted = false;
  std::size_t reply_limit = 0;
  std::size_t request_bytes = 0;
  std::optional<Bytes> reply;
  std::optional<MemberError> error;
  std::condition_variable answered;
};

Connection::Connection(std::vector<std::string> command, Clock::duration timeout)
    : command_(std::move(command)), timeout_(timeout) {}

Connection::~Connection() {
  if (!thread_.joinable()) return;
  {
    std::unique_lock lock(mutex_);
    channel_->finish();
    changed_.wait_for(lock, std::min(timeout_, kClosingTime), [&] { return failure_.has_value(); });
    channel_->stop();
  }
  thread_.join();
}

void Connection::connect() {
  std::unique_lock lock(mutex_);
  if (!failure_ && !channel_) {
    channel_.emplace(Side::kClient, timeout_);
    // The thread takes no signals. That also turns its SIGPIPE into an error code.
    try {
      thread_ = quiet_thread([this] { run(); });
    } catch (const std::system_error& error) {
      failure_.emplace(MemberError::Kind::kUnreachable,
                       fmt::format("cannot start a thread: {}", error.what()));
    }
  }
  changed_.wait(lock, [&] { return greeted_ || failure_; });
  if (failure_) throw MemberError(*failure_);
}

Connection::Ticket Connection::send(Bytes request, std::size_t reply_limit) {
  auto call = std::make_shared<Call>();
  call->reply_limit = reply_limit;
  enqueue(std::move(request), call);
  return call;
}

void Connection::post(Bytes request) {
  const auto call = std::make_shared<Call>();
  call->posted = true;
  enqueue(std::move(request), call);
}

void Connection::enqueue(Bytes request, const Ticket& call) {
  if (request.size() > kMaxRequestBytes) {
    throw MemberError(MemberError::Kind::kIo, "a request is too large to send");
  }
  call->request_bytes = request.size();
  std::unique_lock lock(mutex_);
  if (!greeted_ && !failure_) throw MemberError(MemberError::Kind::kUnreachable, "not connected");
  changed_.wait(lock, [&] {
    return failure_ ||
           (unanswered_.size() < (call->posted ? kPostedRequests : kWindowRequests) &&
            unanswered_bytes_ + request.size() <= (call->posted ? kPostedBytes : kWindowBytes));
  });
  if (failure_) throw MemberError(*failure_);
  while (!unanswered_.emplace(++last_id_, call).second) {
  }
  unanswered_bytes_ += request.size();
  channel_->send({Message::Type::kRequest, last_id_, std::move(request)});
}

Bytes Connection::wait(const Ticket& ticket) {
  std::unique_lock lock(mutex_);
  ticket->answered.wait(lock, [&] { return ticket->reply || ticket->error || failure_; });
  if (ticket->reply) return std::move(*ticket->reply);
  throw MemberError(ticket->error ? *ticket->error : *failure_);
}

std::optional<MemberError> Connection::posted_error() {
  const std::lock_guard lock(mutex_);
  return posted_error_;
}

MemberError Connection::fail(const std::string& cause) {
  const std::lock_guard lock(mutex_);
  if (!failure_) failure_.emplace(MemberError::Kind::kUnreachable, cause);
  if (channel_) channel_->stop();
  for (const auto& [id, call] : unanswered_) call->answered.notify_all();
  changed_.notify_all();
  return *failure_;
}

void Connection::greeted(const Greeting& greeting) {
  knows_pools_ = greeting.knows_pools();
  const std::lock_guard lock(mutex_);
  greeted_ = true;
  changed_.notify_all();
}

std::size_t Connection::body_limit(Message::Type type, std::uint32_t id) {
  const std::lock_guard lock(mutex_);
  const auto found = unanswered_.find(id);
  if (found == unanswered_.end()) throw FormatError("a reply answers no request");
  return type == Message::Type::kFailed ? kMaxTextBytes : found->second->reply_limit;
}

void Connection::received(Message message) {
  std::optional<MemberError> error;
  if (message.type == Message::Type::kFailed) error = decode_error(message.body);
  const std::lock_guard lock(mutex_);
  const Ticket call = std::move(unanswered_.extract(message.id).mapped());
  unanswered_bytes_ -= call->request_bytes;
  if (!error) call->reply = std::move(message.body);
  if (call->posted && !posted_error_) posted_error_ = error;
  call->error = std::move(error);
  call->answered.notify_all();
  changed_.notify_all();
}

void Connection::tick() { child_->read_errors(); }

void Connection::run() {
  try {
    for (int tries = 1; run_child(tries == kTries); ++tries) {
      std::unique_lock lock(mutex_);
      if (changed_.wait_for(lock, tries * 200ms, [&] { return failure_.has_value(); })) return;
    }
  } catch (const std::exception& error) {
    fail(error.what());
  }
}

// Callers hear of a failure before the child is ended, which may take a moment.
bool Connection::run_child(bool last_try) {
  SshProcess child(command_);
  child_ = &child;
  std::string cause = "the connection was closed";
  try {
    const Channel::End end = channel_->run(child.descriptors(), *this);
    if (end == Channel::End::kFlushed) {
      child.hang_up(std::min(timeout_, kClosingTime));
    } else if (end == Channel::End::kSilent) {
      cause =
          "it did not answer within " + in_seconds(greeted_ ? timeout_ : channel_->login_timeout());
    } else if (end == Channel::End::kClosed) {
      was_closed_ = greeted_;
      child.hang_up(kLastWordsTime);
      if (!greeted_ && !last_try && was_turned_away(child)) return true;
      cause = closed_cause(child, greeted_);
    }
  } catch (const FormatError& error) {
    cause = fmt::format("{}{}", greeted_ ? "the far side broke the protocol: " : "", error.what());
  }
  child.read_errors();
  const std::string said = printable_line(child.errors());
  fail(said.empty() ? cause : fmt::format("{} ({})", cause, said));
  return false;
}

}  // namespace regenfs::member::remote
