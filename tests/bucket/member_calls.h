// Calls on one member, with text for bytes.
#pragma once

#include <gtest/gtest.h>

#include <functional>
#include <map>
#include <memory>
#include <string>

#include "fs/member/member.h"

namespace regenfs::test {

using ShardTexts = std::map<member::ShardId, std::string>;

std::shared_ptr<member::Member> member_at(const std::string& location, double timeout_seconds = 30);
// Makes the member if need be. Throws if another holds it.
std::shared_ptr<member::Member> take(std::shared_ptr<member::Member> member);

void put_bytes(member::Member& member, member::ShardId shard, std::uint64_t offset,
               const std::string& bytes);
std::string get_bytes(member::Member& member, member::ShardId shard, std::uint64_t offset,
                      std::size_t bytes);
// Each shard, as far as the listing says that it goes.
ShardTexts shards_of(member::Member& member);

::testing::AssertionResult throws(const std::function<void()>& call, member::MemberError::Kind kind,
                                  const std::string& words = "");

}  // namespace regenfs::test
