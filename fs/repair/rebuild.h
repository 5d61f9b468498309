// Goes through the segments in order, finds the frames that each target lacks, and has them
// rebuilt.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <tuple>

#include "fs/repair/batch_runner.h"
#include "fs/repair/header_walk.h"
#include "fs/repair/pacer.h"
#include "fs/store/maintenance.h"

namespace regenfs::repair {

class Rebuild {
 public:
  // Covers these segments, which end at `end`. `helpers` are member numbers; empty means any.
  // `share` is set in a pool, and must outlive this.
  Rebuild(store::Maintenance& store, std::vector<Target>& targets,
          const std::vector<store::SegmentRecord>& segments, store::Position end,
          std::vector<int> helpers, const PoolShare* share = nullptr);

  // Calls `between` after each batch, when it is safe to sync the targets. Returns false if the
  // pacer stopped the work.
  bool run(Pacer& pacer, const std::function<void()>& between);

  std::uint64_t total_bytes() const { return total_bytes_; }
  std::uint64_t done_bytes() const { return skipped_bytes_ + runner_.done_bytes(); }
  const std::vector<store::Piece>& lost() const { return runner_.lost(); }
  const std::set<store::SegmentId>& incomplete() const { return runner_.incomplete(); }

 private:
  // A segment in which some target may lack frames.
  struct Work {
    store::SegmentRecord segment;
    store::LayoutRef layout;
    std::map<int, std::uint64_t>
        from;  // By slot: the offset from which that target is not trusted.
    std::optional<store::SegmentScan> scan;
    std::unique_ptr<HeaderWalk> walk;

    NodeSet slots() const;
    std::uint64_t start() const;
    // What the walk and the scan have found so far, and the ranges that neither has covered.
    std::map<std::uint64_t, store::SegmentScan::Found> frames() const;
    std::vector<std::pair<std::uint64_t, std::uint64_t>> gaps() const;
  };

  // The slots that can help with a frame that the targets in `lacking` do not have.
  NodeSet available(const store::Stripe& stripe, NodeSet lacking) const;
  NodeSet unwanted(const store::Stripe& stripe) const;
  const Recipe& recipe(const store::Stripe& stripe, NodeSet lacking);
  Target* target_at(const store::Layout& layout, int slot) const;

  void begin_all(Pacer& pacer, const std::function<void()>& between);
  void start_scan(Work& work, const Pacer& pacer);
  std::optional<int> header_source(const store::Stripe& stripe, NodeSet lacking);
  void finish_scan(Work& work, Pacer& pacer);
  // Calls `asked` after each batch has begun, with the offset at which it ends.
  void rebuild(Work& work, Pacer& pacer, const std::function<void(std::uint64_t)>& asked);
  NodeSet lacking(const Work& work, const store::SegmentScan::Found& frame);
  void extend_incomplete();

  store::Maintenance& store_;
  std::vector<Target>& targets_;
  const store::Position end_;
  const std::vector<int> helpers_;
  const PoolShare* const share_;
  BatchRunner runner_;
  std::vector<Work> work_;
  std::map<std::tuple<std::uint32_t, NodeSet, NodeSet>, Recipe> recipes_;
  std::uint64_t total_bytes_ = 0;
  std::uint64_t skipped_bytes_ = 0;
};

}  // namespace regenfs::repair
