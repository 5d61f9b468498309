#include "fs/salvage/pages/page_rebuild.h"

#include <algorithm>
#include <map>

namespace regenfs::salvage {
namespace {

// SQLite leaves the last six slots of a trunk unused.
constexpr std::size_t kPagesPerTrunk = tree::kPageBytes / kPageNumberBytes - 8;

using Fragment = BtreeRemains::Fragment;

// A page, and the cell that divides it from the next page of its level.
struct LevelItem {
  PageNumber page = 0;
  Bytes divider;
  PageNumber divider_overflow = 0;
};

class PageRebuilder {
 public:
  PageRebuilder(CommitPages& pages, PageSurvey& survey, tree::PageFile& file)
      : pages_(pages), survey_(survey), pointers_(survey.pointers), file_(file) {}

  void run() {
    PerBtree<std::vector<LevelItem>> leaves;
    for (const Btree btree : kBtrees) {
      if (!survey_.btrees[btree].damaged) continue;
      for (const PageNumber branch : survey_.btrees[btree].branches) pointers_[branch] = {};
      leaves[btree] = line_up_leaves(btree);
      survey_.btrees[btree].fragments = {};
    }
    keep_pages_in_use();
    for (const Btree btree : kBtrees) pointers_[root_page_of(btree)] = {PageRole::kRoot};
    for (const Btree btree : kBtrees) {
      if (survey_.btrees[btree].damaged) build_branches(btree, std::move(leaves[btree]));
    }
    write_free_list();
    write_pointer_map();
    file_.truncate(last_page());
  }

 private:
  PageNumber last_page() const { return static_cast<PageNumber>(pointers_.size() - 1); }
  bool is_unused(PageNumber number) const {
    return has_pointer(number) && pointers_[number].role == PageRole::kNone;
  }
  void write(PageNumber number, const tree::Page& page) { file_.write(number - 1, page); }

  PageNumber allocate() {
    for (; next_unused_ > last_page() || !is_unused(next_unused_); ++next_unused_) {
      if (next_unused_ <= last_page()) continue;
      pointers_.emplace_back();
      if (is_unused(next_unused_)) break;
    }
    pointers_[next_unused_] = {PageRole::kBranchOrLeaf};
    return next_unused_;
  }

  // Sets a row aside to be inserted later, which gives it new overflow pages.
  void loosen(Btree btree, Fragment fragment) {
    survey_.btrees[btree].loose_rows.push_back(std::move(fragment.row));
    for (PageNumber number = fragment.overflow; number != 0 && number <= last_page();) {
      tree::Page page;
      if (is_unused(number) || !pages_.read(number, page)) break;
      pointers_[number] = {};
      number = load_word(page, 0);
    }
  }

  // Gives up a leaf's page, and returns its rows.
  std::vector<Fragment> take_apart(Btree btree, PageNumber leaf) {
    const std::optional<LoadedBtreePage> page = pages_.load(btree, leaf);
    if (!page) tree::throw_damaged("a page that was read a moment ago cannot be read any more");
    std::vector<Fragment> rows;
    for (const BtreeCell& cell : page->cells) {
      std::optional<StoredRow> row = pages_.read_row(btree, cell);
      if (!row) tree::throw_damaged("a row that was read a moment ago cannot be read any more");
      rows.push_back({.cell_body = {cell.body.begin(), cell.body.end()},
                      .row = std::move(*row),
                      .overflow = cell.overflow});
    }
    pointers_[leaf] = {};
    return rows;
  }

  // Without rowids, exactly one row must lie between any two leaves. A surplus row is set aside,
  // and where a row is missing, the second leaf is taken apart to supply it.
  std::vector<LevelItem> line_up_leaves(Btree btree) {
    std::vector<LevelItem> level;
    std::optional<Fragment> divider;
    const auto offer_divider = [&](Fragment row) {
      if (level.empty() || divider) return loosen(btree, std::move(row));
      divider = std::move(row);
    };
    for (Fragment& fragment : survey_.btrees[btree].fragments) {
      if (has_rowids(btree)) {
        level.push_back({fragment.leaf, encode_varint(fragment.last_rowid)});
      } else if (fragment.leaf == 0) {
        offer_divider(std::move(fragment));
      } else if (!level.empty() && !divider) {
        for (Fragment& row : take_apart(btree, fragment.leaf)) offer_divider(std::move(row));
      } else {
        if (divider) level.back() = {level.back().page, divider->cell_body, divider->overflow};
        divider.reset();
        level.push_back({fragment.leaf});
      }
    }
    if (divider) loosen(btree, std::move(*divider));
    if (level.size() != 1) return level;
    // A single leaf would have to move to the root's page.
    for (Fragment& row : take_apart(btree, level.front().page)) loosen(btree, std::move(row));
    return {};
  }

