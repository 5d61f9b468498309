// The quick way to make a pool's shards when each helper sends all that it has, as in a move or
// with Reed-Solomon. It reads the helpers' shards in long runs, headers included, so it needs no
// scan and no seek between frames.
//
// It handles only what goes well. At the first frame that it cannot read, or whose result differs
// from the header's digest, it stops and leaves the rest of the segment to Rebuild.
#pragma once

#include <deque>
#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "fs/repair/pacer.h"
#include "fs/repair/pool/shard_plan.h"
#include "fs/repair/recipe.h"
#include "fs/repair/target.h"
#include "fs/util/buffer.h"

namespace regenfs::repair {

class RunRebuild {
 public:
  // A seek adds a tenth to the time that a hard disk takes for such a run.
  static constexpr std::size_t kRunBytes = std::size_t{8} << 20;

  // `helpers` are member numbers; empty means any.
  RunRebuild(store::Maintenance& store, const ShardTask& task, std::vector<Target>& targets,
             const std::vector<int>& helpers, BufferPool& buffers);

  // Whether the task's shards can be made this way.
  bool applies() const { return stage_ != nullptr; }
  // Returns the offset up to which every target that has not failed is written. Tells `done` of
  // the bytes as they are rebuilt. Throws Pacer::Stopped.
  std::uint64_t run(Pacer& pacer, const std::function<void(std::uint64_t)>& done);

 private:
  // The same stretch of every helper's shard.
  struct Stretch {
    std::uint64_t from = 0;
    std::size_t bytes = 0;
    std::shared_ptr<Buffer> buffer;  // Each helper's bytes in turn.
    std::vector<member::Pending<store::MemberTraffic>> reads;
    bool whole = true;

    std::uint64_t to() const { return from + bytes; }
  };

  // Consecutive parts for each target.
  struct Output;

  struct Write {
    Target* target;
    member::Pending<std::uint64_t> bytes;
  };

  void ask_for_stretch(Pacer& pacer);
  void await(Stretch& stretch);
  // Each helper's bytes at `offset`, valid until the next call; none if any could not be read.
  std::vector<const std::uint8_t*> fetch(std::uint64_t offset, std::size_t bytes, Pacer& pacer);
  std::optional<member::PartHeader> header_at(std::uint64_t offset, Pacer& pacer);
  bool rebuild_frame(const member::PartHeader& header, Pacer& pacer);
  void book(HelperTraffic traffic);
  void write_output();
  void await_writes();

  store::Maintenance& store_;
  const store::SegmentRecord segment_;
  std::vector<Target*> targets_;  // In the order of their slots.
  BufferPool& buffers_;
  const store::StripeRef stripe_;
  std::shared_ptr<const Stage> stage_;

  std::deque<Stretch> stretches_;
  std::uint64_t asked_to_ = 0;
  Buffer joined_;  // For bytes that lie in more than one stretch.
  std::shared_ptr<Output> output_;
  std::vector<Write> writes_;
};

}  // namespace regenfs::repair
