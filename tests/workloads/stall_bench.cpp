// stall_bench FOLDER: how long another file's calls wait while a file of 500,000 extents is deleted
// or truncated. The volume has three members in FOLDER, and is used without FUSE.
#include <fmt/format.h>
#include <sys/stat.h>

#include <algorithm>
#include <chrono>
#include <cstdio>
#include <filesystem>
#include <functional>
#include <future>
#include <thread>

#include "fs/member/local_member.h"
#include "fs/store/store.h"
#include "fs/volume/volume.h"

namespace {

using namespace regenfs;
using namespace std::chrono_literals;
using Milliseconds = std::chrono::duration<double, std::milli>;

constexpr std::uint64_t kExtents = 500'000;
constexpr std::uint64_t kScatter = 7919;  // A prime, so that each place is written once.

volume::InodeId make_file(volume::Volume& volume, const char* name) {
  return volume.create(volume::kRootInode, name, {.mode = S_IFREG | 0644}).inode;
}

void measure(volume::Volume& volume, const char* what,
             const std::function<void(volume::InodeId)>& cut) {
  const Bytes bytes(64);
  const volume::InodeId huge = make_file(volume, what);
  for (std::uint64_t extent = 0; extent < kExtents; ++extent) {
    volume.write(huge, extent * kScatter % kExtents * 2 * bytes.size(), bytes);
  }
  const volume::InodeId other = make_file(volume, fmt::format("beside {}", what).c_str());
  volume.sync();

  const auto start = std::chrono::steady_clock::now();
  std::future<void> job = std::async(std::launch::async, cut, huge);
  Milliseconds longest{};
  for (std::uint64_t offset = 0; job.wait_for(200us) != std::future_status::ready;
       offset += bytes.size()) {
    const auto before = std::chrono::steady_clock::now();
    volume.write(other, offset, bytes);
    longest = std::max<Milliseconds>(longest, std::chrono::steady_clock::now() - before);
  }
  job.get();
  fmt::print("| {} | {:.0f} | {:.1f} |\n", what,
             Milliseconds(std::chrono::steady_clock::now() - start).count(), longest.count());
}

}  // namespace

int main(int count, char** arguments) try {
  if (count != 2) throw std::invalid_argument("usage: stall_bench FOLDER");
  const std::filesystem::path folder = std::filesystem::absolute(arguments[1]);
  std::filesystem::create_directories(folder);
  const store::StoreOptions options{.locations = {folder / "1", folder / "2", folder / "3"},
                                    .open_member = member::make_local_member};
  store::Store::create(options, codec::Code::create(codec::Spec::parse("reed-solomon:n=3,k=2")),
                       {});
  store::Store store(options);
  volume::Volume volume(store, {});
  fmt::print(
      "| A file of {} extents | Takes, ms | Longest write to another file, ms |\n|---|--:|--:|\n",
      kExtents);
  measure(volume, "Delete", [&](volume::InodeId) { volume.unlink(volume::kRootInode, "Delete"); });
  measure(volume, "Truncate", [&](volume::InodeId file) { volume.truncate(file, 0); });
  volume.close();
  store.close();
  return 0;
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 2;
}
