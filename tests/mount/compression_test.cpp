// Compression, through the program.
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "fs/cli/open/settings.h"
#include "fs/salvage/log/log_at_commit.h"
#include "fs/store/store.h"
#include "fs/volume/volume.h"
#include "tests/support/mount_fixture.h"
#include "tests/support/sample_text.h"

namespace regenfs::test {
namespace {

// Garbles the first piece that it is given, before the log takes its checksums.
class GarblingLog : public salvage::LogAtCommit {
 public:
  explicit GarblingLog(store::Log& below)
      : LogAtCommit(below, {below.root(), below.copy_index()}) {}

  store::Address append_whole(std::span<const std::uint8_t> bytes) override {
    std::vector<std::uint8_t> stored(bytes.begin(), bytes.end());
    if (std::exchange(armed, false)) std::fill(stored.begin() + 20, stored.end(), 0xff);
    return LogAtCommit::append_whole(stored);
  }

  bool armed = false;
};

class CompressedVolume : public MountFixture {
 protected:
  nlohmann::json status() const { return nlohmann::json::parse(command("status", {"--json"}).out); }
  void set_compression(const std::string& value) const {
    std::string text = read_file(config());
    if (const std::size_t line = text.find("compression:"); line != std::string::npos) {
      text.erase(line, text.find('\n', line) + 1 - line);
    }
    write_file(config(), text + "compression: " + value + "\n");
  }
  void plant_bad_piece(const std::string& name) const {
    store::Store store(cli::store_options(config::load(config()), store::Access::kReadWrite));
    GarblingLog log(store);
    volume::Volume files(log, {.background = false, .compression_level = 3});
    const volume::InodeId file =
        files.create(volume::kRootInode, name, {.mode = S_IFREG | 0644}).inode;
    log.armed = true;
    files.write(file, 0, std::vector<std::uint8_t>(text_.begin(), text_.end()));
    files.close();
    store.close();
  }

