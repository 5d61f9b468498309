#include "fs/store/write/frame_encoder.h"

#include "fs/util/all_cores.h"

namespace regenfs::store {
namespace {

using member::kBlockBytes;

// Columns are encoded and summed this many bytes at a time, while they are in the cache.
constexpr std::size_t kTileBytes = std::size_t{640} << 10;
// Less than this is not worth waking another core for.
constexpr std::size_t kTilesPerTask = 2;

// The M data symbols, one after another.
std::shared_ptr<Buffer> lay_out_data(const Cipher& cipher, const member::PartHeader& header,
                                     std::size_t data_bytes,
                                     const std::shared_ptr<Buffer>& appended,
                                     std::size_t appended_bytes, ByteView record,
                                     BufferPool& pool) {
  std::shared_ptr<Buffer> data = appended;
  if (cipher.encrypted()) {
    data = pool.take(data_bytes);
    cipher.encrypt(header, appended->span(0, appended_bytes), data->data());
  } else if (appended->size() < data_bytes) {
    data = pool.take(data_bytes);
    std::copy_n(appended->data(), appended_bytes, data->data());
  }
  std::fill(std::ranges::copy(record, data->data() + header.user_bytes).out,
            data->data() + data_bytes, 0);
  return data;
}

void run_plan(const codec::Plan& plan, const std::vector<std::uint8_t*>& symbols, std::size_t from,
              std::size_t bytes) {
  std::vector<const std::uint8_t*> inputs;
  inputs.reserve(plan.inputs().size());
  for (const int id : plan.inputs()) inputs.push_back(symbols[id] + from);
  std::vector<std::uint8_t*> outputs;
  outputs.reserve(plan.outputs().size());
  for (const int id : plan.outputs()) outputs.push_back(symbols[id] + from);
  plan.run(inputs, outputs, bytes);
}

// Symbols of whole blocks are summed and written from where they lie.
void encode_in_place(const codec::Code& code, std::size_t symbol_bytes,
                     std::shared_ptr<Buffer> data, BufferPool& pool, EncodedFrame& frame) {
  const std::shared_ptr<const codec::Plan> plan = code.encode_plan();
  const std::size_t alpha = code.alpha();
  std::shared_ptr<Buffer> parity = pool.take(plan->outputs().size() * symbol_bytes);
  std::vector<std::uint8_t*> symbols(alpha * code.n());
  for (std::size_t i = 0; i < plan->inputs().size(); ++i) {
    symbols[plan->inputs()[i]] = data->data() + i * symbol_bytes;
  }
  for (std::size_t i = 0; i < plan->outputs().size(); ++i) {
    symbols[plan->outputs()[i]] = parity->data() + i * symbol_bytes;
  }
  const std::size_t step =
      std::max<std::size_t>(1, kTileBytes / kBlockBytes / symbols.size()) * kBlockBytes;
  const std::size_t task_bytes = kTilesPerTask * step;
  run_on_all_cores((symbol_bytes + task_bytes - 1) / task_bytes, [&](std::size_t task) {
    const std::size_t end = std::min(symbol_bytes, (task + 1) * task_bytes);
    for (std::size_t from = task * task_bytes; from < end; from += step) {
      const std::size_t bytes = std::min(step, end - from);
      run_plan(*plan, symbols, from, bytes);
      for (std::size_t id = 0; id < symbols.size(); ++id) {
        frame.parts[id / alpha].sum(id % alpha * symbol_bytes + from, {symbols[id] + from, bytes});
      }
    }
  });
  for (std::size_t id = 0; id < symbols.size(); ++id) {
    frame.parts[id / alpha].add({symbols[id], symbol_bytes});
  }
  frame.buffers = {std::move(data), std::move(parity)};
}

// A block may span smaller symbols, so they are first copied into the bodies' order.
void encode_into_bodies(const codec::Code& code, std::size_t symbol_bytes, const Buffer& data,
                        BufferPool& pool, EncodedFrame& frame) {
  const std::size_t body_bytes = symbol_bytes * code.alpha();
  std::shared_ptr<Buffer> bodies = pool.take(body_bytes * code.n());
  std::vector<std::uint8_t*> symbols(static_cast<std::size_t>(code.alpha()) * code.n());
  for (std::size_t id = 0; id < symbols.size(); ++id) {
    symbols[id] = bodies->data() + id * symbol_bytes;
  }
  const std::uint8_t* next = data.data();
  for (const int id : code.data_ids()) {
    std::copy_n(next, symbol_bytes, symbols[id]);
    next += symbol_bytes;
  }
  run_plan(*code.encode_plan(), symbols, 0, symbol_bytes);
  for (std::size_t slot = 0; slot < frame.parts.size(); ++slot) {
    const ByteView body = bodies->span(slot * body_bytes, body_bytes);
    frame.parts[slot].sum(0, body);
    frame.parts[slot].add(body);
  }
  frame.buffers = {std::move(bodies)};
}

}  // namespace

EncodedFrame encode_frame(const codec::Code& code, const Cipher& cipher, member::PartHeader header,
                          const std::shared_ptr<Buffer>& appended, std::size_t appended_bytes,
                          ByteView record, BufferPool& pool) {
  header.digests.resize(code.n());
  const member::PartShape shape = header.shape();
  const std::size_t symbol_bytes = shape.symbol_bytes;
  std::shared_ptr<Buffer> data = lay_out_data(cipher, header, symbol_bytes * code.data_symbols(),
                                              appended, appended_bytes, record, pool);
  EncodedFrame frame;
  frame.parts.reserve(code.n());
  for (int slot = 0; slot < code.n(); ++slot) frame.parts.emplace_back(shape, slot);
  if (symbol_bytes % kBlockBytes == 0) {
    encode_in_place(code, symbol_bytes, std::move(data), pool, frame);
  } else {
    encode_into_bodies(code, symbol_bytes, *data, pool, frame);
  }
  for (int slot = 0; slot < code.n(); ++slot) header.digests[slot] = frame.parts[slot].digest();
  const Bytes encoded = header.encode();
  for (PartImage& part : frame.parts) part.set_header(encoded);
  return frame;
}

}  // namespace regenfs::store
