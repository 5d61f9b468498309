#include "fs/member/remote/service.h"

#include <fmt/format.h>

#include <filesystem>
#include <optional>

#include "config/text.h"
#include "fs/member/local_member.h"

namespace regenfs::member::remote {
namespace {

namespace fs = std::filesystem;
using Kind = MemberError::Kind;

// Where `path` is, or would be made, free of symbolic links. Empty if that cannot be told, as with
// a link that leads nowhere.
std::optional<fs::path> resolve(const fs::path& path) {
  std::error_code error;
  fs::path resolved = "/";
  for (const fs::path& name : fs::absolute(path, error).relative_path()) {
    if (name.empty() || name == ".") continue;
    resolved /= name;
    if (fs::symlink_status(resolved, error).type() == fs::file_type::not_found) {
      if (name == "..") return std::nullopt;
      continue;
    }
    resolved = fs::canonical(resolved, error);
    if (error) return std::nullopt;
  }
  if (error && error != std::errc::no_such_file_or_directory) return std::nullopt;
  return resolved;
}

bool is_within(const fs::path& inner, const fs::path& outer) {
  return std::mismatch(outer.begin(), outer.end(), inner.begin(), inner.end()).first == outer.end();
}

}  // namespace

Service::Service(std::vector<std::string> allowed_folders)
    : allowed_folders_(std::move(allowed_folders)) {}

std::chrono::steady_clock::time_point Service::last_progress() const {
  const std::lock_guard lock(opening_);
  return member_ ? member_->last_progress() : std::chrono::steady_clock::time_point();
}

Bytes Service::execute(const Request& request) {
  switch (request.operation) {
    case Operation::kOpen:
      open(request.data);
      break;
    case Operation::kProbe:
      if (lock_ == Lock::kNone) check_confined();
      return encode_probe(member(Lock::kNone).probe());
    case Operation::kCreate:
      check_confined();
      member(Lock::kNone).create();
      break;
    case Operation::kLock:
      check_confined();
      lock_ = Lock::kNone;
      if (member(Lock::kNone).try_lock(request.flag)) {
        lock_ = request.flag ? Lock::kExclusive : Lock::kShared;
      }
      return encode_flag(lock_ != Lock::kNone);
    case Operation::kUnlock:
      lock_ = Lock::kNone;
      member(Lock::kNone).unlock();
      break;
    case Operation::kCheck:
      member(Lock::kShared).check();
      break;
    case Operation::kCapacity:
      return encode_capacity(member(Lock::kShared).capacity());
    case Operation::kWriteLabel:
      member(Lock::kExclusive).write_label(request.flag ? 1 : 0, decode_label(request.data));
      break;
    case Operation::kList: {
      std::vector<ShardSize> shards = member(Lock::kShared).list_shards(request.flag);
      if (!client_knows_pools_) {
        std::erase_if(shards, [](const ShardSize& entry) { return is_slotted(entry.shard); });
      }
      return encode_shards(shards);
    }
    case Operation::kRead: {
      Bytes bytes(request.bytes);
      bytes.resize(member(Lock::kShared).read(request.shard, request.offset, bytes));
      return bytes;
    }
    case Operation::kFlush:
      member(Lock::kShared).flush_shard(request.shard);
      break;
    case Operation::kWrite:
      member(Lock::kExclusive).write(request.shard, request.offset, {&request.data, 1});
      break;
    case Operation::kResize:
      member(Lock::kExclusive).resize(request.shard, request.offset);
      break;
    case Operation::kRemove:
      member(Lock::kExclusive).remove(request.shard);
      break;
    case Operation::kRename:
      member(Lock::kExclusive).rename(request.shard, request.new_name);
      break;
    case Operation::kSync:
      member(Lock::kShared).sync();
      break;
    case Operation::kScan:
      return encode_scan(member(Lock::kShared).scan(request.scan));
    case Operation::kHelp:
    case Operation::kUncheckedHelp: {
      Member& helper = member(Lock::kShared);
      Bytes body;
      body.reserve(request.reply_limit());
      body.resize(request.help.reply_bytes());
      append_help(helper.help(request.help, body), body);
      return body;
    }
  }
  return {};
}

void Service::open(ByteView path) {
  if (member_) throw MemberError(Kind::kUnreachable, "a connection serves only one directory");
  path_.assign(path.begin(), path.end());
  check_confined();
  const std::lock_guard lock(opening_);
  member_ = make_local_member(path_);
}

// The refusal is the same whatever lies outside, so that it tells the client nothing of that.
void Service::check_confined() const {
  if (allowed_folders_.empty()) return;
  const bool climbs = (path_ + "/").find("/../") != std::string::npos;
  if (const std::optional<fs::path> place = climbs ? std::nullopt : resolve(path_)) {
    for (const std::string& folder : allowed_folders_) {
      const std::optional<fs::path> allowed = resolve(folder);
      if (allowed && is_within(*place, *allowed)) return;
    }
  }
  throw MemberError(
      Kind::kUnreachable,
      fmt::format("the path {} is not allowed by --restrict-to-path on its host; use one inside "
                  "an allowed directory, without \"..\" or a link that leads out",
                  config::in_quotes(path_)));
}

Member& Service::member(Lock needed) const {
  if (!member_) throw MemberError(Kind::kUnreachable, "no directory has been opened");
  if (lock_ < needed) {
    throw MemberError(Kind::kGone,
                      lock_ == Lock::kNone ? "it is not locked" : "it is locked for reading only");
  }
  return *member_;
}

}  // namespace regenfs::member::remote
