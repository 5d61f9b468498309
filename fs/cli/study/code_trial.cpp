#include "fs/cli/study/code_trial.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <regenfs/node_set.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <fstream>
#include <random>
#include <stdexcept>

#include "fs/cli/open/settings.h"
#include "fs/cli/study/named_code.h"
#include "fs/member/member_directory.h"
#include "fs/repair/recipe.h"
#include "fs/repair/repair.h"
#include "fs/repair/target.h"
#include "fs/store/format/layout.h"
#include "fs/store/store.h"
#include "fs/util/owned_descriptor.h"

namespace regenfs::cli {
namespace {

namespace fs = std::filesystem;

constexpr std::size_t kCopyBytes = std::size_t{1} << 20;

std::vector<fs::directory_entry> shards_in(const fs::path& member) {
  return {fs::directory_iterator(member / member::kShardsName), fs::directory_iterator()};
}

// So that the helpers really read from the disk. The shards have been synced.
void drop_from_cache(const fs::path& path) {
  const OwnedDescriptor file(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (file) posix_fadvise(file.get(), 0, 0, POSIX_FADV_DONTNEED);
}

class CodeTrial {
 public:
  CodeTrial(const std::shared_ptr<const codec::Code>& code, const TrialSetup& setup,
            std::string title)
      : code_(*code),
        setup_(setup),
        title_(std::move(title)),
        folder_(setup.folder / "volume"),
        result_{.code = code, .data_bytes = setup.data.bytes()} {
    // In every family the first members hold plain data, and some are cheaper to rebuild.
    for (int number = code_.n() - setup.lose + 1; number <= code_.n(); ++number) {
      result_.lost_members.push_back(number);
    }
  }

  TrialResult run() {
    store_data();
    for (const int number : result_.lost_members)
      fs::rename(member_path(number), kept_path(number));
    rebuild();
    for (const int number : result_.lost_members) compare_shards(number);
    read_back();
    fs::remove_all(folder_);
    time_plain_write();
    work_out_bounds();
    return result_;
  }

 private:
  fs::path member_path(int number) const { return folder_ / fmt::format("member{}", number); }
  // The volume does not know of this place.
  fs::path kept_path(int number) const { return folder_ / fmt::format("lost{}", number); }

  store::StoreOptions options(store::Access access) const {
    std::vector<std::string> members;
    for (int number = 1; number <= code_.n(); ++number) members.push_back(member_path(number));
    return store_options(config_of_members(members), access);
  }

  void show(std::string_view activity, std::uint64_t done, std::uint64_t total) const {
    setup_.console.show({fmt::format("{}: {}", title_, activity), done, total});
    if (setup_.console.cancelled()) throw std::runtime_error("interrupted");
  }

  SampleData::Heartbeat heartbeat(std::string_view activity) const {
    return [this, activity](std::uint64_t done) { show(activity, done, result_.data_bytes); };
  }

  static void require_healthy(store::Store& store) {
    const store::Status status = store.status();
    for (const store::MemberStatus& member : status.members) {
      if (member.state == store::MemberState::kOk) continue;
      throw std::runtime_error(fmt::format("member {}: {}", member.number, member.detail));
    }
  }

  void store_data() {
    store::Store::create(options(store::Access::kReadWrite), result_.code);
    store::Store store(options(store::Access::kReadWrite));
    volume::Volume files(store, {.background = false});
    setup_.data.store(files, heartbeat("storing"));
    files.close();
    require_healthy(store);
    store.close();
    for (int number = 1; number <= code_.n(); ++number) {
      for (const fs::directory_entry& shard : shards_in(member_path(number))) {
        result_.stored_bytes += shard.file_size();
        drop_from_cache(shard);
      }
    }
  }

  void rebuild() {
    store::Store store(options(store::Access::kReadWrite));
    // The checks that `force` skips protect data that matters.
    repair::RepairOptions request{.force = true};
    request.progress = [this](const repair::Progress& progress) {
      setup_.console.show({title_ + ": repairing", progress.done_bytes, progress.total_bytes});
      return !setup_.console.cancelled();
    };
    const std::vector<repair::Record> records = repair::repair(store, request).records;
    for (const repair::Record& record : records) {
      if (record.result == repair::Result::kOk) continue;
      throw std::runtime_error("the repair did not finish: " + record.error);
    }
    require_healthy(store);
    store.close();
    repair::Record& sum = result_.repair = records.at(0);
    for (std::size_t i = 1; i < records.size(); ++i) repair::add_figures(sum, records[i]);
    sum.shared_with.clear();
    sum.shared_bytes = 0;
  }

  void compare_shards(int number) const {
    const std::uint64_t total = result_.stored_bytes / code_.n();
    std::uint64_t done = 0;
    std::string before(kCopyBytes, '\0');
    std::string after(kCopyBytes, '\0');
    for (const fs::directory_entry& shard : shards_in(kept_path(number))) {
      std::ifstream lost(shard.path(), std::ios::binary);
      std::ifstream rebuilt(member_path(number) / member::kShardsName / shard.path().filename(),
                            std::ios::binary);
      do {
        lost.read(before.data(), kCopyBytes);
        rebuilt.read(after.data(), kCopyBytes);
        const auto length = static_cast<std::size_t>(lost.gcount());
        if (!lost.is_open() || lost.bad() || lost.gcount() != rebuilt.gcount() ||
            before.compare(0, length, after, 0, length) != 0) {
          throw std::runtime_error(
              fmt::format("the rebuilt member {} differs from the lost one", number));
        }
        show("comparing", done += length, total);
      } while (lost);
    }
  }

  // From the last k members alone, so that the rebuilt ones are needed.
  void read_back() const {
    for (int number = 1; number <= code_.n() - code_.k(); ++number) {
      fs::remove_all(member_path(number));
    }
    store::Store store(options(store::Access::kReadOnly));
    volume::Volume files(store, {.read_only = true, .background = false});
    setup_.data.verify(files, heartbeat("reading back"));
    files.close();
    store.close();
  }

  // No repair can be quicker than writing its result.
  void time_plain_write() {
    const fs::path path = setup_.folder / "plain";
    const std::uint64_t total = result_.repair.total.rebuilt_bytes;
    std::vector<std::uint64_t> noise(kCopyBytes / sizeof(std::uint64_t));
    std::ranges::generate(noise, std::mt19937_64());
    const auto start = std::chrono::steady_clock::now();
    const OwnedDescriptor file(open(path.c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0600));
    if (!file) throw_errno("write " + path.string());
    for (std::uint64_t done = 0; done < total;) {
      const ssize_t put =
          write(file.get(), noise.data(), std::min<std::uint64_t>(kCopyBytes, total - done));
      if (put < 0) throw_errno("write " + path.string());
      // As a member does, it lets the disk start at once.
      sync_file_range(file.get(), static_cast<off_t>(done), put, SYNC_FILE_RANGE_WRITE);
      show("timing a plain write", done += put, total);
    }
    if (fdatasync(file.get()) != 0) throw_errno("write " + path.string());
    result_.write_seconds =
        std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
    fs::remove(path);
  }

  void work_out_bounds() {
    const store::Stripe stripe{
        .layout = std::make_shared<store::Layout>(
            store::Layout{.code = result_.code,
                          .placement = store::Placement(on_first_members(result_.code).members)})};
    const codec::NodeSet survivors = codec::only(code_.n() - setup_.lose) - 1;
    const codec::NodeSet lost = (codec::only(code_.n()) - 1) & ~survivors;
    std::size_t sent = 0;
    std::size_t read = 0;
    for (const auto& stage : repair::make_recipe(stripe, lost, survivors)) {
      sent += stage->inputs.size();
      for (const codec::HelperStep& step : stage->helpers) read += step.reads.size();
    }
    const auto bytes_of = [this](std::size_t symbols) {
      return static_cast<std::uint64_t>(static_cast<double>(result_.data_bytes) *
                                        static_cast<double>(symbols) / code_.data_symbols());
    };
    result_.bounds = {bytes_of(std::size_t{1} * code_.n() * code_.alpha()), bytes_of(sent),
                      bytes_of(read)};
  }

  const codec::Code& code_;
  const TrialSetup& setup_;
  std::string title_;
  fs::path folder_;
  TrialResult result_;
};

}  // namespace

std::uint64_t trial_room_bytes(const codec::Code& code, std::uint64_t data_bytes, int lose) {
  const double bytes = static_cast<double>(data_bytes) * code.overhead() / code.n();
  return static_cast<std::uint64_t>(std::min(bytes * (code.n() + lose), 1e19));
}

TrialResult run_trial(const std::shared_ptr<const codec::Code>& code, const TrialSetup& setup,
                      const std::string& title) {
  return CodeTrial(code, setup, title).run();
}

}  // namespace regenfs::cli
