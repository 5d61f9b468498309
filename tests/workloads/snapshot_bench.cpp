// snapshot_bench make FOLDER FILES
// snapshot_bench measure FOLDER
// snapshot_bench send FOLDER [NEW_FOLDER]
// The first fills the volume whose members are FOLDER/1 to FOLDER/6 with that many files of 100
// bytes and one of 64 MiB. If FOLDER is new, it makes a Reed-Solomon 4+2 volume there. The second
// measures what snapshots cost on it, without a mount, and uses it up. The third measures a diff
// and an incremental send of 100 changed files, and with NEW_FOLDER a whole send and both receives
// too.
#include <fmt/format.h>
#include <sys/stat.h>

#include <algorithm>
#include <chrono>
#include <cstdio>
#include <ctime>
#include <filesystem>
#include <functional>
#include <optional>
#include <random>
#include <string>
#include <vector>

#include "fs/member/open_member.h"
#include "fs/store/store.h"
#include "fs/transfer/diff.h"
#include "fs/transfer/receive.h"
#include "fs/transfer/send.h"
#include "fs/volume/snapshots.h"
#include "fs/volume/volume.h"

namespace {

using namespace regenfs;
using volume::InodeId;
using volume::kRootInode;
namespace fs = std::filesystem;

constexpr std::uint64_t kFilesPerFolder = 1000;
constexpr std::uint64_t kLargeBytes = std::uint64_t{64} << 20;
constexpr std::uint64_t kBlockBytes = 4096;
constexpr std::uint64_t kRuns = 5;
constexpr std::uint64_t kFoldersPerRun = 10;
constexpr std::uint64_t kChangedFiles = 100;
constexpr int kKeptSnapshots = 1000;

double seconds_of(const std::function<void()>& work) {
  const auto start = std::chrono::steady_clock::now();
  work();
  return std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
}

double median(std::vector<double> values) {
  std::ranges::sort(values);
  return values[values.size() / 2];
}

class Bench {
 public:
  explicit Bench(fs::path folder) : folder_(std::move(folder)) {
    options_.open_member = member::member_factory({});
    for (int number = 1; number <= 6; ++number) {
      options_.locations.push_back(folder_ / std::to_string(number));
    }
  }

  void make(std::uint64_t count) {
    create();
    InodeId folder = 0;
    for (std::uint64_t number = 0; number < count; ++number) {
      if (number % kFilesPerFolder == 0) {
        const std::string name = std::to_string(number / kFilesPerFolder);
        folder = files_->create(kRootInode, name, {.mode = S_IFDIR | 0755}).inode;
      }
      const std::string name = fmt::format("file-number-{}", number);
      files_->write(files_->create(folder, name, {.mode = S_IFREG | 0644}).inode, 0, small_);
    }
    files_->create(kRootInode, "large", {.mode = S_IFREG | 0644});
    fill_large();
    close();
  }

  void measure() {
    open();
    const std::uint64_t folders = files_->list(kRootInode).size() - 1;
    fmt::print("{} files\n", files_->statfs().inodes - folders - 2);
    measure_create();
    if (folders >= 4 * kRuns * kFoldersPerRun + kFoldersPerRun) measure_changes();
    measure_opening();
    close();
  }

