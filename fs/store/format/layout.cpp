#include "fs/store/format/layout.h"

#include <fmt/format.h>

namespace regenfs::store {
namespace {

// Hashes where the code puts its data, and all symbols of one fixed codeword. Two codes that would
// store different bytes get different digests.
Digest digest_of(const codec::Code& code) {
  constexpr std::size_t kSymbolBytes = 16;
  const std::shared_ptr<const codec::Plan> plan = code.encode_plan();
  Bytes word(kSymbolBytes * code.n() * code.alpha());
  ByteWriter out;
  std::vector<const std::uint8_t*> inputs;
  std::uint32_t state = 1;
  for (const int id : code.data_ids()) {
    out.u32(id);
    inputs.push_back(&word[id * kSymbolBytes]);
    for (std::size_t i = 0; i < kSymbolBytes; ++i) {
      state = state * 69069 + 1;
      word[id * kSymbolBytes + i] = state >> 24;
    }
  }
  std::vector<std::uint8_t*> outputs;
  for (const int id : plan->outputs()) outputs.push_back(&word[id * kSymbolBytes]);
  plan->run(inputs, outputs, kSymbolBytes);
  out.raw(word);
  return sha256(out.bytes());
}

}  // namespace

LayoutRef Layout::make(std::uint32_t id, std::shared_ptr<const codec::Code> code,
                       Placement placement) {
  const Digest digest = digest_of(*code);
  return std::make_shared<Layout>(Layout{id, std::move(code), digest, std::move(placement)});
}

LayoutRef Layout::load(const LayoutRecord& record) {
  std::shared_ptr<const codec::Code> code;
  try {
    code = codec::Code::from_definition(record.definition);
  } catch (const codec::CodeError& error) {
    throw StoreError(StoreError::Kind::kUnavailable,
                     fmt::format("this regenfs cannot build the volume's code ({}); install a "
                                 "later release",
                                 error.what()));
  }
  if ((!record.members.empty() && std::cmp_not_equal(code->n(), record.members.size())) ||
      digest_of(*code) != record.digest) {
    throw StoreError(StoreError::Kind::kUnavailable,
                     fmt::format("this regenfs builds {} differently from the one that wrote the "
                                 "volume, and would misread it; use that release",
                                 code->spec()));
  }
  return std::make_shared<Layout>(
      Layout{record.id, std::move(code), record.digest, Placement(record.members)});
}

LayoutRecord Layout::record() const {
  return {id, code->definition(), code_digest, placement.members()};
}

bool Layout::fits(const member::PartHeader& header) const {
  return header.layout == id && std::cmp_equal(header.digests.size(), code->n()) &&
         std::cmp_equal(header.alpha, code->alpha()) &&
         std::uint64_t{header.user_bytes} + header.record_bytes <=
             std::uint64_t{header.symbol_bytes} * code->data_symbols();
}

bool Layouts::include(int number) const {
  return std::ranges::any_of(
      list_, [number](const LayoutRef& layout) { return layout->placement.includes(number); });
}

std::vector<LayoutRecord> Layouts::records() const {
  std::vector<LayoutRecord> all;
  all.reserve(list_.size());
  for (const LayoutRef& layout : list_) all.push_back(layout->record());
  return all;
}

}  // namespace regenfs::store
