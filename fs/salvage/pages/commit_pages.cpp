#include "fs/salvage/pages/commit_pages.h"

#include <algorithm>

namespace regenfs::salvage {

void CommitPages::RememberingLog::read(store::Address address, ByteSpan out) {
  if (!failed.contains(address)) {
    try {
      return LogAtCommit::read(address, out);
    } catch (const store::StoreError& error) {
      if (!tree::is_loss(error)) throw;
      failed.insert(address);
    }
  }
  throw store::StoreError(store::StoreError::Kind::kUnreadable, "a page of metadata is lost");
}

CommitPages::CommitPages(store::Log& log, const store::EarlierCommit& commit, FailedReads& failed)
    : log_(log, commit, failed),
      root_(commit.root.empty() ? tree::RootRecord{} : tree::decode_root(commit.root)),
      file_(log_, root_) {}

bool CommitPages::read(PageNumber number, tree::Page& out) {
  if (number == 0 || number > page_count()) return false;
  try {
    file_.read(number - 1, out);
    return true;
  } catch (const store::StoreError& error) {
    if (!tree::is_loss(error)) throw;
    return false;
  }
}

store::Address CommitPages::address_of(PageNumber number) {
  try {
    return file_.map().find(number - 1);
  } catch (const store::StoreError& error) {
    if (!tree::is_loss(error)) throw;
    return {};
  }
}

std::optional<LoadedBtreePage> CommitPages::load(Btree btree, PageNumber number) {
  auto bytes = std::make_unique<tree::Page>();
  if (!has_pointer(number) || !read(number, *bytes)) return std::nullopt;
  std::optional<BtreePage> parsed = parse_btree_page(*bytes);
  if (!parsed || parsed->has_rowids != has_rowids(btree)) return std::nullopt;
  LoadedBtreePage page{std::move(*parsed), std::move(bytes)};
  if (page.cells.empty()) {
    if (page.leaf && number == root_page_of(btree)) return page;
    return std::nullopt;
  }
  std::optional<RowKey> first = key_of(btree, page.cells.front());
  std::optional<RowKey> last = key_of(btree, page.cells.back());
  if (!first || !last || *first > *last) return std::nullopt;
  page.first_key = std::move(*first);
  page.last_key = std::move(*last);
  return page;
}

std::optional<StoredRow> CommitPages::read_row(Btree btree, const BtreeCell& cell,
                                               std::vector<PageNumber>* chain) {
  Bytes payload(cell.local_payload.begin(), cell.local_payload.end());
  for (PageNumber next = cell.overflow; payload.size() < cell.payload_bytes;) {
    tree::Page page;
    if (!has_pointer(next) || !read(next, page)) return std::nullopt;
    if (chain != nullptr) chain->push_back(next);
    const ByteView content = ByteView(page).subspan(kPageNumberBytes);
    const ByteView part =
        content.first(std::min<std::size_t>(content.size(), cell.payload_bytes - payload.size()));
    payload.insert(payload.end(), part.begin(), part.end());
    next = load_word(page, 0);
  }
  return decode_row(btree, cell.rowid, payload);
}

}  // namespace regenfs::salvage
