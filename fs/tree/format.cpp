#include "fs/tree/format.h"

#include <fmt/format.h>

namespace regenfs::tree {
namespace {

constexpr std::uint64_t kMagic = 0x4545525453464752;  // "RGFSTREE"
constexpr std::uint64_t kShowsSnapshotFeature = 1;
constexpr std::size_t kAddressBytes = 16;
constexpr std::uint64_t kMaxInodeLimit = std::uint64_t{1} << 62;

}  // namespace

void put_integer(std::vector<std::uint8_t>& out, std::size_t width_bytes, std::uint64_t value) {
  out.resize(out.size() + width_bytes);
  store_integer(std::span(out).last(width_bytes), value);
}

void put_address(std::vector<std::uint8_t>& out, store::Address address) {
  put_integer(out, 8, address.segment);
  put_integer(out, 8, address.position);
}

std::uint64_t take_integer(std::span<const std::uint8_t>& in, std::size_t width_bytes) {
  if (in.size() < width_bytes) throw_damaged("a record is cut short");
  const std::uint64_t value = load_integer(in.first(width_bytes));
  in = in.subspan(width_bytes);
  return value;
}

store::Address take_address(std::span<const std::uint8_t>& in) {
  const store::SegmentId segment = take_integer(in, 8);
  return {segment, take_integer(in, 8)};
}

void store_integer(std::span<std::uint8_t> bytes, std::uint64_t value) {
  for (std::uint8_t& byte : bytes) {
    byte = static_cast<std::uint8_t>(value);
    value >>= 8;
  }
}

std::uint64_t load_integer(std::span<const std::uint8_t> bytes) {
  std::uint64_t value = 0;
  for (std::size_t i = bytes.size(); i > 0; --i) value = value << 8 | bytes[i - 1];
  return value;
}

void throw_damaged(const std::string& what) {
  throw store::StoreError(
      store::StoreError::Kind::kUnreadable,
      fmt::format("the volume's metadata is damaged: {}; run 'regenfs salvage', or copy out what "
                  "can be read with 'regenfs extract'",
                  what));
}

bool is_loss(const store::StoreError& error) {
  return error.kind() == store::StoreError::Kind::kUnreadable ||
         error.kind() == store::StoreError::Kind::kSegmentGone;
}

std::vector<std::uint8_t> encode_root(const RootRecord& root) {
  std::vector<std::uint8_t> out;
  put_integer(out, 8, kMagic);
  put_integer(out, 4, kFormatVersion);
  put_integer(out, 4, root.shows_snapshot ? kShowsSnapshotFeature : 0);
  put_integer(out, 4, kPageBytes);
  put_integer(out, 4, root.page_count);
  put_integer(out, 8, root.inode_limit);
  put_integer(out, 8, root.inode_count);
  put_integer(out, 4, root.directories.size());
  put_integer(out, 4, root.overlay.size());
  for (const store::Address address : root.directories) put_address(out, address);
  for (const auto& [page, address] : root.overlay) {
    put_integer(out, 4, page);
    put_address(out, address);
  }
  return out;
}

RootRecord decode_root(std::span<const std::uint8_t> bytes) {
  if (take_integer(bytes, 8) != kMagic) throw_damaged("the commit holds no root record");
  const std::uint64_t version = take_integer(bytes, 4);
  const std::uint64_t features = take_integer(bytes, 4);
  if (version != kFormatVersion || (features & ~kShowsSnapshotFeature) != 0) {
    throw store::StoreError(
        store::StoreError::Kind::kUnavailable,
        fmt::format("the volume's file tree has format {} with features {:#x}, and this release "
                    "reads format {} with at most {:#x}; use a newer regenfs",
                    version, features, kFormatVersion, kShowsSnapshotFeature));
  }
  const std::uint64_t page_bytes = take_integer(bytes, 4);
  RootRecord root{.shows_snapshot = features != 0};
  root.page_count = static_cast<std::uint32_t>(take_integer(bytes, 4));
  root.inode_limit = take_integer(bytes, 8);
  root.inode_count = take_integer(bytes, 8);
  const std::uint64_t directory_count = take_integer(bytes, 4);
  const std::uint64_t overlay_count = take_integer(bytes, 4);
  if (page_bytes != kPageBytes || root.page_count == 0 || root.page_count > kMaxPages ||
      root.inode_limit > kMaxInodeLimit || root.inode_count >= root.inode_limit ||
      directory_count != (root.page_count + kPagesPerDirectory - 1) / kPagesPerDirectory ||
      overlay_count > kMaxOverlayPages) {
    throw_damaged("the root record's sizes are impossible");
  }
  for (std::uint64_t i = 0; i < directory_count; ++i) {
    root.directories.push_back(take_address(bytes));
  }
  for (std::uint64_t i = 0; i < overlay_count; ++i) {
    const auto page = static_cast<PageIndex>(take_integer(bytes, 4));
    if (page >= root.page_count || (i > 0 && page <= root.overlay.rbegin()->first)) {
      throw_damaged("the root record's overlay is out of order");
    }
    root.overlay.emplace(page, take_address(bytes));
  }
  if (!bytes.empty()) throw_damaged("the root record is too long");
  return root;
}

Page encode_node(const Node& node) {
  Page page;
  for (std::size_t slot = 0; slot < node.size(); ++slot) {
    const auto field = std::span(page).subspan(slot * kAddressBytes, kAddressBytes);
    store_integer(field.first(8), node[slot].segment);
    store_integer(field.last(8), node[slot].position);
  }
  return page;
}

Node decode_node(const Page& page) {
  Node node;
  std::span<const std::uint8_t> rest = page;
  for (store::Address& address : node) address = take_address(rest);
  return node;
}

}  // namespace regenfs::tree