  void keep_pages_in_use() {
    for (PageNumber number = 1; number <= last_page(); ++number) {
      if (pointers_[number].role == PageRole::kNone) continue;
      const store::Address address = pages_.address_of(number);
      if (address.segment != 0 && !pages_.has_failed(address)) {
        file_.map().set(number - 1, address);
        continue;
      }
      tree::Page second_copy;
      if (!pages_.read(number, second_copy)) {
        tree::throw_damaged("a second copy that was read a moment ago cannot be read any more");
      }
      write(number, second_copy);
    }
  }

  void build_branches(Btree btree, std::vector<LevelItem> level) {
    if (level.empty()) {
      return write(root_page_of(btree),
                   encode_btree_page({.leaf = true, .has_rowids = has_rowids(btree)}));
    }
    while (level.size() > 1) {
      std::vector<LevelItem> above;
      for (std::span<LevelItem> rest = level; !rest.empty();) {
        const std::span<LevelItem> children = rest.first(children_that_fit(rest));
        const PageNumber number =
            children.size() == level.size() ? root_page_of(btree) : allocate();
        write_branch(btree, number, children);
        above.push_back({number, children.back().divider, children.back().divider_overflow});
        rest = rest.subspan(children.size());
      }
      level = std::move(above);
    }
  }

  static std::size_t children_that_fit(std::span<const LevelItem> items) {
    std::size_t count = 1;
    for (std::size_t bytes = 0; count < items.size(); ++count) {
      bytes += branch_cell_bytes(items[count - 1].divider);
      if (bytes > kBranchRoomBytes) break;
    }
    // Every branch needs two children.
    return count + 1 == items.size() ? count - 1 : count;
  }

  void write_branch(Btree btree, PageNumber number, std::span<const LevelItem> children) {
    BtreePage branch{.has_rowids = has_rowids(btree), .last_child = children.back().page};
    for (const LevelItem& child : children) {
      pointers_[child.page] = {PageRole::kBranchOrLeaf, number};
      if (&child == &children.back()) break;
      branch.cells.push_back({.child = child.page, .body = child.divider});
      if (child.divider_overflow != 0) pointers_[child.divider_overflow].parent = number;
    }
    write(number, encode_btree_page(branch));
  }

  // A free page other than a trunk gets no address, so its old bytes are never needed again.
  void write_free_list() {
    std::vector<PageNumber> unused;
    for (PageNumber number = 1; number <= last_page(); ++number) {
      if (!is_unused(number)) continue;
      unused.push_back(number);
      pointers_[number] = {PageRole::kFree};
    }
    PageNumber next_trunk = 0;
    for (std::span<const PageNumber> rest = unused; !rest.empty();) {
      const auto listed = rest.subspan(1, std::min(rest.size() - 1, kPagesPerTrunk));
      tree::Page trunk{};
      store_word(trunk, 0, next_trunk);
      store_word(trunk, kPageNumberBytes, static_cast<std::uint32_t>(listed.size()));
      for (std::size_t slot = 0; slot < listed.size(); ++slot) {
        store_word(trunk, kTrunkHeaderBytes + slot * kPageNumberBytes, listed[slot]);
      }
      next_trunk = rest.front();
      write(next_trunk, trunk);
      rest = rest.subspan(1 + listed.size());
    }
    tree::Page header{};
    store_word(header, kPageCountOffset, last_page());
    store_word(header, kFirstTrunkOffset, next_trunk);
    store_word(header, kFreeCountOffset, static_cast<std::uint32_t>(unused.size()));
    write(kSchemaPage, header);
  }

  void write_pointer_map() {
    std::map<PageNumber, tree::Page> map_pages;
    for (PageNumber number = 1; number <= last_page(); ++number) {
      if (!has_pointer(number)) continue;
      store_pointer(map_pages[pointer_page_of(number)], number, pointers_[number]);
    }
    for (const auto& [number, page] : map_pages) write(number, page);
  }

  CommitPages& pages_;
  PageSurvey& survey_;
  std::vector<PagePointer>& pointers_;
  tree::PageFile& file_;
  PageNumber next_unused_ = 1;
};

}  // namespace

void rebuild_pages(CommitPages& pages, PageSurvey& survey, tree::PageFile& file) {
  PageRebuilder(pages, survey, file).run();
}

}  // namespace regenfs::salvage
