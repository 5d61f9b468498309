// Shows that members work in parallel: the real volume, store and repair on nine simulated disks
// that each move 100 MB/s and take 8 ms to seek. Their bytes are kept in a folder, best on tmpfs.
#include <fmt/format.h>
#include <sys/stat.h>

#include <chrono>
#include <filesystem>
#include <string>
#include <vector>

#include "fs/repair/repair.h"
#include "fs/volume/volume.h"
#include "tests/workloads/timed_disk.h"

namespace regenfs {
namespace {

constexpr std::size_t kRequestBytes = std::size_t{1} << 20;
constexpr std::uint64_t kFileBytes = std::uint64_t{3} << 30;

// `work` returns the bytes that it moved.
template <typename Work>
void report(const char* what, Work work) {
  const auto start = std::chrono::steady_clock::now();
  const double megabytes = static_cast<double>(work()) / 1e6;
  const double rate =
      megabytes / std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
  fmt::print("| {} | {:.0f} | {:.2f}× |\n", what, rate,
             rate * 1e6 / test::DiskModel().bytes_per_second);
}

void run(const std::string& folder) {
  store::StoreOptions options{
      .open_member = [](const std::string& path) { return test::make_timed_disk(path); }};
  for (int number = 1; number <= 9; ++number)
    options.locations.push_back(fmt::format("{}/{}", folder, number));
  store::Store::create(options, codec::default_code(9));
  store::Store store(options);
  volume::Volume volume(store, {});
  const volume::InodeId file = volume.create(volume::kRootInode, "large", {S_IFREG | 0644}).inode;
  std::vector<std::uint8_t> bytes(kRequestBytes, 1);

  fmt::print("| Simulated disks of 100 MB/s and 8 ms | MB/s | to one disk |\n|---|--:|--:|\n");
  report("Sequential write", [&] {
    for (std::uint64_t at = 0; at < kFileBytes; at += kRequestBytes) volume.write(file, at, bytes);
    volume.sync();
    return kFileBytes;
  });
  report("Sequential read", [&] {
    std::uint64_t at = 0;
    while (const std::size_t got = volume.read(file, at, bytes)) at += got;
    return at;
  });
  std::filesystem::remove_all(options.locations[2]);
  report("Rebuild", [&] { return repair::repair(store, {}).records.at(0).total.rebuilt_bytes; });
  volume.close();
}

}  // namespace
}  // namespace regenfs

int main(int argc, char** argv) {
  if (argc != 2) {
    fmt::print(stderr, "usage: throttled_bench NEW_FOLDER\n");
    return 2;
  }
  regenfs::run(std::filesystem::absolute(argv[1]));
}