  // Each run starts with the volume newly opened, so no metadata is in memory.
  void measure_sending(Bench* copy) {
    open();
    const std::uint64_t folders = files_->list(kRootInode).size() - 1;
    const volume::Snapshot before = files_->snapshots().create("before");
    std::mt19937_64 random(1);
    for (std::uint64_t done = 0; done < kChangedFiles; ++done) {
      const auto entries = files_->list(at(std::to_string(random() % folders)));
      files_->write(entries[done * entries.size() / kChangedFiles].inode, 0, small_);
    }
    const volume::Snapshot after = files_->snapshots().create("after");
    std::size_t changes = 0;
    const double diff = cold_seconds(
        [&] { changes = transfer::diff(*files_, before.generation, after.generation).size(); });
    Bytes stream;
    const auto send = [&](const volume::Snapshot& snapshot, std::optional<volume::Snapshot> base) {
      stream.clear();
      transfer::send(*files_, {snapshot, std::move(base), [&](ByteView bytes) {
                                 stream.insert(stream.end(), bytes.begin(), bytes.end());
                               }});
    };
    const double sending = cold_seconds([&] { send(after, before); });
    fmt::print("diff: {} paths in {:.1f} ms\nincremental send: {} bytes in {:.1f} ms\n", changes,
               1000 * diff, stream.size(), 1000 * sending);
    if (copy != nullptr) {
      const Bytes increment = stream;
      const double whole = seconds_of([&] { send(before, std::nullopt); });
      copy->create();
      fmt::print("whole send: {} bytes in {:.2f} s\n", stream.size(), whole);
      fmt::print("whole receive: {:.2f} s\n", copy->seconds_to_receive(stream));
      fmt::print("incremental receive: {:.1f} ms\n", 1000 * copy->seconds_to_receive(increment));
      copy->close();
    }
    files_->snapshots().remove({before.name, after.name});
    close();
  }

 private:
  void create() {
    if (fs::create_directory(folder_)) {
      store::Store::create(options_,
                           codec::Code::create(codec::Spec::parse("reed-solomon:n=6,k=4")));
    }
    open();
  }
  void open() {
    store_.emplace(options_);
    files_.emplace(*store_, volume::VolumeOptions{.background = false});
  }
  void close() {
    files_->close();
    files_.reset();
    store_->close();
    store_.reset();
  }
  InodeId at(const std::string& path) { return files_->resolve(path).value().inode; }

  void fill_large() {
    const Bytes bytes(std::size_t{1} << 20, 'y');
    for (std::uint64_t offset = 0; offset < kLargeBytes; offset += bytes.size()) {
      files_->write(at("large"), offset, bytes);
    }
  }

  double member_bytes() const {
    std::uint64_t bytes = 0;
    for (const fs::directory_entry& entry : fs::recursive_directory_iterator(folder_)) {
      if (entry.is_regular_file()) bytes += entry.file_size();
    }
    return static_cast<double>(bytes);
  }

  void measure_create() {
    double most_seconds = 0;
    double most_bytes = 0;
    for (std::uint64_t run = 0; run < kRuns; ++run) {
      const double before = member_bytes();
      most_seconds = std::max(most_seconds, seconds_of([&] { files_->snapshots().create("one"); }));
      most_bytes = std::max(most_bytes, member_bytes() - before);
      files_->snapshots().remove({"one"});
    }
    fmt::print("create, worst of {}: {:.1f} ms, {:.0f} KiB on all members\n", kRuns,
               1000 * most_seconds, most_bytes / 1024);
  }

  // Runs `change` on files that no run has touched, with and without a snapshot by turns.
  void compare(const char* title, const std::function<void()>& prepare,
               const std::function<void()>& change) {
    std::vector<double> plain;
    std::vector<double> kept;
    for (std::uint64_t run = 0; run < 2 * kRuns; ++run) {
      const bool with_snapshot = run % 2 == 1;
      prepare();
      files_->sync();
      if (with_snapshot) files_->snapshots().create("one");
      const std::clock_t start = std::clock();
      change();
      files_->sync();
      (with_snapshot ? kept : plain).push_back(static_cast<double>(std::clock() - start));
      if (with_snapshot) files_->snapshots().remove({"one"});
    }
    fmt::print("{}: {:.0f} ms of CPU after a snapshot, {:.0f} ms without: {:.2f} times\n", title,
               1000 * median(kept) / CLOCKS_PER_SEC, 1000 * median(plain) / CLOCKS_PER_SEC,
               median(kept) / median(plain));
  }

  void in_next_folders(const std::function<void(InodeId, const volume::DirectoryEntry&)>& change) {
    for (std::uint64_t done = 0; done < kFoldersPerRun; ++done) {
      const InodeId folder = at(std::to_string(next_folder_++));
      for (const volume::DirectoryEntry& entry : files_->list(folder)) change(folder, entry);
    }
  }
  void delete_files() {
    in_next_folders([&](InodeId folder, const auto& entry) { files_->unlink(folder, entry.name); });
  }

