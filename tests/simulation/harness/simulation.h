// One history of a volume: steps that are done to the real code and to a model of what it promised.
// A broken promise throws.
//
// To crash at an I/O, the history is copied there, and the copy crashes and recovers once the step
// is over. So a crash costs one recovery, not a replay.
//
// Invariants:
// - `states` starts at the last acknowledged state, and ends at the present one. After a crash the
//   volume must equal one of them.
// - A member without a trouble has been left alone since the store last called it up to date.
// - No more members have a trouble than the code tolerates, so all data must always be readable.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "tests/simulation/harness/pool.h"
#include "tests/simulation/harness/workload.h"

namespace regenfs::simulation {

struct Tally {
  std::uint64_t crashes = 0;
  std::uint64_t crashes_with_k_left = 0;  // With as many members lost as the code tolerates.
  std::uint64_t freed_segments = 0;
  std::uint64_t repacked_bytes = 0;
  std::uint64_t rebuilt_bytes = 0;
  std::uint64_t reshapes = 0;
  std::uint64_t protection_checks = 0;
  std::uint64_t snapshot_changes = 0;
  // Of pools.
  std::uint64_t spread_members = 0;
  std::uint64_t added_members = 0;
  std::uint64_t removed_members = 0;
  std::uint64_t moved_shards = 0;
  std::uint64_t refused_mounts = 0;  // With more members away than the code tolerates.
};

// Names the steps that led to it.
class BrokenPromise : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

class Simulation {
 public:
  // Creates the volume.
  Simulation(const PoolSetup& setup, std::uint64_t seed, Tally& tally);
  virtual ~Simulation() = default;

  // From now on, a copy crashes at one in so many changes to the disks; at none for 0.
  void crash_copies(std::uint64_t one_in);
  // Runs only one in so many of the copies. That changes neither the history nor those that do run.
  void thin_copies(std::uint64_t one_in) { thinning_ = one_in; }
  SeededRandom& random() { return random_; }
  SimulatedPool& pool() { return pool_; }

  // Steps of the volume's user.
  void change_files(std::uint64_t changes);
  void make_rare_change();
  void sync();
  void verify();
  void collect();
  void make_copies();
  void remount();
  // These do nothing while the volume may be read-only.
  void take_snapshot();
  void delete_snapshot();
  void roll_back();
  void receive_changes();

  // Steps of the world. The first two do nothing if the code could not take it.
  void lose_member();
  void damage_member();
  // Crashes this history itself within the next few changes of `steps`, or after them, so that the
  // code runs on into failing disks. Then recovers, perhaps with members lost.
  void crash_during(const std::function<void()>& steps);

  // Steps of the administrator. heal() leaves every member up to date.
  virtual void heal();
  void replace_member();
  // Moves a member that is up to date, while files change and perhaps another member is lost.
  void replace_live_member();
  virtual void begin_reshape(const std::string& spec);
  // Moves some data or, with `to_the_end`, finishes. Does nothing unless a reshape has begun.
  virtual void continue_reshape(bool to_the_end);

 protected:
  // From mild to bad.
  enum class Trouble {
    kAway,     // It may have missed writes. The store must know whether it did.
    kFaulty,   // Its calls may fail.
    kDamaged,  // Its bytes may be wrong, and only a scrub is sure to notice.
  };

  // How many members may be lost.
  struct Tolerance {
    std::size_t reading = 0;
    std::size_t writing = 0;
  };

  struct Model {
    std::vector<std::shared_ptr<const Files>> states;
    std::map<std::string, Trouble> troubles;  // By location.
    std::map<std::string, Disk::Image> backups;
    Tolerance tolerance;
    std::optional<store::ReshapeRequest> reshape;
    // Asking for the status can reveal a failed member before a write meets it. So half of the
    // histories do not ask while a member has a trouble.
    bool watches_troubled_members = false;
    int last_location = 0;
    std::string trace;
  };

  Simulation(const Simulation& original, std::uint64_t seed);
  virtual std::unique_ptr<Simulation> copy(std::uint64_t seed) const;

  // Runs `body`, and then the copies that crashed in it. False if it failed with good reason.
  bool step(const std::string& description, const std::function<void()>& body);
  bool excused(const store::StoreError& error);
  void note(const std::string& text);
  [[noreturn]] void fail(const std::string& what) const;
  void make_change(FileChange change);
  void acknowledge();
  void unmount();
  void change_snapshots(const std::string& description, Files after,
                        const std::function<void(volume::Volume&)>& apply);

  Simulation& crash_a_copy(const std::string& when);
  void run_as_crashed_copy();
  void end_process();
  virtual void lose_members_after_crash();
  virtual void recover();
  virtual void recover_from_any_members();
  void match_recovered_files();
  void check_metadata();
  // `recorded` tells that the labels were just written. Only then does the store's word count on a
  // member that was away.
  virtual void check_members(bool recorded);

  // Only a member with a trouble may lower the number of members that the volume can lose.
  void check_protection();
  // For the progress of a job: checks the protection, and lets the job go on.
  bool watch_job();

  Tolerance tolerance_of(const codec::Code& code) const;
  std::optional<std::string> pick_victim(Trouble trouble);
  virtual void add_trouble(const std::string& location, Trouble trouble);
  void take_away(const std::string& location);
  virtual void bring_all_back();
  void repair_members();
  void scrub();
  std::string new_location();

  Tally& tally_;
  SeededRandom random_;
  SimulatedPool pool_;
  Model model_;
  std::uint64_t thinning_ = 1;
  std::uint64_t copies_made_ = 0;
  bool crashing_copies_ = false;
  bool tests_stale_members_ = false;  // Of a copy.
  int depth_ = 0;                     // How many copies lie between this history and the first.
  std::vector<std::unique_ptr<Simulation>> crashed_copies_;
};

}  // namespace regenfs::simulation
