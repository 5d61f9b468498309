#include "tests/bucket/member_calls.h"

#include <array>
#include <stdexcept>

#include "fs/member/bucket/s3_message.h"
#include "fs/member/open_member.h"

namespace regenfs::test {

using member::Member;

std::shared_ptr<Member> member_at(const std::string& location, double timeout_seconds) {
  return member::member_factory({.timeout_seconds = timeout_seconds})(location);
}

std::shared_ptr<Member> take(std::shared_ptr<Member> member) {
  if (member->probe().contents != member::Probe::Contents::kMember) member->create();
  if (!member->try_lock(true)) throw std::runtime_error("in use by " + member->holder().name);
  return member;
}

void put_bytes(Member& member, member::ShardId shard, std::uint64_t offset,
               const std::string& bytes) {
  member.write(shard, offset, std::array{member::bucket::bytes_of(bytes)});
}

std::string get_bytes(Member& member, member::ShardId shard, std::uint64_t offset,
                      std::size_t bytes) {
  std::string text(bytes, '?');
  text.resize(member.read(shard, offset, {reinterpret_cast<std::uint8_t*>(text.data()), bytes}));
  return text;
}

ShardTexts shards_of(Member& member) {
  ShardTexts all;
  for (const auto& [shard, bytes] : member.list_shards(true))
    all[shard] = get_bytes(member, shard, 0, bytes);
  return all;
}

::testing::AssertionResult throws(const std::function<void()>& call, member::MemberError::Kind kind,
                                  const std::string& words) {
  try {
    call();
  } catch (const member::MemberError& error) {
    const bool fits = error.kind() == kind && std::string(error.what()).find(words) != words.npos;
    return ::testing::AssertionResult(fits)
           << "kind " << static_cast<int>(error.kind()) << ": " << error.what();
  }
  return ::testing::AssertionFailure() << "it succeeded";
}

}  // namespace regenfs::test