  void measure_changes() {
    const auto nothing = [] {};
    const auto renew_large = [&] {
      fill_large();
      files_->collect({.goal = volume::CollectOptions::Goal::kGarbage});
    };
    compare("overwrite 10,000 small files", nothing, [&] {
      in_next_folders([&](InodeId, const auto& entry) { files_->write(entry.inode, 0, small_); });
    });
    compare("delete 10,000 small files", nothing, [&] { delete_files(); });
    compare("overwrite 64 MiB in order", renew_large, [&] { fill_large(); });
    compare("overwrite 10,000 random blocks of 4 KiB", renew_large, [&] {
      std::mt19937_64 random(1);
      const Bytes block(kBlockBytes, 'z');
      const InodeId large = at("large");
      for (int done = 0; done < 10'000; ++done) {
        files_->write(large, random() % (kLargeBytes / kBlockBytes) * kBlockBytes, block);
      }
    });

    compare(
        "delete a file of 10,000 extents",
        [&] {
          const InodeId file = files_->create(kRootInode, "pieces", {.mode = S_IFREG}).inode;
          for (std::uint64_t done = 0; done < 10'000; ++done)
            files_->write(file, done * kBlockBytes, small_);
        },
        [&] { files_->unlink(kRootInode, "pieces"); });

    files_->snapshots().create("one");
    delete_files();
    std::string undone;
    const double back = seconds_of([&] { undone = files_->snapshots().roll_back("one").name; });
    const double away = seconds_of([&] { files_->snapshots().remove({"one", undone}); });
    fmt::print("roll back 10,000 deletions: {:.2f} s; delete both snapshots: {:.2f} s\n", back,
               away);
  }

  double cold_seconds(const std::function<void()>& work) {
    std::vector<double> times;
    for (std::uint64_t run = 0; run < kRuns; ++run) {
      close();
      open();
      times.push_back(seconds_of(work));
    }
    return median(times);
  }

  double seconds_to_receive(ByteView stream) {
    close();
    open();
    return seconds_of([&] {
      transfer::StreamReader reader([&](ByteSpan out) {
        const std::size_t bytes = std::min(out.size(), stream.size());
        std::copy_n(stream.begin(), bytes, out.begin());
        stream = stream.subspan(bytes);
        return bytes;
      });
      transfer::receive(*files_, *store_, reader);
    });
  }

  double seconds_to_open() {
    std::vector<double> times;
    for (std::uint64_t run = 0; run < 3 * kRuns; ++run) {
      close();
      times.push_back(seconds_of([&] {
        open();
        at("large");
      }));
    }
    return median(times);
  }

  void measure_opening() {
    const double without = seconds_to_open();
    for (int number = 0; number < kKeptSnapshots; ++number) {
      files_->write(at("large"), kBlockBytes * static_cast<std::uint64_t>(number), small_);
      files_->snapshots().create(std::to_string(number));
    }
    const double with = seconds_to_open();
    fmt::print("open: {:.1f} ms with {} snapshots, {:.1f} ms with none: {:.2f} times\n",
               1000 * with, kKeptSnapshots, 1000 * without, with / without);
  }

  const fs::path folder_;
  const Bytes small_ = Bytes(100, 'x');
  store::StoreOptions options_;
  std::optional<store::Store> store_;
  std::optional<volume::Volume> files_;
  std::uint64_t next_folder_ = 0;
};

}  // namespace

int main(int count, char** arguments) try {
  const std::string action = count > 2 ? arguments[1] : "";
  if (action == "make" && count == 4) {
    Bench(fs::absolute(arguments[2])).make(std::stoull(arguments[3]));
  } else if (action == "measure" && count == 3) {
    Bench(fs::absolute(arguments[2])).measure();
  } else if (action == "send" && count <= 4) {
    std::optional<Bench> copy;
    if (count == 4) copy.emplace(fs::absolute(arguments[3]));
    Bench(fs::absolute(arguments[2])).measure_sending(copy ? &*copy : nullptr);
  } else {
    throw std::invalid_argument(
        "usage: snapshot_bench make FOLDER FILES | measure FOLDER | send FOLDER [NEW_FOLDER]");
  }
  return 0;
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 2;
}
