#include "tests/simulation/harness/salvage_trial.h"

#include <fmt/format.h>

#include <algorithm>
#include <optional>
#include <utility>

#include "fs/repair/scrub.h"
#include "fs/salvage/salvage.h"
#include "fs/tree/format.h"
#include "tests/simulation/harness/heavy_damage.h"
#include "tests/simulation/harness/loss_audit.h"
#include "tests/simulation/harness/simulation.h"

namespace regenfs::simulation {
namespace {

// No page has more rows than this, and each row concerns one file.
constexpr std::uint64_t kFilesPerPage = 300;

class SalvageTrial {
 public:
  SalvageTrial(const BuiltVolume& built, std::uint64_t seed, SalvageTally& tally)
      : built_(built), random_(seed), pool_(built.pool, random_.next()), tally_(tally) {}

  void run() {
    damage_ = damage_heavily(built_, pool_, random_);
    note_what_can_be_read();
    step("repair");
    repair();
    if (random_.one_in(4)) crash_in_salvage();
    step("salvage");
    salvage();
    step("scrub");
    pool_.open();
    require_health();
    step("compare");
    compare();
    step("delete what was hurt");
    delete_hurt_files();
  }

  std::string trace() const {
    constexpr std::size_t kReportBytes = 3000;
    return built_.description + damage_.description + trace_ + '\n' +
           encode_report(told_, kReportBytes);
  }

 private:
  void step(const std::string& name) { trace_ += "\n  " + name; }

  static void require(bool holds, const std::string& otherwise) {
    if (!holds) throw std::runtime_error(otherwise);
  }

  void note_what_can_be_read() {
    try {
      pool_.open(store::Access::kReadOnly);
      intact_before_ = intact_paths(*built_.states.back(), pool_.volume());
    } catch (const store::StoreError&) {
      step("it does not open");
    }
    pool_.abandon();
  }

  store::StoreOptions store_options() {
    store::StoreOptions options = pool_.options();
    options.on_event = [this](const store::Event& event) {
      if (event.message.find("the one before it is used") != std::string::npos)
        warned_of_torn_commit_ = true;
    };
    return options;
  }

  // The command may fail, since only a salvage gives anything up.
  void repair() {
    try {
      store::Store store(store_options());
      repair::repair(store, {});
      store.close();
    } catch (const store::StoreError& error) {
      step(error.what());
    }
  }

  void salvage(const salvage::SalvageProgressHandler& progress = {}) {
    store::StoreOptions for_salvage = store_options();
    for_salvage.salvage = true;
    store::Store store(for_salvage);
    if (!lost_pages_) count_lost_pages(store);
    salvage::SalvageOptions options{.force = true, .progress = progress};
    options.unlock = [&](salvage::KeyNeed) {
      if (pool_.key()) store.unlock(*pool_.key());
      return true;
    };
    options.warn = [&](const std::string& message) {
      if (!pool_.disks().crashed()) step("warning: " + message);
    };
    options.deliver = [&](const salvage::SalvageOutcome& outcome) {
      // A process that has crashed shows nothing.
      if (pool_.disks().crashed()) throw std::runtime_error("crashed");
      told_.merge(outcome.report);
    };
    options.clock = [] { return volume::Timestamp{}; };
    options.pending_setbacks = pending_setbacks_;
    options.keep_setbacks = [&](const salvage::SalvageReport& setbacks) {
      pending_setbacks_ = setbacks;
    };
    salvage::salvage(store, options);
    store.close();
  }

  void crash_in_salvage() {
    const std::uint64_t changes = random_.below(random_.one_in(2) ? 40 : 200);
    // Most changes belong to the repair, so the count often starts only at the work on the tree.
    bool counting = random_.one_in(3);
    step(fmt::format("salvage, with a crash {} changes after {}", changes,
                     counting ? "its start" : "it reads the tree"));
    if (counting) pool_.disks().crash_after(changes);
    try {
      salvage([&](const salvage::SalvageProgress& progress) {
        if (progress.stage == "read metadata" && !std::exchange(counting, true)) {
          pool_.disks().crash_after(changes);
        }
      });
    } catch (const std::exception&) {
      if (!pool_.disks().crashed()) throw;
    }
    if (pool_.disks().crashed()) ++tally_.crashes_in_salvage;
    if (random_.one_in(2)) {
      pool_.disks().cut_power();
    } else {
      pool_.disks().kill_process();
    }
  }

