#include "fs/repair/recipe.h"

#include <fmt/format.h>

#include <map>

namespace regenfs::repair {
namespace {

using store::each;

std::shared_ptr<const Stage> regenerating(int target, const codec::Repair& repair,
                                          NodeSet distant) {
  Stage stage{.targets = {target}, .helpers = repair.helpers, .plan = repair.newcomer};
  for (std::size_t helper = 0; helper < stage.helpers.size(); ++helper) {
    const codec::HelperStep& step = stage.helpers[helper];
    if (store::has(distant, step.node) && std::ssize(step.reads) > step.sends) {
      stage.reason =
          "a bucket cannot compute, so all the symbols that this code mixes were downloaded";
    }
    for (int symbol = 0; symbol < stage.helpers[helper].sends; ++symbol) {
      stage.inputs.push_back({helper, static_cast<std::size_t>(symbol)});
    }
  }
  return std::make_shared<Stage>(std::move(stage));
}

std::size_t symbols_moved(const Stage& stage, NodeSet distant) {
  std::size_t symbols = 0;
  for (const codec::HelperStep& step : stage.helpers) {
    symbols += store::has(distant, step.node) ? step.reads.size() : step.sends;
  }
  return symbols;
}

Stage decoding(const codec::Code& code, NodeSet targets, NodeSet available) {
  Stage stage{.targets = each(targets), .method = Method::kDecode};
  std::vector<int> wanted;
  for (const int slot : stage.targets) {
    for (int index = 0; index < code.alpha(); ++index)
      wanted.push_back(slot * code.alpha() + index);
  }
  stage.plan = code.decode_plan(available, wanted);
  if (!stage.plan) return stage;
  std::map<int, Stage::Input> sent;
  for (const int id : stage.plan->inputs()) sent[id];
  for (auto& [id, input] : sent) {
    const int slot = id / code.alpha();
    if (stage.helpers.empty() || stage.helpers.back().node != slot) stage.helpers.push_back({slot});
    codec::HelperStep& helper = stage.helpers.back();
    input = {stage.helpers.size() - 1, helper.reads.size()};
    helper.reads.push_back(id % code.alpha());
    ++helper.sends;
  }
  for (const int id : stage.plan->inputs()) stage.inputs.push_back(sent[id]);
  return stage;
}

// The codec counts nodes from 1, which stops being the members' numbers after a reshape.
std::string explain(const store::Layout& layout, NodeSet available, const std::string& why_not) {
  const codec::Code& code = *layout.code;
  if (store::size_of(available) < code.d()) {
    return fmt::format("regenerating needs {} helpers, and only {} are available", code.d(),
                       store::size_of(available));
  }
  const std::vector<int>& placed = layout.placement.members();
  if (!placed.empty() && placed.back() == code.n()) return why_not;
  return "a member that must be among the helpers is not available";
}

}  // namespace

Recipe make_copy_recipe(const store::Stripe& stripe, int slot, NodeSet available) {
  const store::Layout& layout = *stripe.layout;
  Stage fallback = *make_recipe(stripe, store::only(slot), available).front();
  fallback.reason =
      fmt::format("member {} could not give some of its frames", stripe.handles[slot].number);

  Stage copy{.targets = {slot},
             .helpers = {{.node = slot}},
             .method = Method::kCopy,
             .fallback = std::make_shared<Stage>(std::move(fallback))};
  for (int index = 0; index < layout.code->alpha(); ++index) {
    copy.helpers[0].reads.push_back(index);
    copy.inputs.push_back({0, static_cast<std::size_t>(index)});
  }
  copy.helpers[0].sends = layout.code->alpha();
  return {std::make_shared<Stage>(std::move(copy))};
}

Recipe make_recipe(const store::Stripe& stripe, NodeSet targets, NodeSet available) {
  const store::Layout& layout = *stripe.layout;
  const codec::Code& code = *layout.code;
  Recipe recipe;
  std::size_t symbols = 0;
  std::string reason;
  for (const int target : each(targets)) {
    std::string why_not;
    const std::shared_ptr<const codec::Repair> repair =
        code.repair_plan(target, available, &why_not);
    if (!repair) {
      reason = explain(layout, available, why_not);
      break;
    }
    symbols += symbols_moved(*recipe.emplace_back(regenerating(target, *repair, stripe.distant)),
                             stripe.distant);
  }
  if (reason.empty() && recipe.size() == 1 && recipe.front()->reason.empty()) return recipe;
  const NodeSet near = available & ~stripe.distant;
  Stage stage = decoding(code, targets, store::size_of(near) >= code.k() ? near : available);
  if (reason.empty() && (!stage.plan || symbols <= stage.inputs.size())) return recipe;
  if (reason.empty() && recipe.size() == 1) {
    reason = "a bucket cannot compute, so with this code a decode moves less than regenerating";
  }
  stage.reason = !reason.empty() ? reason
                                 : fmt::format(
                                       "one decode for {} members moves less than "
                                       "regenerating each",
                                       stage.targets.size());
  return {std::make_shared<Stage>(std::move(stage))};
}

}  // namespace regenfs::repair
