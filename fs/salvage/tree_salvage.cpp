#include "fs/salvage/tree_salvage.h"

#include <fmt/format.h>

#include <algorithm>

#include "fs/salvage/log/log_at_commit.h"
#include "fs/salvage/pages/page_rebuild.h"
#include "fs/salvage/pages/row_refill.h"
#include "fs/salvage/rows/mending.h"
#include "fs/volume/types.h"

namespace regenfs::salvage {
namespace {

// The commits that a rollback gives up may have used inode numbers past the limit that remains.
constexpr std::uint64_t kInodesSkippedAfterRollback = std::uint64_t{1} << 20;
constexpr std::uint64_t kLeastReportBytes = std::uint64_t{16} << 10;
constexpr std::uint64_t kFreeBytesPerReportByte = 8;

bool has_rollback(const SalvageReport& report) {
  return std::ranges::find(report.losses, LossKind::kRolledBack, &Loss::kind) !=
         report.losses.end();
}

bool is_usable(const store::EarlierCommit& commit) {
  try {
    if (!commit.root.empty()) tree::decode_root(commit.root);
    return true;
  } catch (const store::StoreError& error) {
    if (!tree::is_loss(error)) throw;
    return false;
  }
}

// The last commit or, if its root is lost, the latest that has one.
store::EarlierCommit choose_commit(store::Log& log, SalvageReport& report) {
  try {
    store::EarlierCommit last{log.root(), log.copy_index()};
    if (is_usable(last)) return last;
  } catch (const store::StoreError& error) {
    if (!tree::is_loss(error)) throw;
  }
  store::EarlierCommit chosen;
  log.visit_earlier_commits([&](const store::EarlierCommit& commit) {
    if (is_usable(commit)) chosen = commit;
    return chosen.root.empty();
  });
  report.merge(
      {{chosen.root.empty() ? "no commit has a root that can be read, so the volume is now empty"
                            : "the root of the last commit is lost, so an earlier commit is used"},
       {{"/", LossKind::kRolledBack}}});
  return chosen;
}

class TreeSalvager {
 public:
  TreeSalvager(store::Log& log, const TreeSalvageOptions& options)
      : options_(options), outcome_{.report = options.known}, lost_(log, options.lost), log_(log) {}

  TreeSalvageOutcome run() {
    outcome_.replacement.commit = choose_commit(log_, outcome_.report);
    view_.emplace(log_, outcome_.replacement.commit);
    // No tree was ever made, and none was lost.
    if (view_->commit().root.empty() && outcome_.report.empty()) return std::move(outcome_);
    open_pages();
    tree::Tree rebuilt(*view_, *file_, root_.inode_count);
    tree::Database& database = rebuilt.database();
    Mending mending{.log = log_,
                    .tree = rebuilt,
                    .database = database,
                    .survey = survey_,
                    .former = former_,
                    .lost = lost_,
                    .scrubbed = options_.scrubbed,
                    .now = options_.now,
                    .committed_inodes = root_.inode_count,
                    .next_inode = std::max(root_.inode_limit, volume::kRootInode + 1)};
    if (!options_.pieces_checked)
      mending.unpacked = [this](std::uint64_t bytes) { return show_unpacked(bytes); };
    if (has_rollback(outcome_.report)) mending.next_inode += kInodesSkippedAfterRollback;
    mend_history(mending, last_generation_);
    for (const auto step : {mend_inodes, mend_contents, mend_names, mend_segment_table}) {
      show_step();
      step(mending);
    }
    mend_accounts(mending);
    for (const InodeId file : options_.files_behind) mending.note(file, LossKind::kDataOlder);
    outcome_.report.merge({.losses = list_losses(mending)});
    outcome_.report.merge({.losses = list_snapshot_losses(mending)});
    database.commit();
    if (outcome_.report.empty() && file_->staged_bytes() == 0 &&
        database.number("SELECT count(*) FROM inode WHERE id < 1 << 62") == root_.inode_count) {
      return std::move(outcome_);
    }
    require_well_formed(database);
    if (options_.before_change) options_.before_change(outcome_.report);
    commit(mending);
    return std::move(outcome_);
  }

 private:
  // Each step reads most of the metadata once.
  void show_step() {
    constexpr std::uint64_t kSteps = 5;
    const std::uint64_t bytes = std::uint64_t{file_->page_count()} * tree::kPageBytes;
    if (options_.progress)
      options_.progress({"mend the tree", bytes * steps_shown_++ / kSteps, bytes});
  }

