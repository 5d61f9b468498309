// The input is a root's length as a u16, the root, and a commit record without its seal. If the
// record parses, the two are coded as the volume's next commit.
#include <algorithm>
#include <cstdlib>

#include "fs/store/format/commit_record.h"
#include "fs/store/parts.h"
#include "fs/store/write/frame_encoder.h"
#include "tests/fuzz/sample_volume.h"

namespace regenfs::fuzz {
namespace {

Bytes make_sample_input() {
  SimulatedPool pool(sample_volume().pool, 3);
  store::Store store(pool.options(store::Access::kShared));
  const Bytes root = store.root();
  const store::StoreOptions options = pool.options(store::Access::kShared);
  store::StoreParts parts(options, store::survey(options));
  const Bytes record = store::CommitReader(parts.membership, parts.reader)
                           .read(parts.recovery.commit()->frame)
                           .record.encode();
  ByteWriter input;
  input.u16(root.size());
  input.raw(root);
  input.raw(ByteView(record).first(record.size() - sizeof(store::Digest)));
  return input.bytes();
}

void append_commit(SimulatedPool& pool, ByteView root, ByteView record) {
  const std::shared_ptr<const codec::Code> code = simulation::make_code(pool.setup().spec);
  member::PartHeader header = sample_volume().frames.back();
  header.acknowledged = header.position;
  header.position.offset = header.shape().end_offset();
  header.user_bytes = root.size();
  header.record_bytes = record.size();
  header.symbol_bytes = store::symbol_bytes_for(*code, root.size() + record.size(), 4096);
  BufferPool buffers(0);
  const std::shared_ptr<Buffer> appended = buffers.take(root.size() + 1);
  std::ranges::copy(root, appended->data());
  const store::EncodedFrame frame =
      encode_frame(*code, store::Cipher(false), header, appended, root.size(), record, buffers);
  for (int slot = 0; slot < kMembers; ++slot) {
    const std::shared_ptr<member::Member> member = pool.disks().factory()(pool.locations()[slot]);
    std::vector<ByteView> pieces;
    frame.parts[slot].append_to(pieces);
    member->try_lock(true);
    member->write(header.position.segment, header.position.offset, pieces);
  }
}

void fuzz_commit(ByteView input) {
  ByteView root;
  Bytes record;
  try {
    ByteReader in(input);
    root = in.raw(in.u16());
    record.assign(in.rest().begin(), in.rest().end());
    store::seal(record);
    const Bytes encoded = store::CommitRecord::parse(record).encode();
    if (store::CommitRecord::parse(encoded).encode() != encoded) std::abort();
  } catch (const FormatError&) {
    return;
  }
  SimulatedPool pool(sample_volume().pool, 3);
  append_commit(pool, root, record);
  use(pool);
}

}  // namespace
}  // namespace regenfs::fuzz

// NOLINTBEGIN(readability-identifier-naming): libFuzzer's names.
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  regenfs::fuzz::fuzz_commit({data, size});
  return 0;
}

extern "C" std::size_t LLVMFuzzerCustomMutator(std::uint8_t* data, std::size_t size,
                                               std::size_t max_size, unsigned seed) {
  static const regenfs::Bytes kSample = regenfs::fuzz::make_sample_input();
  return regenfs::fuzz::mutate({data, max_size}, size, seed, kSample);
}
// NOLINTEND(readability-identifier-naming)
