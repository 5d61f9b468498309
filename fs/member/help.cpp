// A helper's step in a repair: read some symbols, check them, and send them or a mix of them.
#include <regenfs/codec.h>

#include <utility>

#include "fs/member/member.h"
#include "fs/member/shard_window.h"
#include "fs/member/symbol_pages.h"

namespace regenfs::member {
namespace {

class Helper {
 public:
  Helper(ShardReader read, const HelpRequest& request, IoCounts& counts)
      : request_(request), window_(std::move(read), counts) {
    if (!request.coefficients.empty()) {
      mix_ = codec::Plan::from_matrix(request.coefficients, static_cast<int>(request.reads.size()));
    }
  }

  bool help(std::size_t frame, ByteSpan out) {
    const PartShape& shape = request_.frames[frame];
    if (!mix_ && shape.symbol_bytes % kBlockBytes == 0) return transfer(shape, out);
    const std::uint8_t* body = request_.unchecked ? pages_.read(frame)
                               : is_small(shape)  ? read_small_part(frame)
                                                  : read_wanted_blocks(shape);
    if (body == nullptr) return false;
    const std::size_t symbol_bytes = shape.symbol_bytes;
    std::vector<const std::uint8_t*> inputs;
    for (const int index : request_.reads) inputs.push_back(body + index * symbol_bytes);
    std::vector<std::uint8_t*> outputs;
    for (int i = 0; i < request_.sends; ++i) outputs.push_back(&out[i * symbol_bytes]);
    if (mix_) {
      mix_->run(inputs, outputs, symbol_bytes);
    } else {
      for (std::size_t i = 0; i < inputs.size(); ++i) {
        std::copy_n(inputs[i], symbol_bytes, outputs[i]);
      }
    }
    return true;
  }

 private:
  struct Run {
    std::size_t from = 0;  // In the body. A run that is checked starts at a block's start.
    std::size_t to = 0;

    std::size_t first_block() const { return from / kBlockBytes; }
  };

  static bool is_small(const PartShape& shape) {
    return shape.part_bytes() <= ShardWindow::kSmallPartBytes;
  }

  // The blocks that hold the symbols to read.
  std::vector<Run> runs(const PartShape& shape) const {
    const std::size_t block = kBlockBytes;
    std::vector<Run> runs;
    for (const std::size_t index : request_.reads) {
      const std::size_t from = index * shape.symbol_bytes / block * block;
      const std::size_t to =
          std::min(shape.body_bytes(), round_up((index + 1) * shape.symbol_bytes, block));
      if (!runs.empty() && from <= runs.back().to) {
        runs.back().to = to;
      } else {
        runs.push_back({from, to});
      }
    }
    return runs;
  }

  // Reads and checks each run at the place that `place` gives for it.
  template <typename Place>
  bool read_runs(const PartShape& shape, Place place) {
    const std::vector<Run> wanted = runs(shape);
    if (request_.unchecked) {
      return std::ranges::all_of(wanted, [&](const Run& run) {
        const ByteSpan bytes(place(run), run.to - run.from);
        return window_.read(shape.body_offset() + run.from, bytes) == bytes.size();
      });
    }
    const std::size_t first = wanted.front().first_block();
    table_.resize((round_up(wanted.back().to, kBlockBytes) / kBlockBytes - first) * kChecksumBytes);
    if (window_.read(shape.table_offset() + first * kChecksumBytes, table_) != table_.size()) {
      return false;
    }
    return std::ranges::all_of(wanted, [&](const Run& run) {
      const ByteSpan bytes(place(run), run.to - run.from);
      return window_.read(shape.body_offset() + run.from, bytes) == bytes.size() &&
             shape.check_blocks(request_.slot, run.first_block(), bytes,
                                &table_[(run.first_block() - first) * kChecksumBytes]);
    });
  }

  bool transfer(const PartShape& shape, ByteSpan out) {
    std::uint8_t* next = out.data();
    return read_runs(shape,
                     [&](const Run& run) { return std::exchange(next, next + run.to - run.from); });
  }

  const std::uint8_t* read_wanted_blocks(const PartShape& shape) {
    body_.ensure(shape.body_bytes());
    const bool intact = read_runs(shape, [&](const Run& run) { return body_.data() + run.from; });
    return intact ? body_.data() : nullptr;
  }

  const std::uint8_t* read_small_part(std::size_t frame) {
    const PartShape& shape = request_.frames[frame];
    std::uint64_t ahead_to = shape.end_offset();
    if (!window_.holds(shape.offset, shape.part_bytes())) {
      for (const PartShape& later : std::span(request_.frames).subspan(frame + 1)) {
        if (later.offset != ahead_to || !is_small(later)) break;
        ahead_to = later.end_offset();
      }
    }
    const ByteView part = window_.get(shape.offset, shape.part_bytes(), ahead_to);
    if (part.size() != shape.part_bytes()) return nullptr;
    const ByteView body = part.subspan(shape.body_offset() - shape.offset);
    const bool intact = std::ranges::all_of(runs(shape), [&](const Run& run) {
      return shape.check_blocks(request_.slot, run.first_block(),
                                body.subspan(run.from, run.to - run.from),
                                &part[shape.header_bytes() + run.first_block() * kChecksumBytes]);
    });
    return intact ? body.data() : nullptr;
  }

  const HelpRequest& request_;
  ShardWindow window_;
  SymbolPages pages_{request_, window_};
  std::shared_ptr<const codec::Plan> mix_;
  Bytes table_;
  Buffer body_;
};

}  // namespace

bool HelpRequest::valid() const {
  if (reads.empty() || reads.front() < 0 || sends < 1 || slot < 0 ||
      std::ranges::adjacent_find(reads, std::greater_equal{}) != reads.end()) {
    return false;
  }
  const auto rows = static_cast<std::size_t>(sends);
  if (rows > reads.size()) return false;
  if (coefficients.empty() ? rows != reads.size() : coefficients.size() != rows * reads.size()) {
    return false;
  }
  std::uint64_t end = 0;
  for (const PartShape& shape : frames) {
    if (!shape.valid() || shape.offset < end || slot >= static_cast<int>(shape.n) ||
        reads.back() >= static_cast<int>(shape.alpha)) {
      return false;
    }
    end = shape.end_offset();
  }
  return reply_bytes() <= kMaxFrameBytes;
}

std::size_t HelpRequest::reply_bytes() const {
  std::size_t bytes = 0;
  for (const PartShape& shape : frames) bytes += std::size_t{shape.symbol_bytes} * sends;
  return bytes;
}

HelpReply Member::help(const HelpRequest& request, ByteSpan out) {
  return help_through(
      [&](std::uint64_t offset, ByteSpan bytes) { return read(request.shard, offset, bytes); },
      request, out);
}

HelpReply help_through(ShardReader read, const HelpRequest& request, ByteSpan out) {
  if (!request.valid() || out.size() != request.reply_bytes()) {
    throw MemberError(MemberError::Kind::kIo, "the request for help is malformed");
  }
  HelpReply reply;
  Helper helper(std::move(read), request, reply.counts);
  for (std::size_t frame = 0; frame < request.frames.size(); ++frame) {
    const ByteSpan symbols =
        out.first(std::size_t{request.frames[frame].symbol_bytes} * request.sends);
    reply.intact.push_back(helper.help(frame, symbols));
    if (reply.intact.back()) {
      reply.counts.sent_bytes += symbols.size();
    } else {
      std::ranges::fill(symbols, 0);
    }
    out = out.subspan(symbols.size());
  }
  return reply;
}

}  // namespace regenfs::member
