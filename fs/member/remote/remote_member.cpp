#include "fs/member/remote/remote_member.h"

#include <atomic>
#include <mutex>

#include "fs/member/remote/connection.h"
#include "fs/member/remote/protocol.h"
#include "fs/member/remote/ssh_process.h"

namespace regenfs::member::remote {
namespace {

using Kind = MemberError::Kind;

constexpr int kStreamDepth = 4;
// A long write goes in pieces, so that the far disk works while the rest is on its way.
constexpr std::size_t kWriteBytes = std::size_t{1} << 20;
// With less than this free, a change waits for its answer. Running out of space is then reported
// as kNoSpace, which the member survives, and not later as lost writes.
constexpr std::int64_t kScarceBytes = std::int64_t{256} << 20;

Clock::duration timeout_of(const RemoteOptions& options) {
  constexpr double kDaySeconds = 86400;
  return std::chrono::duration_cast<Clock::duration>(
      std::chrono::duration<double>(std::clamp(options.timeout_seconds, 0.01, kDaySeconds)));
}

// Once a change that nobody waited for has failed, every later write and sync fails too. Otherwise
// one thread's sync could use up the error that was meant for another's.
class RemoteMember final : public Member {
 public:
  RemoteMember(const config::MemberLocation& location, const RemoteOptions& options)
      : path_(location.path.begin(), location.path.end()),
        connection_(ssh_command(location, options), timeout_of(options)) {}

  Traits traits() const override {
    return {.remote = true, .keeps_deadline = true, .stream_depth = kStreamDepth};
  }

  Probe probe() override {
    open();
    Probe probe = ask({.operation = Operation::kProbe}, decode_probe);
    free_bytes_ = static_cast<std::int64_t>(probe.capacity.free_bytes);
    probe.knows_pools = connection_.knows_pools();
    return probe;
  }

  void create() override { call({.operation = Operation::kCreate}); }

  bool try_lock(bool exclusive) override {
    return ask({.operation = Operation::kLock, .flag = exclusive}, decode_flag);
  }

  void unlock() override { call({.operation = Operation::kUnlock}); }
  void check() override { call({.operation = Operation::kCheck}); }

  Capacity capacity() override {
    Capacity capacity = ask({.operation = Operation::kCapacity}, decode_capacity);
    free_bytes_ = static_cast<std::int64_t>(capacity.free_bytes);
    return capacity;
  }

  void write_label(int copy, ByteView bytes) override {
    call({.operation = Operation::kWriteLabel, .flag = copy != 0, .data = encode_label(bytes)});
  }

  std::vector<ShardSize> list_shards(bool sizes) override {
    std::vector<ShardSize> shards =
        ask({.operation = Operation::kList, .flag = sizes}, decode_shards);
    // To an old server such a number is a stray file's name, and says nothing of a slot.
    if (!connection_.knows_pools()) {
      std::erase_if(shards, [](const ShardSize& entry) { return is_slotted(entry.shard); });
    }
    return shards;
  }

  std::size_t read(ShardId shard, std::uint64_t offset, ByteSpan out) override {
    std::vector<Connection::Ticket> tickets;
    std::size_t asked = 0;
    do {
      const auto bytes = static_cast<std::uint32_t>(std::min(kMaxReadBytes, out.size() - asked));
      tickets.push_back(send({.operation = Operation::kRead,
                              .shard = shard,
                              .offset = std::min(offset + asked, kMaxShardBytes),
                              .bytes = bytes}));
      asked += bytes;
    } while (asked < out.size());
    std::size_t got = 0;
    for (const Connection::Ticket& ticket : tickets) {
      const Bytes bytes = connection_.wait(ticket);
      std::copy_n(bytes.data(), bytes.size(), out.subspan(got).data());
      got += bytes.size();
      if (bytes.size() < kMaxReadBytes) break;
    }
    return got;
  }

  void flush_shard(ShardId shard) override {
    call({.operation = Operation::kFlush, .shard = shard});
  }

  void write(ShardId shard, std::uint64_t offset, std::span<const ByteView> pieces) override {
    std::size_t left = 0;
    for (const ByteView piece : pieces) left += piece.size();
    const bool scarce = (free_bytes_ -= static_cast<std::int64_t>(left)) < kScarceBytes;
    std::vector<Connection::Ticket> tickets;
    ByteView piece;
    do {
      const std::size_t bytes = std::min(left, kWriteBytes);
      Bytes body = encode({.operation = Operation::kWrite, .shard = shard, .offset = offset});
      const std::size_t body_bytes = body.size() + bytes;
      body.reserve(body_bytes);
      while (!fill(body, body_bytes, piece)) {
        piece = pieces.front();
        pieces = pieces.subspan(1);
      }
      throw_if_changes_were_lost();
      if (scarce) {
        tickets.push_back(connection_.send(std::move(body), 0));
      } else {
        connection_.post(std::move(body));
      }
      offset += bytes;
      left -= bytes;
    } while (left > 0);
    wait_for_all(tickets);
  }