  bool show_unpacked(std::uint64_t bytes) {
    unpacked_bytes_ += bytes;
    if (options_.progress) {
      options_.progress(
          {"unpack", unpacked_bytes_, std::max(unpacked_bytes_, log_.space().used_bytes)});
    }
    return true;
  }

  // Leaves `file_` with well-formed B-trees, and indexes that agree with their tables.
  void open_pages() {
    FailedReads failed;
    CommitPages pages(log_, view_->commit(), failed);
    root_ = pages.root();
    if (tree::Page first; pages.read(kSchemaPage, first)) {
      last_generation_ =
          load_word(first, kApplicationIdOffset) & tree::SnapshotTable::kGenerationMask;
    }
    survey_ = survey_pages(pages, lost_, options_.progress);
    outcome_.lost_pages = view_->commit().root.empty() ? 0 : survey_.lost_pages;
    if (failed.empty() && survey_.lost_pages == 0 &&
        std::ranges::none_of(survey_.btrees, &BtreeRemains::damaged)) {
      file_.emplace(*view_, root_);
      return;
    }
    former_ = find_former_rows(log_, survey_, failed, options_.progress);
    // The page map is made anew. The second copies of the pages that stay in place remain valid.
    file_.emplace(*view_, tree::RootRecord{});
    rebuild_pages(pages, survey_, *file_);
    refill_rows(log_, survey_, *file_, options_.progress);
  }

  void require_well_formed(tree::Database& database) {
    show_step();
    tree::Rows rows = database.query("PRAGMA quick_check(1)");
    if (rows.next() && rows.blob(0) == "ok") return;
    throw store::StoreError(
        store::StoreError::Kind::kUnreadable,
        fmt::format("the salvaged metadata fails its check, so nothing was changed: {}",
                    rows.blob(0)));
  }

  void commit(Mending& mending) {
    void_quota_counts(mending);
    const std::uint64_t free_bytes = log_.space().free_bytes;
    const std::string report = encode_report(
        outcome_.report, std::max(kLeastReportBytes, free_bytes / kFreeBytesPerReportByte));
    if (const std::uint64_t needed = file_->staged_bytes() + report.size(); needed > free_bytes) {
      throw store::StoreError(
          store::StoreError::Kind::kNoSpace,
          fmt::format("the salvaged metadata needs {} KiB, and the members have room for {} KiB; "
                      "free some space on their filesystems, and run the salvage again",
                      needed >> 10, free_bytes >> 10));
    }
    if (mending.made_lost_extents) log_.use_writer_feature(store::kLostExtentsFeature);
    // The segment that is open may be one with losses.
    log_.end_segment();
    InodeId report_file = 0;
    if (!outcome_.report.empty()) {
      report_file = store_report(mending, report);
      mend_segment_table(mending);
    }
    mending.database.commit();
    tree::RootRecord root{
        .inode_limit = mending.next_inode,
        .inode_count = mending.database.number("SELECT count(*) FROM inode WHERE id < 1 << 62")};
    view_->set_copy_index(view_->copy_index());
    file_->save(root);
    view_->begin_commit(tree::encode_root(root), {});
    view_->finish_commit();
    outcome_.changed = true;
    outcome_.report_file = report_file;
    describe_replacement(mending);
  }

  void describe_replacement(const Mending& mending) {
    volume::TreeReplacement& replacement = outcome_.replacement;
    replacement.commit = view_->commit();
    for (const auto* entries : {&mending.added_entries, &mending.removed_entries}) {
      for (const tree::Entry& entry : *entries) {
        replacement.changed_names.emplace_back(entry.parent, entry.name);
      }
    }
    for (const auto& [id, losses] : mending.losses) {
      if (losses.contains(LossKind::kEntriesLost)) replacement.incomplete_directories.push_back(id);
    }
  }

  const TreeSalvageOptions& options_;
  TreeSalvageOutcome outcome_;
  LostPlaces lost_;
  store::Log& log_;
  tree::RootRecord root_;
  tree::Generation last_generation_ = 0;
  PageSurvey survey_;
  PerBtree<FormerRows> former_;
  std::uint64_t steps_shown_ = 0;
  std::uint64_t unpacked_bytes_ = 0;
  std::optional<LogAtCommit> view_;
  std::optional<tree::PageFile> file_;
};

}  // namespace

TreeSalvageOutcome salvage_tree(store::Log& log, const TreeSalvageOptions& options) {
  return TreeSalvager(log, options).run();
}

}  // namespace regenfs::salvage
