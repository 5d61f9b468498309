#include "fs/store/read/frame_decoder.h"

namespace regenfs::store {
namespace {

using member::kBlockBytes;

constexpr std::size_t kMaxFetchBytes = std::size_t{8} << 20;
// When the damaged symbols cannot all be had, up to this many are tried one by one.
constexpr std::size_t kMaxSingleAttempts = 64;

// Ends a range of columns that starts at `from`, so that `symbols` of them fit in memory.
std::size_t tile_end(std::size_t from, std::size_t to, std::size_t symbols) {
  const std::size_t blocks = kMaxFetchBytes / kBlockBytes / std::max<std::size_t>(symbols, 1);
  return std::min(to, (from / kBlockBytes + std::max<std::size_t>(blocks, 1)) * kBlockBytes);
}

class FrameDecoder {
 public:
  FrameDecoder(const Sources& sources, const DecodeRequest& request)
      : sources_(sources),
        request_(request),
        frame_(*request.frame),
        shunned_(request.avoid),
        left_(request.late) {}

  std::vector<Slice> run() {
    for (std::size_t from = request_.from; from < request_.to;) {
      const ViewRef view = sources_.membership.view();
      const StripeRef held = view->stripe(frame_.header.layout, frame_.segment());
      const Stripe& stripe = *held;
      const codec::Code& code = frame_.code();
      const NodeSet sound = stripe.current & ~shunned_;
      const bool maintenance = request_.traffic != nullptr;
      Detour detour = maintenance ? Detour{.distant = stripe.distant} : sources_.detours.of(stripe);
      detour.late |= left_;
      auto plan = code.decode_plan(detour.best_of(sound, code), request_.ids);
      const int spare = plan && !maintenance ? detour.spare_in(sound, code) : 0;
      if (!plan) plan = code.decode_plan(stripe.present & ~shunned_, request_.ids);
      from = plan ? decode_tile(stripe, *plan, from, spare) : salvage_tile(stripe, from);
    }
    return std::move(holes_);
  }

 private:
  // A plan, and which of the request's symbols it gives. Without a plan they are lost.
  struct Way {
    std::shared_ptr<const codec::Plan> plan;
    std::vector<std::size_t> indexes;
  };

  std::uint8_t* out(std::size_t index, std::size_t from) const {
    return request_.outs[index] + (from - request_.from);
  }

  // Returns the offset up to which it has decoded. If an input is damaged or late it decodes
  // nothing, and notes that slot so that the next plan avoids it.
  std::size_t decode_tile(const Stripe& stripe, const codec::Plan& plan, std::size_t from,
                          int spare) {
    const std::size_t to = tile_end(from, request_.to, plan.inputs().size());
    std::vector<Slice> slices;
    for (const int id : plan.inputs()) slices.push_back({id, from, to});
    const SliceFetch fetch(sources_, stripe, request_.frame, slices, request_.traffic, spare);
    std::vector<const std::uint8_t*> inputs;
    NodeSet failed = 0;
    for (const Slice& slice : slices) {
      inputs.push_back(fetch.find(slice));
      if (inputs.back() == nullptr) failed |= only(frame_.slot_of(slice.id));
    }
    shunned_ |= failed & ~fetch.left();
    left_ |= fetch.left();
    if (failed != 0) return from;
    std::vector<std::uint8_t*> outputs;
    for (std::size_t i = 0; i < request_.ids.size(); ++i) outputs.push_back(out(i, from));
    plan.run(inputs, outputs, to - from);
    return to;
  }

  std::size_t salvage_tile(const Stripe& stripe, std::size_t from) {
    const int symbols = frame_.code().n() * frame_.code().alpha();
    const std::size_t to = tile_end(from, request_.to, symbols);
    std::vector<Slice> slices;
    for (int id = 0; id < symbols; ++id) {
      if (has(stripe.present, frame_.slot_of(id))) slices.push_back({id, from, to});
    }
    const SliceFetch fetch(sources_, stripe, request_.frame, slices, request_.traffic, 0, true);
    while (from < to) {
      const std::size_t end = std::min(to, next_block_edge(from));
      std::vector<const std::uint8_t*> found(symbols);
      for (const Slice& slice : slices) found[slice.id] = fetch.find({slice.id, from, end});
      salvage_columns(found, from, end);
      from = end;
    }
    return to;
  }

  // The next column at which any symbol of a part enters another block. Up to there, each symbol is
  // either intact or not, even in a small frame, whose symbols do not start on blocks.
  std::size_t next_block_edge(std::size_t column) const {
    std::size_t columns = kBlockBytes;
    for (int index = 0; index < frame_.code().alpha(); ++index) {
      const std::size_t place = index * std::size_t{frame_.shape.symbol_bytes} + column;
      columns = std::min(columns, kBlockBytes - place % kBlockBytes);
    }
    return column + columns;
  }

  void salvage_columns(const std::vector<const std::uint8_t*>& found, std::size_t from,
                       std::size_t to) {
    std::vector<bool> intact;
    for (const std::uint8_t* bytes : found) intact.push_back(bytes != nullptr);
    if (intact != intact_) plan_ways(std::move(intact));
    for (std::size_t i = 0; i < request_.ids.size(); ++i) {
      if (const std::uint8_t* bytes = found[request_.ids[i]]) {
        std::copy_n(bytes, to - from, out(i, from));
      }
    }
    for (const Way& way : ways_) {
      if (!way.plan) {
        for (const std::size_t i : way.indexes) holes_.push_back({request_.ids[i], from, to});
        continue;
      }
      std::vector<const std::uint8_t*> inputs;
      for (const int id : way.plan->inputs()) inputs.push_back(found[id]);
      std::vector<std::uint8_t*> outputs;
      for (const std::size_t i : way.indexes) outputs.push_back(out(i, from));
      way.plan->run(inputs, outputs, to - from);
    }
  }

  void plan_ways(std::vector<bool> intact) {
    intact_ = std::move(intact);
    ways_.clear();
    Way all;
    std::vector<int> damaged;
    for (std::size_t i = 0; i < request_.ids.size(); ++i) {
      if (intact_[request_.ids[i]]) continue;
      all.indexes.push_back(i);
      damaged.push_back(request_.ids[i]);
    }
    if (damaged.empty()) return;
    all.plan = frame_.code().salvage_plan(intact_, damaged);
    if (all.plan || damaged.size() == 1 || damaged.size() > kMaxSingleAttempts) {
      ways_.push_back(std::move(all));
      return;
    }
    for (const std::size_t i : all.indexes) {
      ways_.push_back({frame_.code().salvage_plan(intact_, {&request_.ids[i], 1}), {i}});
    }
  }

  const Sources& sources_;
  const DecodeRequest& request_;
  const Frame& frame_;
  NodeSet shunned_;
  NodeSet left_;
  std::vector<bool> intact_;  // What ways_ was planned for.
  std::vector<Way> ways_;
  std::vector<Slice> holes_;
};

}  // namespace

DecodeRequest DecodeRequest::whole(const FrameRef& frame, std::vector<int> ids, std::uint8_t* out) {
  DecodeRequest request{.frame = frame, .ids = std::move(ids), .to = frame->shape.symbol_bytes};
  for (std::size_t i = 0; i < request.ids.size(); ++i) request.outs.push_back(out + i * request.to);
  return request;
}

std::vector<Slice> decode(const Sources& sources, const DecodeRequest& request) {
  return FrameDecoder(sources, request).run();
}

}  // namespace regenfs::store