  void resize(ShardId shard, std::uint64_t bytes) override {
    throw_if_changes_were_lost();
    const Request request{.operation = Operation::kResize, .shard = shard, .offset = bytes};
    if (free_bytes_ < kScarceBytes) {
      call(request);
    } else {
      connection_.post(encode(request));
    }
  }

  void remove(ShardId shard) override {
    connection_.post(encode({.operation = Operation::kRemove, .shard = shard}));
  }

  void rename(ShardId from, ShardId to) override {
    throw_if_changes_were_lost();
    call({.operation = Operation::kRename, .shard = from, .new_name = to});
  }

  // The far side answers earlier changes before it starts on this.
  void sync() override {
    try {
      call({.operation = Operation::kSync});
    } catch (const MemberError& error) {
      throw as_loss(error);
    }
    throw_if_changes_were_lost();
  }

  ScanReply scan(const ScanRequest& request) override {
    return ask_beside_disk({.operation = Operation::kScan, .scan = request},
                           [&](ByteView body) { return decode_scan(body, request); });
  }

  HelpReply help(const HelpRequest& request, ByteSpan out) override {
    if (!request.valid() || out.size() != request.reply_bytes()) {
      throw MemberError(Kind::kIo, "the request for help is malformed");
    }
    Request asked{.operation = Operation::kHelp, .help = request};
    if (!connection_.knows_pools()) asked.help.unchecked = false;
    return ask_beside_disk(asked, [&](ByteView body) { return decode_help(body, request, out); });
  }

  void interrupt() override { connection_.fail("the connection was given up"); }
  bool link_ended() const override { return connection_.was_closed(); }

 private:
  void open() {
    const std::lock_guard lock(opening_);
    if (opened_) return;
    connection_.connect();
    try {
      call({.operation = Operation::kOpen, .data = path_});
    } catch (const MemberError& error) {
      throw connection_.fail(error.what());
    }
    opened_ = true;
  }

  // An old server would answer that the shard is missing, which recovery takes as proof.
  Bytes encode(const Request& request) const {
    if (request.needs_pools() && !connection_.knows_pools()) {
      throw MemberError(Kind::kUnreachable,
                        "the regenfs on its host is too old to serve a pool; upgrade it there");
    }
    return request.encode();
  }

  Connection::Ticket send(const Request& request) {
    return connection_.send(encode(request), request.reply_limit());
  }

  Bytes call(const Request& request) { return connection_.wait(send(request)); }

  template <typename Decode, typename Reply = std::invoke_result_t<Decode, ByteView>>
  Reply ask(const Request& request, Decode decode) {
    try {
      return decode(call(request));
    } catch (const FormatError& error) {
      throw connection_.fail(std::string("the far side broke the protocol: ") + error.what());
    }
  }

  // For a reply that counts its bytes, to a call that throws only fatal errors.
  template <typename Decode, typename Reply = std::invoke_result_t<Decode, ByteView>>
  Reply ask_beside_disk(const Request& request, Decode decode) {
    try {
      return ask(request, [&](ByteView body) {
        Reply reply = decode(body);
        reply.counts.sent_bytes = kHeaderBytes + body.size();
        return reply;
      });
    } catch (const MemberError& error) {
      throw error.fatal() ? error : connection_.fail(error.what());
    }
  }

  // kNoSpace says that nothing else was harmed, so any other error goes before it.
  void wait_for_all(const std::vector<Connection::Ticket>& tickets) {
    std::optional<MemberError> no_space;
    for (const Connection::Ticket& ticket : tickets) {
      try {
        connection_.wait(ticket);
      } catch (const MemberError& error) {
        if (error.kind() != Kind::kNoSpace) throw;
        no_space = error;
      }
    }
    if (no_space) throw MemberError(*no_space);
  }

  static MemberError as_loss(const MemberError& error) {
    return error.fatal() ? error : MemberError(Kind::kIo, error.what());
  }

  void throw_if_changes_were_lost() {
    if (const std::optional<MemberError> error = connection_.posted_error()) throw as_loss(*error);
  }

  const Bytes path_;
  Connection connection_;
  std::mutex opening_;
  bool opened_ = false;
  std::atomic<std::int64_t> free_bytes_ = 0;  // As last reported, less what was written since.
};

}  // namespace

std::shared_ptr<Member> make_remote_member(const config::MemberLocation& location,
                                           const RemoteOptions& options) {
  return std::make_shared<RemoteMember>(location, options);
}

}  // namespace regenfs::member::remote