  const std::string text_ = sample_text(1'000'000, 1);
};

TEST_F(CompressedVolume, WorksEncryptedMappedReshapedDegradedAndExtracted) {
  write_file(folder() / "key", "a key");
  const Words key = {"--key-file", folder() / "key"};
  init(4, {"--compress", "--code", "reed-solomon:n=4,k=3", key[0], key[1]});
  EXPECT_EQ(status()["compression"], "zstd");
  EXPECT_TRUE(status()["compression_ratio"].is_null());
  mount(key);
  write_file(mount_point() / "text", text_);
  std::string model = text_;
  const int descriptor = open((mount_point() / "text").c_str(), O_RDWR);
  void* mapped = mmap(nullptr, model.size(), PROT_READ | PROT_WRITE, MAP_SHARED, descriptor, 0);
  ASSERT_NE(mapped, MAP_FAILED);
  for (std::size_t at = 7; at < model.size(); at += 30'000)
    static_cast<char*>(mapped)[at] = model[at] = '#';
  EXPECT_EQ(msync(mapped, model.size(), MS_SYNC), 0);
  munmap(mapped, model.size());
  close(descriptor);
  EXPECT_GT(status()["compression_ratio"], 3);
  EXPECT_TRUE(exits(command("status"), 0, "zstd, ratio"));
  EXPECT_TRUE(exits(command("gc"), 0, "anew"));
  EXPECT_TRUE(exits(command("reshape", {"--code", "reed-solomon:n=4,k=2"}), 0));
  unmount();

  EXPECT_TRUE(exits(command("scrub"), 0, "needs the key"));
  EXPECT_TRUE(exits(command("scrub", key), 0, "No damage"));
  hide(1);
  hide(3);
  command("extract", {"/text", folder() / "out", key[0], key[1]});
  EXPECT_TRUE(read_file(folder() / "out") == model);
}

TEST_F(CompressedVolume, IsTurnedOnAndOffInTheConfig) {
  init(3);
  mount();
  write_file(mount_point() / "old", text_);
  EXPECT_EQ(status()["compression_ratio"], 1);
  set_compression("zstd:9");
  EXPECT_TRUE(exits(command("gc", {"--recompress"}), 0, "anew for `compression: zstd:9`"));
  EXPECT_TRUE(exits(command("gc", {"--recompress"}), 0, "No data had to change"));
  unmount();
  const double ratio = status()["compression_ratio"];
  EXPECT_GT(ratio, 3);

  set_compression("off");
  mount();
  write_file(mount_point() / "new", text_);
  EXPECT_TRUE(read_file(mount_point() / "old") == text_);
  unmount();
  EXPECT_NEAR(status()["compression_ratio"], 2 / (1 + 1 / ratio), 0.02);
  EXPECT_TRUE(exits(command("gc", {"--recompress"}), 0));
  EXPECT_EQ(status()["compression_ratio"], 1);
  mount();
  EXPECT_TRUE(read_file(mount_point() / "old") == text_);
  unmount();
}

TEST_F(CompressedVolume, InitAddsTheKeyToAConfigAndRefusesWhatContradictsIt) {
  write_file(config(), "members: [a, b, c]\n");
  for (const char* value : {"lz4", "zstd:0", "zstd:23", "zstd:3x", "zstd:-1", "3"}) {
    set_compression(value);
    EXPECT_TRUE(exits(command("init"), 2, "write off, zstd, or zstd:LEVEL")) << value;
  }
  set_compression("off");
  EXPECT_TRUE(exits(command("init", {"--compress"}), 2, "give one only"));
  write_file(config(), "members: [a, b, c]  # mine\n");
  EXPECT_TRUE(exits(command("init", {"--compress"}), 0));
  EXPECT_EQ(read_file(config()), "members: [a, b, c]  # mine\ncompression: zstd\n");
  for (const auto& [typed, meant] : std::map<std::string, std::string>{{"ZSTD", "zstd"},
                                                                       {"yes", "zstd"},
                                                                       {"zstd-19", "zstd:19"},
                                                                       {"\"zstd: 1\"", "zstd:1"},
                                                                       {"None", "off"}}) {
    set_compression(typed);
    EXPECT_EQ(status()["compression"], meant);
  }
}

TEST_F(CompressedVolume, ScrubNamesAPieceThatDoesNotUnpackAndSalvageGivesUpOnlyThat) {
  constexpr std::size_t kPieceBytes = std::size_t{128} << 10;
  init(3, {"--compress"});
  for (const bool while_mounted : {false, true}) {
    const std::string name = while_mounted ? "second" : "first";
    plant_bad_piece(name);
    if (while_mounted) mount();
    EXPECT_TRUE(exits(command("gc"), 0));
    EXPECT_TRUE(exits(command("gc", {"--recompress"}), 3, "cannot be read"));
    EXPECT_TRUE(exits(command("scrub"), 3, "/" + name));
    EXPECT_TRUE(exits(command("salvage"), 0, "/" + name));
    EXPECT_TRUE(exits(command("scrub"), 0, "No damage"));
    if (!while_mounted) mount();
    const int descriptor = open((mount_point() / name).c_str(), O_RDONLY);
    std::string rest(text_.size() - kPieceBytes, '?');
    EXPECT_EQ(pread(descriptor, rest.data(), 10, kPieceBytes - 10), -1);
    EXPECT_EQ(errno, EIO);
    EXPECT_EQ(pread(descriptor, rest.data(), rest.size(), kPieceBytes), std::ssize(rest));
    EXPECT_TRUE(rest == text_.substr(kPieceBytes));
    close(descriptor);
    unmount();
  }
}

TEST_F(CompressedVolume, DamageBeyondTheCodeCostsOnlyThePiecesThatItTouches) {
  constexpr std::size_t kPieceBytes = std::size_t{128} << 10;
  const std::string text = sample_text(32 * kPieceBytes, 2);
  init(3, {"--compress", "--code", "reed-solomon:n=3,k=2"});
  mount();
  write_file(mount_point() / "text", text);
  unmount();
  for (const int number : {1, 2, 3}) {
    const std::vector<std::filesystem::directory_entry> shards(
        std::filesystem::directory_iterator(member(number) / "shards"), {});
    const std::filesystem::path largest =
        std::ranges::max(shards, {}, [](const auto& shard) { return shard.file_size(); });
    std::string bytes = read_file(largest);
    bytes.at(bytes.size() / 2) ^= 1;
    write_file(largest, bytes);
  }
  const auto count_lost_pieces = [&] {
    mount();
    const int descriptor = open((mount_point() / "text").c_str(), O_RDONLY);
    int lost = 0;
    std::string piece(kPieceBytes, '?');
    for (std::size_t at = 0; at < text.size(); at += kPieceBytes) {
      if (pread(descriptor, piece.data(), piece.size(), static_cast<off_t>(at)) < 0) {
        ++lost;
      } else {
        EXPECT_TRUE(piece == text.substr(at, kPieceBytes)) << at;
      }
    }
    close(descriptor);
    unmount();
    return lost;
  };
  // A block of each of the two data symbols is lost, and may lie in two pieces.
  const int lost = count_lost_pieces();
  EXPECT_TRUE(lost >= 2 && lost <= 4) << lost;
  EXPECT_TRUE(exits(command("scrub"), 3, "/text"));
  EXPECT_TRUE(exits(command("salvage"), 0, "/text"));
  EXPECT_TRUE(exits(command("scrub"), 0, "No damage"));
  EXPECT_TRUE(exits(command("gc", {"--recompress"}), 0));
  EXPECT_EQ(count_lost_pieces(), lost);
}

TEST_F(CompressedVolume, ABadPieceThatOnlyASnapshotHasIsNamedAndGivenUp) {
  init(3, {"--compress"});
  plant_bad_piece("bad");
  mount();
  ASSERT_TRUE(exits(regenfs({"snapshot", "create", config(), "old"}), 0));
  write_file(mount_point() / "bad", text_);
  EXPECT_TRUE(exits(command("gc"), 0));
  EXPECT_TRUE(exits(command("scrub"), 3, "/old/bad"));
  EXPECT_TRUE(exits(command("salvage"), 0, "/old/bad"));
  EXPECT_TRUE(exits(command("scrub"), 0, "No damage"));
  EXPECT_TRUE(read_file(mount_point() / "bad") == text_);
  const std::string kept = mount_point() / ".regenfs/snapshots/old/bad";
  EXPECT_TRUE(exits(run({"head", "-c1", kept}), 1));
  EXPECT_TRUE(run({"tail", "-c+131073", kept}).out == text_.substr(131072));
  unmount();
  EXPECT_TRUE(exits(command("check"), 0));
}

}  // namespace
}  // namespace regenfs::test
