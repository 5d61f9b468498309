#include "tests/fuzz/sample_volume.h"

#include <sys/stat.h>

#include <algorithm>

#include "fs/repair/repair.h"
#include "fs/repair/scrub.h"
#include "tests/simulation/harness/files.h"

// NOLINTNEXTLINE(readability-identifier-naming): libFuzzer's name.
extern "C" std::size_t LLVMFuzzerMutate(std::uint8_t* data, std::size_t size, std::size_t max_size);

namespace regenfs::fuzz {
namespace {

void write_file(SimulatedPool& pool, const std::string& name, std::size_t bytes) {
  volume::Volume& volume = pool.volume();
  volume.write(volume.create(volume::kRootInode, name, {.mode = S_IFREG | 0644}).inode, 0,
               Bytes(bytes, 'x'));
  volume.sync();
}

void attempt(const std::function<void()>& action) {
  try {
    action();
  } catch (const store::StoreError&) {
  } catch (const volume::VolumeError&) {
  }
}

}  // namespace

const SampleVolume& sample_volume() {
  static const SampleVolume kSample = [] {
    SimulatedPool pool({"reed-solomon:n=3,k=2"}, 1);
    pool.create();
    write_file(pool, "a", 10'000);
    pool.store().end_segment();
    write_file(pool, "b", 100);
    std::vector<member::PartHeader> frames;
    for (const member::ShardSize& shard : pool.disk(1).shards()) {
      const Bytes bytes = pool.disk(1).shard(shard.shard);
      for (std::size_t at = 0; at < bytes.size(); at = frames.back().shape().end_offset()) {
        frames.push_back(member::PartHeader::parse(ByteView(bytes).subspan(at)).value());
      }
    }
    return SampleVolume{SimulatedPool(pool, 2), frames};
  }();
  return kSample;
}

std::vector<int> members_in(std::uint8_t mask) {
  std::vector<int> numbers;
  for (int number = 1; number <= kMembers; ++number) {
    if ((mask >> (number - 1) & 1) != 0) numbers.push_back(number);
  }
  return numbers;
}

void use(SimulatedPool& pool) {
  attempt([&] { store::Store::inspect(pool.options()); });
  attempt([&] {
    pool.open();
    attempt([&] { simulation::read_files(pool.volume()); });
    attempt([&] { write_file(pool, "c", 100); });
  });
  pool.abandon();
  attempt([&] {
    store::Store store(pool.options());
    attempt([&] { repair::scrub(store, {}); });
    pool.disk(kMembers).wipe();
    repair::repair(store, {.force = true});
    store.close();
  });
}

std::size_t mutate(ByteSpan buffer, std::size_t bytes, unsigned seed, ByteView sample) {
  if (seed % 8 == 0 && sample.size() <= buffer.size()) {
    std::ranges::copy(sample, buffer.begin());
    bytes = sample.size();
  }
  return LLVMFuzzerMutate(buffer.data(), bytes, buffer.size());
}

}  // namespace regenfs::fuzz
