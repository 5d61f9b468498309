// The input is a mask of members, a frame's number, and then bytes that replace the start of that
// frame's part on those members: a header, whose checksum is mended, and perhaps more.
#include <isa-l/crc.h>

#include <algorithm>
#include <cstdlib>

#include "tests/fuzz/sample_volume.h"

namespace regenfs::fuzz {
namespace {

constexpr std::size_t kSlotCountOffset = 6;

Bytes sample_input(unsigned seed) {
  const std::size_t frame = seed / 8 % sample_volume().frames.size();
  Bytes input = sample_volume().frames[frame].encode();
  input.insert(input.begin(), {0xff, static_cast<std::uint8_t>(frame)});
  return input;
}

void mend_checksum(ByteSpan header) {
  if (header.size() < kSlotCountOffset + 2) return;
  const member::PartShape shape{.n = load_little_endian<std::uint16_t>(&header[kSlotCountOffset])};
  if (header.size() < shape.header_bytes()) return;
  const std::size_t summed_bytes = shape.header_bytes() - member::kChecksumBytes;
  store_little_endian(~crc32_iscsi(header.data(), static_cast<int>(summed_bytes), ~0U),
                      &header[summed_bytes]);
}

void fuzz_part(ByteView input) {
  if (input.size() < 2) return;
  Bytes bytes(input.begin() + 2, input.end());
  mend_checksum(bytes);
  const std::optional<member::PartHeader> header = member::PartHeader::parse(bytes);
  if (!header) return;
  const Bytes encoded = header->encode();
  if (!std::equal(encoded.begin(), encoded.end(), bytes.begin())) std::abort();

  const std::vector<member::PartHeader>& frames = sample_volume().frames;
  const member::Position place = frames[input[1] % frames.size()].position;
  bytes.resize(std::min(bytes.size(), member::kPageBytes));
  SimulatedPool pool(sample_volume().pool, 3);
  for (const int number : members_in(input[0])) {
    pool.disk(number).overwrite(place.segment, place.offset, bytes);
  }
  use(pool);
}

}  // namespace
}  // namespace regenfs::fuzz

// NOLINTBEGIN(readability-identifier-naming): libFuzzer's names.
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  regenfs::fuzz::fuzz_part({data, size});
  return 0;
}

extern "C" std::size_t LLVMFuzzerCustomMutator(std::uint8_t* data, std::size_t size,
                                               std::size_t max_size, unsigned seed) {
  return regenfs::fuzz::mutate({data, max_size}, size, seed, regenfs::fuzz::sample_input(seed));
}
// NOLINTEND(readability-identifier-naming)
