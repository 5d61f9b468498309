// One history of a pool, or of a volume that becomes one. It adds to Simulation's model the members
// that nothing depends on, and the changes of membership that a crash may have cut short.
//
// Invariants, beside those of Simulation:
// - An emptied member has no trouble, whatever happens to its disk, and so n - k others may be
// lost.
// - With no trouble and no write under way, a power cut leaves n intact slots of every segment.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <vector>

#include "fs/repair/pool_jobs.h"
#include "tests/simulation/harness/shard_survey.h"
#include "tests/simulation/harness/simulation.h"

namespace regenfs::simulation {

class PoolSimulation final : public Simulation {
 public:
  PoolSimulation(const PoolSetup& setup, std::uint64_t seed, Tally& tally);

  // From now on, members fail in the middle of some of the spreads, removals and balances.
  void disturb_jobs() { disturbs_jobs_ = true; }

  // Steps of the administrator. Each job runs beside the mount or, at times, without one and
  // without the key. One that the pool is too small for does nothing.
  void spread();
  void add_members(std::uint64_t count);
  // Takes a member that is away or emptied if `dead_one` and there is any, and otherwise any
  // member.
  void remove_some_member(bool dead_one);
  void remove_member(const std::string& location);
  void resume_removal() { finish_removing(Mount::kPerhapsLeave); }
  // Heals, wipes a member, and repairs it at a new place.
  void replace_dead_member();
  void balance();
  // Also brings emptied members back in, and finishes an add or a removal that was cut short.
  void heal() override;
  // Changes the code and the width, but not the members.
  void begin_reshape(const std::string& spec) override;
  void continue_reshape(bool to_the_end) override;

  // Steps of the world, for histories that aim at one state. They may go past the code's tolerance.
  void unplug(const std::string& location);
  void wipe(const std::string& location);
  void fail_next_sync(const std::string& location);
  void bring_all_back() override;
  void cut_power();
  void kill_process();
  using Simulation::fail;
  using Simulation::unmount;
  void recover() override;
  // The mount may be refused, and files may be unreadable, but it must never show an older state.
  // Returns whether the store opened. Leaves it closed, as by a power cut.
  bool mount_if_possible();
  // Crashes copies of this instant.
  void crash_copies_now(int count);

  // The shards of the segments that the open store has.
  ShardsBySegment live_shards();
  std::size_t emptied_members() const { return roster_.emptied.size(); }

 private:
  struct Roster {
    std::shared_ptr<const codec::Code> code;  // While a reshape is under way, the old one.
    std::map<std::string, Trouble> emptied;   // With the worst that has happened to each.
    // These three may or may not be members by now.
    std::set<std::string> returning;
    std::set<std::string> adding;
    std::set<std::string> leaving;
    // A member with a trouble may be back in, while slots that it left empty still are. Moving
    // other slots to it would make its loss count twice, so nothing is moved until the pool is
    // healed.
    bool half_repaired = false;
    bool scrub_is_due = false;
    bool awaits_commit = false;  // See allow_for_garbled_commit().
  };

  // Gives the problem that it met, if any.
  using Job = std::function<std::string(store::Store&, const repair::MoveOptions&)>;
  enum class Mount { kKeep, kPerhapsLeave };

  PoolSimulation(const PoolSimulation& original, std::uint64_t seed);
  std::unique_ptr<Simulation> copy(std::uint64_t seed) const override;

  void add_trouble(const std::string& location, Trouble trouble) override;
  void lose_members_after_crash() override;
  void recover_from_any_members() override;
  void check_members(bool recorded) override;
  void check_shards(store::Store& store);

  // False unless the job went through. Only `may_fail`, or a disk's fault, excuses a problem.
  bool run_job(const std::string& description, Mount mount, bool may_fail, const Job& job);
  std::string watch(store::Store& store, bool disturbed, const Job& job);
  void fail_a_member_in_a_job();
  void spread_with(Mount mount);
  void repair_all();
  void finish_adding(Mount mount);
  void finish_removing(Mount mount);
  void forget_member(const std::string& location);

  bool is_unsettled(const std::string& location) const;
  bool troubles_are_absences() const;
  // Those that are sure to vote.
  std::size_t voters() const;
  // The voters without a trouble.
  std::size_t well_members() const;
  std::size_t widest_code() const;
  void update_tolerance();
  // A pool whose last commit is garbled waits for a quorum of that commit's own members. If
  // `reason` says so, only as many members may be lost for writing as in a volume that is no pool.
  void allow_for_garbled_commit(const std::string& reason);

  Roster roster_;
  bool disturbs_jobs_ = false;
};

}  // namespace regenfs::simulation
