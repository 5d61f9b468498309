// The input is a mask of members, then a label without its padding and seal. If the label parses,
// those members get it.
#include <cstdlib>

#include "fs/store/format/label.h"
#include "tests/fuzz/sample_volume.h"

namespace regenfs::fuzz {
namespace {

Bytes sample_input() {
  Bytes input = sample_volume().pool.disk(1).label(0);
  input.resize(input.size() - sizeof(store::Digest));
  while (input.back() == 0) input.pop_back();
  input.insert(input.begin(), 0xff);
  return input;
}

void fuzz_label(ByteView input) {
  if (input.empty()) return;
  Bytes bytes(input.begin() + 1, input.end());
  bytes.resize(bytes.size() + 16);
  store::seal(bytes);
  store::Label label;
  try {
    label = store::Label::parse(bytes);
  } catch (const FormatError&) {
    return;
  } catch (const store::StoreError&) {
    return;
  }
  if (store::Label::parse(label.encode()).encode() != label.encode()) std::abort();

  SimulatedPool pool(sample_volume().pool, 3);
  for (const int number : members_in(input[0])) {
    store::Label own = label;
    if (label.member == 1) own.member = number;
    for (int copy = 0; copy < member::kLabelCopies; ++copy) {
      pool.disk(number).replace_label(copy, own.encode());
    }
  }
  use(pool);
}

}  // namespace
}  // namespace regenfs::fuzz

// NOLINTBEGIN(readability-identifier-naming): libFuzzer's names.
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  regenfs::fuzz::fuzz_label({data, size});
  return 0;
}

extern "C" std::size_t LLVMFuzzerCustomMutator(std::uint8_t* data, std::size_t size,
                                               std::size_t max_size, unsigned seed) {
  return regenfs::fuzz::mutate({data, max_size}, size, seed, regenfs::fuzz::sample_input());
}
// NOLINTEND(readability-identifier-naming)
