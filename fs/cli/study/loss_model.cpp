// Members are rebuilt one after another, so the number that are missing when a rebuild begins is a
// Markov chain, which falls by at most 1 at a time. One rebuild is followed in small steps of its
// progress, because its speed and its risk change when a further member fails.
//
// Chances as small as 1e-100 matter here, so none is ever found by subtracting from 1.
#include "fs/cli/study/loss_model.h"

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "fs/cli/study/chances.h"

namespace regenfs::cli {
namespace {

constexpr int kRebuildSteps = 400;

// Where a stretch of time has led.
struct Prospect {
  std::vector<double> missing;  // The chance of each number of missing members, with no loss yet.
  LossChance lost;
  double seconds = 0;  // Its mean length.
};

// The way from some number of missing members to a smaller one.
struct Descent {
  LossChance lost;
  double survived = 1;
  double seconds = 0;

  void add(const Descent& other, double weight) {
    lost.by_failures += weight * other.lost.by_failures;
    lost.by_sectors += weight * other.lost.by_sectors;
    seconds += weight * other.seconds;
  }
};

// A stretch of time, for one number of missing members.
struct TimeStep {
  double seconds = 0;
  double unreadable = 0;         // The sectors that are expected to cost data in it.
  std::vector<double> failures;  // The chance of each number of further failures.
};

class LossModel {
 public:
  LossModel(const RebuildProfile& profile, const DiskRisks& risks)
      : profile_(profile),
        failures_per_second_(-std::log1p(-risks.yearly_failure_rate) / kSecondsPerYear),
        waiting_(profile.tolerance + 1),
        working_(profile.tolerance + 1) {
    for (int missing = 1; missing <= profile.tolerance; ++missing) {
      waiting_[missing] = time_step(missing, risks.repair_delay_seconds);
      const double decoded = 1 - share_of_segments(missing, 0);
      working_[missing] = time_step(
          missing, std::lerp(profile.rebuild_seconds, profile.decode_rebuild_seconds, decoded) /
                       kRebuildSteps);
    }
    working_.back().unreadable = share_of_segments(profile.tolerance, profile.tolerance - 1) *
                                 profile.unprotected_read_bytes * 8 * risks.unreadable_per_bit /
                                 kRebuildSteps;
  }

  LossChance in_a_year() const {
    std::vector<Descent> descents(profile_.tolerance + 1);
    for (int missing = profile_.tolerance; missing >= 1; --missing) {
      descents[missing] = descend(missing, descents);
    }
    const Descent& episode = descents[1];
    if (episode.lost.total() == 0) return {};
    const double cycle_seconds = 1 / (profile_.members * failures_per_second_) + episode.seconds;
    const double chance = -std::expm1(-episode.lost.total() * kSecondsPerYear / cycle_seconds);
    return {chance * (episode.lost.by_failures / episode.lost.total()),
            chance * (episode.lost.by_sectors / episode.lost.total())};
  }

 private:
  // Of the segments on the member that is being rebuilt: those on just `others` more missing ones.
  double share_of_segments(int missing, int others) const {
    return chance_of_overlap(profile_.members - 1, missing - 1, profile_.width - 1, others);
  }

  TimeStep time_step(int missing, double seconds) const {
    const int working = profile_.members - missing;
    // A step so long that enough members fail in it counts only until then.
    const double until_loss = (profile_.tolerance - missing + 1) / (working * failures_per_second_);
    TimeStep step{std::min(seconds, until_loss)};
    const double each = -std::expm1(-failures_per_second_ * seconds);
    for (int count = 0; count <= working; ++count) {
      step.failures.push_back(chance_of_hits(working, each, count));
    }
    return step;
  }

  void advance(Prospect& prospect, const std::vector<TimeStep>& steps) const {
    std::vector<double> next(prospect.missing.size());
    for (std::size_t missing = 1; missing < next.size(); ++missing) {
      const TimeStep& step = steps[missing];
      double chance = prospect.missing[missing];
      if (chance == 0) continue;
      prospect.seconds += chance * step.seconds;
      prospect.lost.by_sectors += chance * -std::expm1(-step.unreadable);
      chance *= std::exp(-step.unreadable);
      for (std::size_t count = 0; count < step.failures.size(); ++count) {
        (missing + count < next.size() ? next[missing + count] : prospect.lost.by_failures) +=
            chance * step.failures[count];
      }
    }
    prospect.missing = std::move(next);
  }

  // From `missing` members to one fewer. `descents` has the same for all higher numbers.
  Descent descend(int missing, const std::vector<Descent>& descents) const {
    Prospect rebuild{std::vector<double>(profile_.tolerance + 1)};
    rebuild.missing[missing] = 1;
    advance(rebuild, waiting_);
    for (int step = 0; step < kRebuildSteps; ++step) advance(rebuild, working_);

    // A rebuild during which others failed leaves as many missing as before, or more. If the
    // volume gets back to as many as before, it begins this attempt anew.
    Descent attempt{rebuild.lost, rebuild.missing[missing], rebuild.seconds};
    for (int at_end = missing + 1; at_end <= profile_.tolerance; ++at_end) {
      double chance = rebuild.missing[at_end];
      for (int level = at_end - 1; level > missing; --level) {
        attempt.add(descents[level], chance);
        chance *= descents[level].survived;
      }
    }
    const double decided = attempt.survived + attempt.lost.total();
    Descent whole{.survived = attempt.survived / decided};
    whole.add(attempt, 1 / decided);
    return whole;
  }

  RebuildProfile profile_;
  double failures_per_second_;
  // By the number of missing members.
  std::vector<TimeStep> waiting_;
  std::vector<TimeStep> working_;
};

}  // namespace

LossChance yearly_loss_chance(const RebuildProfile& profile, const DiskRisks& risks) {
  return LossModel(profile, risks).in_a_year();
}

}  // namespace regenfs::cli
