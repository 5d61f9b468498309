// The one executor: runs a program over column tiles small enough to stay in cache.
#pragma once

#include <map>
#include <vector>

#include "codec/src/executor/program.h"
#include "codec/src/field/kernel.h"
#include "regenfs/codec.h"

namespace regenfs::codec {

class TiledPlan final : public Plan {
 public:
  explicit TiledPlan(Program program, Kernel kernel = fastest_kernel());
  TiledPlan(const TiledPlan&) = delete;  // calls_ points into the other members.
  TiledPlan& operator=(const TiledPlan&) = delete;

  const std::vector<int>& inputs() const override { return inputs_; }
  const std::vector<int>& outputs() const override { return outputs_; }
  void run(std::span<const std::uint8_t* const> in, std::span<std::uint8_t* const> out,
           std::size_t bytes) const override;
  std::size_t operations() const override { return program_.term_count(); }
  Kernel kernel() const override { return kernel_; }
  std::shared_ptr<const Plan> with_kernel(Kernel kernel) const override;

  // About how much memory it holds.
  std::size_t footprint_bytes() const;

 private:
  Program program_;
  Kernel kernel_;
  std::vector<int> inputs_;
  std::vector<int> outputs_;
  std::vector<KernelCall> calls_;
  std::vector<std::uint32_t> slots_;
  std::map<std::pair<int, ElementRow>, Multiplier> multipliers_;  // By rows and coefficients.
  std::size_t temporaries_ = 0;
  std::size_t tile_bytes_ = 0;
};

}  // namespace regenfs::codec
