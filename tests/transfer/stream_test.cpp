// The stream's bytes: what the parser gives back, and what it refuses.
#include <gmock/gmock.h>
#include <gtest/gtest.h>
#include <sys/stat.h>

#include <string>
#include <vector>

#include "fs/transfer/stream_writer.h"
#include "tests/support/streams.h"

namespace regenfs::transfer {
namespace {

using test::stream_of;
using testing::HasSubstr;

constexpr BeginRecord kBegin{.id = {1}, .name = "new", .time = {-5, 6}};

// Parses the stream and writes it anew, or gives the error.
std::string rewritten(const std::string& stream) {
  std::string copy;
  try {
    StreamReader reader(test::source_of(stream));
    StreamWriter writer([&](ByteView bytes) { copy.append(bytes.begin(), bytes.end()); });
    for (StreamRecord record = reader.begin();; record = reader.next()) {
      writer.write(record);
      if (std::holds_alternative<EndRecord>(record)) return copy;
    }
  } catch (const StreamError& error) {
    return std::string("refused: ") + error.what();
  }
}

std::string one_of_each() {
  const Bytes data = {1, 2, 3};
  return stream_of(
      {BeginRecord{{1}, "new", {2, 3}, {4}, "old", 5},
       FindRecord{0, "a", S_IFDIR | 0755, 0, {6, 7}}, RemoveRecord{1, "b"}, DetachRecord{1, "c"},
       CreateRecord{1, "d", S_IFLNK, 0, "../e"}, LinkRecord{0, "f", 2}, NamesDoneRecord{},
       DataRecord{3, 8, data}, HoleRecord{3, 9, 10}, LostRecord{3, 11, 12},
       SetXattrRecord{3, "user.g", "h"}, RemoveXattrRecord{3, "user.i"},
       AttributesRecord{3, 04755, 13, 14, 15, {16, 17}, {18, 19}, {20, 21}, {22, 23}, 0x30},
       EndRecord{}});
}

TEST(Stream, GivesBackEveryKindOfRecord) { EXPECT_EQ(rewritten(one_of_each()), one_of_each()); }

TEST(Stream, HasTheDocumentedChecksum) {
  const std::string stream = stream_of({kBegin, EndRecord{}});
  const std::size_t first_end = stream.size() - (4 + 1 + 8);
  std::uint64_t crc = ~std::uint64_t{0};
  for (const char byte : stream.substr(0, first_end - 8) + stream.substr(first_end, 5)) {
    crc ^= static_cast<std::uint8_t>(byte);
    for (int bit = 0; bit < 8; ++bit) crc = (crc >> 1) ^ ((crc & 1) * 0xc96c5795d7870f42);
  }
  const Bytes stored(stream.end() - 8, stream.end());
  EXPECT_EQ(load_little_endian<std::uint64_t>(stored.data()), ~crc);
}

TEST(Stream, IsRefusedWhereverItIsCutOrABitIsFlipped) {
  const std::string stream = one_of_each();
  EXPECT_THAT(rewritten(""), HasSubstr("the stream is empty"));
  for (std::size_t at = 1; at < stream.size(); ++at) {
    EXPECT_THAT(rewritten(stream.substr(0, at)),
                HasSubstr("cut short after " + std::to_string(at)));
  }
  for (std::size_t bit = 0; bit < 8 * stream.size(); ++bit) {
    std::string damaged = stream;
    damaged[bit / 8] = static_cast<char>(damaged[bit / 8] ^ (1 << bit % 8));
    EXPECT_THAT(rewritten(damaged), testing::StartsWith("refused")) << bit;
  }
}

TEST(Stream, IsRefusedWithABlockMissingOrRepeated) {
  const Bytes data(kMaxDataBytes);
  const DataRecord block{1, 0, data};
  const std::string stream = stream_of({kBegin, block, block, EndRecord{}});
  const std::size_t first = stream_of({kBegin}).size();
  const std::size_t second = stream_of({kBegin, block}).size();
  EXPECT_TRUE(rewritten(stream) == stream);
  for (const std::string& spliced : {stream.substr(0, first) + stream.substr(second),
                                     stream.substr(0, second) + stream.substr(first)}) {
    EXPECT_THAT(rewritten(spliced).substr(0, 200), HasSubstr("its checksum is wrong"));
  }
}

TEST(Stream, SaysWhatElseTheInputIs) {
  std::string stream = one_of_each();
  EXPECT_THAT(rewritten("\x28\xb5\x2f\xfd" + stream), HasSubstr("not a stream from"));
  EXPECT_THAT(rewritten(stream + stream), HasSubstr("one stream at a time"));
  EXPECT_THAT(rewritten(stream.substr(0, 12) + "\xff\xff\xff\x7f"), HasSubstr("limit of 2 MiB"));
  stream[8] = 2;
  EXPECT_THAT(rewritten(stream), HasSubstr("of version 2"));
}

TEST(Stream, TakesEachLimitAndRefusesOneStepPastIt) {
  constexpr std::uint64_t kLargest = volume::kMaxFileBytes;
  const std::string text(volume::kMaxXattrBytes + 1, 'x');
  const Bytes data(kMaxDataBytes + 1);
  const auto records = [&](std::uint32_t excess) -> std::vector<StreamRecord> {
    const auto of = [&](std::size_t bytes) {
      return std::string_view(text).substr(0, bytes + excess);
    };
    return {RemoveRecord{0, of(255)},
            CreateRecord{0, "a", S_IFLNK, 0, of(4095)},
            DataRecord{1, 0, ByteView(data).first(kMaxDataBytes + excess)},
            DataRecord{1, kLargest - 1 + excess, ByteView(data).first(1)},
            HoleRecord{1, 1, kLargest - 1 + excess},
            LostRecord{1, 0, 1U - excess},
            SetXattrRecord{1, of(255), ""},
            SetXattrRecord{1, "user.a", of(volume::kMaxXattrBytes)},
            AttributesRecord{.permissions = 07777 + excess},
            AttributesRecord{.size_bytes = kLargest + excess},
            AttributesRecord{.flags = tree::kKnownFlags + excess},
            AttributesRecord{.changed = {0, 999'999'999 + excess}}};
  };
  for (const StreamRecord& record : records(0)) {
    const std::string stream = stream_of({kBegin, record, EndRecord{}});
    EXPECT_TRUE(rewritten(stream) == stream) << record.index();
  }
  std::vector<StreamRecord> refused = records(1);
  refused.insert(refused.end(),
                 {kBegin, CreateRecord{0, "a", S_IFMT}, CreateRecord{0, "a", S_IFLNK},
                  CreateRecord{0, "a", S_IFREG, 1}, HoleRecord{1, 2, UINT64_MAX}});
  for (const std::string_view name : {std::string_view(), {"."}, {".."}, {"../a"}, {"a\0b", 3}}) {
    refused.insert(refused.end(), {CreateRecord{0, name, S_IFREG}, LinkRecord{0, name, 1},
                                   FindRecord{0, name}, DetachRecord{0, name}});
  }
  for (const StreamRecord& record : refused) {
    EXPECT_THAT(rewritten(stream_of({kBegin, record, EndRecord{}})).substr(0, 200),
                HasSubstr("is malformed"))
        << record.index();
  }
}

}  // namespace
}  // namespace regenfs::transfer
