#include "fs/repair/pool/run_rebuild.h"

#include <algorithm>
#include <utility>

#include "fs/store/format/part_image.h"

namespace regenfs::repair {
namespace {

using member::PartHeader;

// Of all helpers together.
constexpr std::size_t kMaxStretchBytes = std::size_t{128} << 20;

bool sends_whole_parts(const Recipe& recipe, const codec::Code& code) {
  const Stage& stage = *recipe.front();
  return recipe.size() == 1 && (stage.plan || stage.method == Method::kCopy) &&
         std::ranges::all_of(stage.helpers, [&](const codec::HelperStep& step) {
           return step.sends == code.alpha() && step.coefficients.empty();
         });
}

// The slots that these members have. No members stand for all.
NodeSet slots_of(const store::Stripe& stripe, const std::vector<int>& members) {
  NodeSet slots = 0;
  for (const int slot : store::each(stripe.current)) {
    if (members.empty() || std::ranges::count(members, stripe.handles[slot].number) > 0) {
      slots |= store::only(slot);
    }
  }
  return slots;
}

}  // namespace

struct RunRebuild::Output {
  std::uint64_t from = 0;
  std::shared_ptr<Buffer> bodies;
  std::size_t used_bytes = 0;
  std::vector<std::vector<store::PartImage>> parts;
};

RunRebuild::RunRebuild(store::Maintenance& store, const ShardTask& task,
                       std::vector<Target>& targets, const std::vector<int>& helpers,
                       BufferPool& buffers)
    : store_(store),
      segment_(task.segment),
      buffers_(buffers),
      stripe_(store.view()->stripe(segment_.layout, segment_.id)) {
  if (std::ranges::any_of(targets, &Target::failed)) return;
  NodeSet lacking = 0;
  for (Target& target : targets) {
    targets_.push_back(&target);
    lacking |= store::only(target.slot.value());
  }
  std::ranges::sort(targets_, {}, &Target::slot);

  const NodeSet available = slots_of(*stripe_, helpers) & ~lacking;
  const bool copies = task.source && helpers.empty() && (stripe_->current & lacking) != 0;
  const Recipe recipe = copies ? make_copy_recipe(*stripe_, store::each(lacking).front(), available)
                               : make_recipe(*stripe_, lacking, available);
  if (!sends_whole_parts(recipe, stripe_->code())) return;
  stage_ = recipe.front();

  // Where more members could help than are needed, the plan has chosen the least busy.
  const NodeSet planned = available & slots_of(*stripe_, task.helpers);
  if (copies || planned == available) return;
  const Recipe lighter = make_recipe(*stripe_, lacking, planned);
  if (sends_whole_parts(lighter, stripe_->code()) && lighter.front()->method == stage_->method &&
      lighter.front()->inputs.size() == stage_->inputs.size()) {
    stage_ = lighter.front();
  }
}

std::uint64_t RunRebuild::run(Pacer& pacer, const std::function<void(std::uint64_t)>& done) {
  std::uint64_t offset = 0;
  const auto finish = [this] {
    for (Stretch& stretch : stretches_) await(stretch);
    stretches_.clear();
    await_writes();
  };
  try {
    while (offset < segment_.shard_bytes && !std::ranges::all_of(targets_, &Target::failed)) {
      const std::optional<PartHeader> header = header_at(offset, pacer);
      if (!header || !rebuild_frame(*header, pacer)) break;
      done(header->shape().part_bytes() * targets_.size());
      offset = header->shape().end_offset();
    }
  } catch (const Pacer::Stopped&) {
    finish();
    throw;
  }
  write_output();
  finish();
  return offset;
}

void RunRebuild::ask_for_stretch(Pacer& pacer) {
  const std::size_t helpers = stage_->helpers.size();
  const std::uint64_t longest =
      std::min<std::uint64_t>({kRunBytes, kMaxStretchBytes / helpers, pacer.stride_bytes(helpers)});
  // Equal stretches leave no short one for the end.
  const std::uint64_t left = segment_.shard_bytes - asked_to_;
  const std::uint64_t count = std::max<std::uint64_t>(1, (left + longest / 2) / longest);
  const std::size_t bytes = std::min(left, round_up(left / count, member::kPageBytes));
  pacer.spend(bytes * helpers);

  Stretch& stretch =
      stretches_.emplace_back(Stretch{asked_to_, bytes, buffers_.take(bytes * helpers)});
  asked_to_ += bytes;
  for (const codec::HelperStep& step : stage_->helpers) {
    stretch.reads.push_back(store::Maintenance::start_read(
        stripe_->handles[step.node], {segment_.id, stretch.from},
        stretch.buffer->span(stretch.reads.size() * bytes, bytes), stretch.buffer));
  }
}

void RunRebuild::await(Stretch& stretch) {
  for (std::size_t i = 0; i < stretch.reads.size(); ++i) {
    const store::MemberHandle& handle = stripe_->handles[stage_->helpers[i].node];
    const store::MemberTraffic read = store_.wait_or_drop(handle, stretch.reads[i].ticket)
                                          ? *stretch.reads[i].value
                                          : store::MemberTraffic{.fault = store::Fault::kAbsent};
    book(traffic_of(handle.number, read.counts));
    if (read.fault != store::Fault::kNone) stretch.whole = false;
  }
  stretch.reads.clear();
}

std::vector<const std::uint8_t*> RunRebuild::fetch(std::uint64_t offset, std::size_t bytes,
                                                   Pacer& pacer) {
  const std::uint64_t end = offset + bytes;
  if (end > segment_.shard_bytes) return {};
  while (!stretches_.empty() && stretches_.front().to() <= offset) stretches_.pop_front();
  // With many helpers, the other tasks keep the disks busy, and reading ahead would only take
  // memory.
  const std::size_t helpers = stage_->helpers.size();
  const std::size_t depth = helpers <= 2 ? 2 : 1;
  while (asked_to_ < end || (asked_to_ < segment_.shard_bytes && stretches_.size() < depth)) {
    ask_for_stretch(pacer);
  }

  std::vector<const std::uint8_t*> found(helpers);
  for (Stretch& stretch : stretches_) {
    if (stretch.from >= end) break;
    await(stretch);
    if (!stretch.whole) return {};
    const std::uint64_t from = std::max(offset, stretch.from);
    const std::size_t length = std::min(end, stretch.to()) - from;
    if (length < bytes) joined_.ensure(bytes * helpers);
    for (std::size_t i = 0; i < helpers; ++i) {
      found[i] = stretch.buffer->data() + i * stretch.bytes + (from - stretch.from);
      if (length == bytes) continue;
      std::copy_n(found[i], length, joined_.data() + i * bytes + (from - offset));
      found[i] = joined_.data() + i * bytes;
    }
  }
  return found;
}

std::optional<PartHeader> RunRebuild::header_at(std::uint64_t offset, Pacer& pacer) {
  for (const std::uint8_t* page : fetch(offset, member::kPageBytes, pacer)) {
    std::optional<PartHeader> header = PartHeader::parse({page, member::kPageBytes});
    if (header && header->position == store::Position{segment_.id, offset} &&
        header->token == segment_.token && stripe_->layout->fits(*header)) {
      return header;
    }
  }
  return std::nullopt;
}

bool RunRebuild::rebuild_frame(const PartHeader& header, Pacer& pacer) {
  const member::PartShape shape = header.shape();
  const std::vector<const std::uint8_t*> parts = fetch(shape.offset, shape.part_bytes(), pacer);
  if (parts.empty()) return false;
  const std::size_t body_start = shape.body_offset() - shape.offset;
  const std::size_t bytes = shape.body_bytes() * targets_.size();
  if (output_ && output_->used_bytes + bytes > output_->bodies->size()) write_output();
  if (!output_) {
    const std::size_t run_bytes = std::min<std::uint64_t>(kRunBytes, segment_.shard_bytes);
    output_ = std::make_shared<Output>(
        Output{shape.offset, buffers_.take(std::max(bytes, run_bytes * targets_.size()))});
    output_->parts.resize(targets_.size());
  }

  std::uint8_t* bodies = output_->bodies->data() + output_->used_bytes;
  if (stage_->method == Method::kCopy) {
    std::copy_n(parts.front() + body_start, bytes, bodies);
  } else {
    std::vector<const std::uint8_t*> inputs;
    for (const auto& [helper, symbol] : stage_->inputs) {
      inputs.push_back(parts[helper] + body_start + symbol * shape.symbol_bytes);
    }
    std::vector<std::uint8_t*> outputs(stage_->plan->outputs().size());
    for (std::size_t i = 0; i < outputs.size(); ++i) outputs[i] = bodies + i * shape.symbol_bytes;
    stage_->plan->run(inputs, outputs, shape.symbol_bytes);
  }

  std::vector<store::PartImage> images;
  for (const int slot : stage_->targets) {
    const ByteView body(bodies + images.size() * shape.body_bytes(), shape.body_bytes());
    images.push_back(store::PartImage::around(header, slot, body));
    if (images.back().digest() != header.digests[slot]) return false;
  }
  output_->used_bytes += bytes;
  const codec::Code& code = stripe_->code();
  for (std::size_t i = 0; i < targets_.size(); ++i) {
    output_->parts[i].push_back(std::move(images[i]));
    targets_[i]->add_frame(code.spec(), shape,
                           (full_decode_bytes(code, header) + i) / targets_.size(), stage_->method,
                           stage_->reason);
  }
  for (const codec::HelperStep& step : stage_->helpers) {
    book({.member = stripe_->handles[step.node].number, .symbols = shape.alpha});
  }
  return true;
}

void RunRebuild::book(HelperTraffic traffic) {
  share_traffic(targets_, stripe_->code().spec(), traffic);
}

void RunRebuild::write_output() {
  const std::shared_ptr<const Output> output = std::exchange(output_, nullptr);
  if (!output || output->used_bytes == 0) return;
  await_writes();
  for (std::size_t i = 0; i < targets_.size(); ++i) {
    if (targets_[i]->failed()) continue;
    const auto pieces_of_output = [output, i] {
      std::vector<ByteView> pieces;
      for (const store::PartImage& part : output->parts[i]) part.append_to(pieces);
      return pieces;
    };
    writes_.push_back(
        {targets_[i],
         store_.start_write(targets_[i]->handle, {segment_.id, output->from}, pieces_of_output)});
  }
}

void RunRebuild::await_writes() {
  for (const auto& [target, bytes] : std::exchange(writes_, {})) {
    if (const auto error = store_.finish_write(target->handle, segment_.id, bytes.ticket)) {
      target->fail(error->what());
    } else {
      target->add_written(stripe_->code().spec(), *bytes.value);
    }
  }
}

}  // namespace regenfs::repair
