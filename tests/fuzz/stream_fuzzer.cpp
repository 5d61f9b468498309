// The input is parsed as a send stream. It is then taken as the records that follow a stream's
// first, and given to a small volume. That must end up consistent, and as it was if it refuses.
#include <isa-l/crc64.h>
#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <string>

#include "fs/volume/snapshots.h"
#include "tests/fuzz/sample_volume.h"
#include "tests/support/memory_log.h"
#include "tests/support/streams.h"

namespace regenfs::fuzz {
namespace {

using namespace transfer;  // NOLINT(google-build-using-namespace)

constexpr BeginRecord kBeginOfChanges{.id = {2}, .name = "two", .base_id = {1}, .base_name = "one"};
constexpr std::array<std::uint8_t, 5> kFileData = {'b', 'y', 't', 'e', 's'};
constexpr std::size_t kLengthBytes = sizeof(std::uint32_t);
constexpr std::size_t kChecksumBytes = sizeof(std::uint64_t);

std::string base_stream() {
  return test::stream_of({BeginRecord{{1}, "one"}, CreateRecord{0, "a", S_IFDIR},
                          CreateRecord{1, "b", S_IFDIR}, CreateRecord{2, "f", S_IFREG},
                          DataRecord{3, 0, kFileData}, LinkRecord{0, "g", 3},
                          SetXattrRecord{3, "user.a", "b"}, NamesDoneRecord{}, AttributesRecord{0},
                          AttributesRecord{1}, AttributesRecord{2},
                          AttributesRecord{.file = 3, .size_bytes = 5}, EndRecord{}});
}

Bytes sample_records() {
  const std::string stream = test::stream_of(
      {kBeginOfChanges, FindRecord{0, "a", S_IFDIR}, FindRecord{1, "b", S_IFDIR},
       FindRecord{0, "g", S_IFREG, 5}, DetachRecord{0, "a"}, DetachRecord{1, "b"},
       RemoveRecord{0, "g"}, LinkRecord{0, "b", 2}, LinkRecord{2, "a", 1},
       CreateRecord{1, "l", S_IFLNK, 0, "/"}, NamesDoneRecord{}, DataRecord{3, 9, kFileData},
       HoleRecord{3, 1, 1}, LostRecord{3, 3, 1}, SetXattrRecord{3, "user.c", "d"},
       RemoveXattrRecord{3, "user.a"}, AttributesRecord{.file = 3, .size_bytes = 12}, EndRecord{}});
  const std::string records =
      stream.substr(test::stream_of({kBeginOfChanges}).size() + kLengthBytes);
  return {records.begin(), records.end() - kChecksumBytes};
}

std::string with_begin_and_checksum(ByteView records) {
  const std::string start = test::stream_of({kBeginOfChanges});
  const Bytes first_checksum(start.end() - kChecksumBytes, start.end());
  ByteWriter block;
  block.blob(records);
  block.u64(crc64_ecma_refl(load_little_endian<std::uint64_t>(first_checksum.data()),
                            block.bytes().data(), block.bytes().size()));
  return start + std::string(block.bytes().begin(), block.bytes().end());
}

void parse(const std::string& stream) {
  try {
    StreamReader reader(test::source_of(stream));
    while (!std::holds_alternative<EndRecord>(reader.next())) {
    }
  } catch (const StreamError&) {
  }
}

void fuzz_stream(ByteView input) {
  parse(std::string(input.begin(), input.end()));
  test::MemoryLog log;
  volume::Volume files(log, {.background = false});
  test::receive_stream(files, log, base_stream());
  const test::TreeText base = test::tree_text(files);
  try {
    test::receive_stream(files, log, with_begin_and_checksum(input));
  } catch (const StreamError&) {
    const bool was_sound = std::ranges::equal(input, sample_records());
    if (was_sound || test::tree_text(files) != base) std::abort();
    if (files.snapshots().list().size() != 1) std::abort();
  }
  if (!files.check().empty() || test::tree_text(files, "one") != base) std::abort();
}

}  // namespace
}  // namespace regenfs::fuzz

// NOLINTBEGIN(readability-identifier-naming): libFuzzer's names.
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
  regenfs::fuzz::fuzz_stream({data, size});
  return 0;
}

extern "C" std::size_t LLVMFuzzerCustomMutator(std::uint8_t* data, std::size_t size,
                                               std::size_t max_size, unsigned seed) {
  return regenfs::fuzz::mutate({data, max_size}, size, seed, regenfs::fuzz::sample_records());
}
// NOLINTEND(readability-identifier-naming)
