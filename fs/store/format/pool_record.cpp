#include "fs/store/format/pool_record.h"

#include <algorithm>
#include <set>

namespace regenfs::store {
namespace {

void require_of_pool(bool condition, const char* problem) {
  if (!condition) throw FormatError(problem);
}

OpenSegment get_open_segment(ByteReader& in, const PoolRecord& pool) {
  OpenSegment segment{in.u64(), in.u32(), in.u8() != 0};
  require_of_pool(member::can_name_slots(segment.id) && segment.id != 0,
                  "an open segment's id is impossible");
  segment.members.resize(in.count(4));
  std::set<int> seen;
  for (int& number : segment.members) {
    number = static_cast<int>(in.u32());
    require_of_pool(number == 0 || (pool.find(number) != nullptr && seen.insert(number).second),
                    "an open segment names a wrong member");
  }
  return segment;
}

}  // namespace

int OpenSegment::width() const {
  return static_cast<int>(members.size() - std::ranges::count(members, 0));
}

const PoolMember* PoolRecord::find(int number) const {
  const auto found = std::ranges::lower_bound(members, number, {}, &PoolMember::number);
  return found != members.end() && found->number == number ? &*found : nullptr;
}

const OpenSegment* PoolRecord::find_open(SegmentId id) const {
  const auto found = std::ranges::lower_bound(open, id, {}, &OpenSegment::id);
  return found != open.end() && found->id == id ? &*found : nullptr;
}

std::vector<int> PoolRecord::numbers() const {
  std::vector<int> all(members.size());
  std::ranges::transform(members, all.begin(), &PoolMember::number);
  return all;
}

std::vector<int> PoolRecord::voters() const {
  std::vector<int> all = numbers();
  std::erase_if(all, [this](int number) { return !find(number)->votes; });
  return all;
}

void PoolRecord::encode(ByteWriter& out) const {
  out.u32(members.size());
  for (const PoolMember& member : members) {
    out.u32(member.number);
    out.u8(member.votes ? 1 : 0);
    out.text(member.domain);
  }
  out.u32(open.size());
  for (const OpenSegment& segment : open) {
    out.u64(segment.id);
    out.u32(segment.layout);
    out.u8(segment.plain_names ? 1 : 0);
    out.u32(segment.members.size());
    for (const int number : segment.members) out.u32(number);
  }
}

PoolRecord PoolRecord::parse(ByteReader& in) {
  PoolRecord pool;
  for (std::size_t left = in.count(9); left > 0; --left) {
    PoolMember member{static_cast<int>(in.u32()), in.u8() != 0, in.text()};
    require_of_pool(member.number > (pool.members.empty() ? 0 : pool.members.back().number),
                    "the pool's members are out of order");
    pool.members.push_back(std::move(member));
  }
  require_of_pool(!pool.voters().empty(), "the pool has no voter");
  for (std::size_t left = in.count(17); left > 0; --left) {
    OpenSegment segment = get_open_segment(in, pool);
    require_of_pool(pool.open.empty() || pool.open.back().id < segment.id,
                    "the open segments are out of order");
    pool.open.push_back(std::move(segment));
  }
  return pool;
}

}  // namespace regenfs::store