  void require_health() {
    const repair::ScrubOutcome scrubbed = repair::scrub(pool_.store(), {});
    require(scrubbed.finished && scrubbed.lost.empty(), "the scrub still finds lost data");
    const store::Status status = pool_.store().status();
    for (const store::MemberStatus& member : status.members) {
      require(member.state == store::MemberState::kOk, member.location + ": " + member.detail);
    }
    require(status.health == store::Health::kHealthy, "not healthy: " + status.problem);
    const std::vector<std::string> problems = pool_.volume().check();
    require(problems.empty(), problems.empty() ? "" : problems.front());
  }

  bool told_of(salvage::LossKind kind) const {
    return std::ranges::find(told_.losses, kind, &salvage::Loss::kind) != told_.losses.end();
  }

  void compare() {
    const bool rolled_back = told_of(salvage::LossKind::kRolledBack);
    require(!rolled_back || damage_.may_hit_last_commit,
            "it went back to an earlier commit, though the last was not hit");
    const bool may_seem_torn = built_.crashed && damage_.may_hit_last_commit;
    LossAudit audit = audit_losses(built_.tree, *built_.states.back(), pool_.volume(), told_);
    const bool is_last_state = audit.violation.empty();
    for (auto state = built_.states.rbegin(); !audit.violation.empty(); ++state) {
      require((rolled_back || may_seem_torn) && state != built_.states.rend(), audit.violation);
      LossAudit earlier = audit_losses(built_.tree, **state, pool_.volume(), told_);
      if (earlier.violation.empty()) audit = std::move(earlier);
    }
    if (!rolled_back && !may_seem_torn) require_proportion(audit);

    ++tally_.volumes;
    tally_.with_losses += told_.losses.empty() ? 0 : 1;
    tally_.with_lost_pages += *lost_pages_ > 0 ? 1 : 0;
    tally_.rolled_back += rolled_back ? 1 : 0;
    tally_.taken_for_torn += !is_last_state && !rolled_back ? 1 : 0;
    tally_.unnoticed += !is_last_state && !rolled_back && !warned_of_torn_commit_ ? 1 : 0;
    tally_.files += built_.states.back()->size();
    tally_.files_differing += audit.differing.size();
  }

  void require_proportion(const LossAudit& audit) {
    for (const std::string& path : intact_before_) {
      if (!audit.differing.contains(path) && !audit.named.contains(path)) continue;
      throw std::runtime_error(path + " is lost or reported, but was whole before the repair");
    }
    const std::uint64_t named_but_whole = std::ranges::count_if(
        audit.named, [&](const std::string& path) { return !audit.differing.contains(path); });
    tally_.files_named_but_whole += named_but_whole;
    require(named_but_whole <= *lost_pages_ * kFilesPerPage,
            fmt::format("{} whole files are reported for {} lost pages", named_but_whole,
                        *lost_pages_));
    require(*lost_pages_ > 0 || !told_of(salvage::LossKind::kEntriesLost),
            "a directory is reported, though no page is lost");
  }

  void delete_hurt_files() {
    volume::Volume& files = pool_.volume();
    for (const salvage::Loss& loss : told_.losses) {
      if (loss.kind != salvage::LossKind::kDataLost || !files.resolve(loss.path)) continue;
      files.unlink(inode_at(files, parent_of(loss.path)), name_of(loss.path));
    }
    files.sync();
  }

  // A page's copy does not count here, since the index that leads to it may be lost.
  void count_lost_pages(store::Store& store) {
    if (pool_.key()) store.unlock(*pool_.key());
    lost_pages_ = 0;
    for (const BuiltVolume::MetadataPlace& place : built_.metadata) {
      tree::Page page;
      if (!tree::unless_lost([&] { store.read(place.original, page); })) ++*lost_pages_;
    }
  }

  const BuiltVolume& built_;
  SeededRandom random_;
  SimulatedPool pool_;
  SalvageTally& tally_;
  HeavyDamage damage_;
  std::string trace_;
  std::set<std::string> intact_before_;
  bool warned_of_torn_commit_ = false;
  salvage::SalvageReport pending_setbacks_;  // The command keeps them in a file.
  salvage::SalvageReport told_;              // All that the user has been shown.
  std::optional<std::uint64_t> lost_pages_;
};

}  // namespace

void SalvageTrials::run(std::uint64_t seed) {
  if (!built_ || built_seed_ != seed / kTrialsPerVolume) {
    built_seed_ = seed / kTrialsPerVolume;
    built_.reset();
    built_ = std::make_unique<BuiltVolume>(built_seed_);
  }
  SalvageTrial trial(*built_, seed, tally_);
  try {
    trial.run();
  } catch (const std::exception& error) {
    throw BrokenPromise(fmt::format("salvage seed {}: {}{}", seed, trial.trace(), error.what()));
  }
}

}  // namespace regenfs::simulation
