// Compares reading with one member slow to reading with it dead: the real volume and store, on six
// members behind simulated links. Their bytes are kept in a folder, best on tmpfs.
//
// Each figure is the median of three runs. A run opens the volume anew, so it includes the time
// that the store takes to find the slow member.
#include <fmt/format.h>
#include <sys/stat.h>

#include <algorithm>
#include <chrono>
#include <filesystem>
#include <optional>
#include <random>
#include <string>
#include <vector>

#include "fs/member/local_member.h"
#include "fs/store/store.h"
#include "fs/volume/volume.h"
#include "tests/support/line.h"

namespace regenfs {
namespace {

using namespace std::chrono_literals;
using Shape = test::Line::Shape;

constexpr std::uint64_t kFileBytes = std::uint64_t{512} << 20;
constexpr std::chrono::duration<double> kRunTime = 1.5s;

// The first member has this shape, or is dead if there is none.
store::StoreOptions options_for(const std::string& folder, std::optional<Shape> first) {
  store::StoreOptions options;
  for (int number = first ? 1 : 2; number <= 6; ++number)
    options.locations.push_back(fmt::format("{}/{}", folder, number));
  options.open_member = [first](const std::string& path) {
    const auto line = std::make_shared<test::Line>();
    line->set_shape(path.ends_with("/1") ? first.value_or(Shape()) : Shape{.read_delay = 100us});
    return line->connect(member::make_local_member(path));
  };
  return options;
}

volume::InodeId fill(const std::string& folder) {
  const store::StoreOptions options = options_for(folder, Shape());
  store::Store::create(options, codec::Code::create(codec::Spec::parse("reed-solomon:n=6,k=4")));
  store::Store store(options);
  volume::Volume volume(store, {});
  const volume::InodeId file = volume.create(volume::kRootInode, "large", {S_IFREG | 0644}).inode;
  const Bytes bytes(std::size_t{1} << 20, 1);
  for (std::uint64_t at = 0; at < kFileBytes; at += bytes.size()) volume.write(file, at, bytes);
  volume.close();
  store.close();
  return file;
}

// Reads of 1 MiB go through the file again and again, and smaller ones to random places.
double reads_per_second(store::StoreOptions options, volume::InodeId file, bool sequential) {
  options.access = store::Access::kReadOnly;
  store::Store store(options);
  volume::Volume volume(store, {.read_only = true});
  Bytes bytes(sequential ? std::size_t{1} << 20 : 4096);
  const std::uint64_t places = kFileBytes / bytes.size();
  std::mt19937_64 random(std::random_device{}());
  const auto start = std::chrono::steady_clock::now();
  for (std::uint64_t reads = 1;; ++reads) {
    volume.read(file, (sequential ? reads - 1 : random()) % places * bytes.size(), bytes);
    const std::chrono::duration<double> time = std::chrono::steady_clock::now() - start;
    if (time >= kRunTime) return static_cast<double>(reads) / time.count();
  }
}

void run(const std::string& folder) {
  const volume::InodeId file = fill(folder);
  const std::vector<std::pair<const char*, std::optional<Shape>>> cases = {
      {"Dead", std::nullopt},
      {"Answers after 50 ms", Shape{.read_delay = 50ms}},
      {"Moves 2 MB/s", Shape{.read_delay = 100us, .read_bytes_per_second = 2e6}}};
  std::vector<std::array<std::vector<double>, 2>> rates(cases.size());
  for (int round = 0; round < 3; ++round) {
    for (std::size_t i = 0; i < cases.size(); ++i) {
      for (const int sequential : {0, 1}) {
        std::vector<double>& runs = rates[i].at(sequential);
        runs.push_back(reads_per_second(options_for(folder, cases[i].second), file, sequential));
        std::ranges::sort(runs);
      }
    }
  }
  fmt::print(
      "| One of six members, on simulated links | Random reads a second | to dead | Sequential "
      "MiB/s | to dead |\n|---|--:|--:|--:|--:|\n");
  for (std::size_t i = 0; i < cases.size(); ++i) {
    fmt::print("| {} | {:.0f} | {:.2f} | {:.0f} | {:.2f} |\n", cases[i].first, rates[i][0][1],
               rates[i][0][1] / rates[0][0][1], rates[i][1][1], rates[i][1][1] / rates[0][1][1]);
  }
}

}  // namespace
}  // namespace regenfs

int main(int argc, char** argv) {
  if (argc != 2) {
    fmt::print(stderr, "usage: slow_member_bench NEW_FOLDER\n");
    return 2;
  }
  regenfs::run(std::filesystem::absolute(argv[1]));
}
