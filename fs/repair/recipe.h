// How to rebuild some slots of a frame from others with the least traffic.
#pragma once

#include <regenfs/codec.h>

#include <memory>
#include <string>
#include <vector>

#include "fs/repair/record.h"
#include "fs/store/format/layout.h"
#include "fs/store/maintenance.h"

namespace regenfs::repair {

using codec::NodeSet;

// One round of help, and the plan that turns it into whole parts.
struct Stage {
  struct Input {
    std::size_t helper = 0;  // An index of `helpers`.
    std::size_t symbol = 0;  // Among those that it sends.
  };

  std::vector<int> targets;  // Slots. The plan gives each one's alpha symbols in turn.
  std::vector<codec::HelperStep> helpers;
  std::shared_ptr<const codec::Plan> plan;
  std::vector<Input> inputs;  // For each input of the plan.
  Method method = Method::kRegenerate;
  std::string reason;                     // Why no cheaper method would do.
  std::shared_ptr<const Stage> fallback;  // Of a copy: for the frames that cannot be copied.
};

using Recipe = std::vector<std::shared_ptr<const Stage>>;

// Regenerates each target if all can be and that moves less than one decode for all of them. If
// `available` is not enough even to decode, the one stage has no plan. A bucket cannot compute, so
// all that it reads counts as moved.
Recipe make_recipe(const store::Stripe& stripe, NodeSet targets, NodeSet available);

// Copies a slot's parts from its member, for that member's successor. Its stage needs no plan.
Recipe make_copy_recipe(const store::Stripe& stripe, int slot, NodeSet available);

}  // namespace regenfs::repair
