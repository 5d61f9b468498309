#include "tests/support/shard_damage.h"

#include <fmt/format.h>

#include <algorithm>
#include <fstream>
#include <stdexcept>

#include "fs/member/open_member.h"
#include "fs/salvage/pages/commit_pages.h"
#include "fs/store/store.h"
#include "fs/tree/page_file.h"

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;

store::StoreOptions to_read(const MemberPaths& members) {
  return {.locations = {members.begin(), members.end()},
          .open_member = member::member_factory({}),
          .access = store::Access::kShared};
}

fs::path shard_path(const fs::path& member, member::ShardId shard) {
  return member / "shards" / fmt::format("{:016x}.shard", shard);
}

std::optional<member::PartHeader> header_at(const fs::path& shard, std::uint64_t offset) {
  Bytes bytes(member::PartHeader::kMaxBytes);
  std::ifstream file(shard, std::ios::binary);
  file.seekg(static_cast<std::streamoff>(offset));
  file.read(reinterpret_cast<char*>(bytes.data()), static_cast<std::streamsize>(bytes.size()));
  return member::PartHeader::parse(bytes);
}

void spoil(const fs::path& shard, std::uint64_t offset, std::size_t bytes) {
  std::fstream file(shard, std::ios::binary | std::ios::in | std::ios::out);
  file.seekp(static_cast<std::streamoff>(offset));
  if (!(file << std::string(bytes, '\xa5') << std::flush)) {
    throw std::runtime_error("cannot write to " + shard.string());
  }
}

// Spoils the byte on the member that holds it, and on every member that holds parity.
void destroy_byte(const MemberPaths& members, std::size_t k, store::Address address) {
  const member::PartShape shape = header_at(shard_path(members.front(), address.segment),
                                            (address.position >> 32) * member::kPageBytes)
                                      .value()
                                      .shape();
  const auto byte = static_cast<std::uint32_t>(address.position);
  for (std::size_t slot = 0; slot < members.size(); ++slot) {
    if (slot < k && slot != byte / shape.symbol_bytes) continue;
    spoil(shard_path(members[slot], address.segment),
          shape.body_offset() + byte % shape.symbol_bytes, 8);
  }
}

}  // namespace

std::vector<member::PartHeader> frames_of(const fs::path& member) {
  std::vector<member::PartHeader> frames;
  for (const fs::directory_entry& shard : fs::directory_iterator(member / "shards")) {
    for (std::uint64_t offset = 0; const auto header = header_at(shard.path(), offset);) {
      frames.push_back(*header);
      offset = header->shape().end_offset();
    }
  }
  std::ranges::sort(frames, {}, &member::PartHeader::position);
  return frames;
}

void destroy_frame(const MemberPaths& members, const member::PartHeader& frame) {
  for (const fs::path& member : members) {
    spoil(shard_path(member, frame.position.segment), frame.position.offset,
          frame.shape().part_bytes());
  }
}

std::vector<std::uint32_t> leaves_of(const MemberPaths& members,
                                     const std::vector<salvage::Btree>& btrees) {
  store::Store store(to_read(members));
  salvage::FailedReads failed;
  salvage::CommitPages pages(store, {store.root(), store.copy_index()}, failed);
  std::vector<std::uint32_t> leaves;
  for (const salvage::Btree btree : btrees) {
    for (std::vector waiting = {root_page_of(btree)}; !waiting.empty();) {
      const std::uint32_t number = waiting.back();
      waiting.pop_back();
      const salvage::LoadedBtreePage page = pages.load(btree, number).value();
      if (page.leaf) {
        leaves.push_back(number);
        continue;
      }
      for (const salvage::BtreeCell& cell : page.cells) waiting.push_back(cell.child);
      waiting.push_back(page.last_child);
    }
  }
  return leaves;
}

std::vector<store::Address> places_of_pages(const MemberPaths& members,
                                            const std::vector<std::uint32_t>& numbers) {
  store::Store store(to_read(members));
  tree::PageFile pages(store, tree::decode_root(store.root()));
  std::vector<store::Address> places;
  for (const std::uint32_t number : numbers) {
    const tree::Original original{{tree::MetadataId::Kind::kPage, number - 1},
                                  pages.map().find(number - 1)};
    for (const store::Address place : {original.address, pages.copies().copy_of(original)}) {
      if (place.segment != 0) places.push_back(place);
    }
  }
  return places;
}

void destroy_places(const MemberPaths& members, const std::vector<store::Address>& places) {
  for (const store::Address place : places) destroy_byte(members, members.size() - 2, place);
}

}  // namespace regenfs::test
