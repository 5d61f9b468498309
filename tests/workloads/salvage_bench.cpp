// salvage_bench FOLDER FILES
// Makes a Reed-Solomon 4+2 volume of that many small files in the new FOLDER. It destroys the
// schema page, the roots of all B-trees and one page in a hundred, with their second copies. It
// then prints the time and the peak memory of a salvage, checks the result, and deletes FOLDER.
#include <fmt/format.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include <chrono>
#include <cstdio>
#include <cstdlib>
#include <map>
#include <string>

#include "fs/member/open_member.h"
#include "fs/salvage/pages/btrees.h"
#include "fs/salvage/salvage.h"
#include "tests/support/shard_damage.h"

namespace {

using namespace regenfs;
using Clock = std::chrono::steady_clock;

constexpr std::uint64_t kFilesPerFolder = 1000;
constexpr std::uint32_t kPagesPerLostPage = 100;

store::StoreOptions options_for(const test::MemberPaths& members) {
  return {.locations = {members.begin(), members.end()}, .open_member = member::member_factory({})};
}

void build_and_damage(const test::MemberPaths& members, std::uint64_t count) {
  store::Store::create(options_for(members),
                       codec::Code::create(codec::Spec::parse("reed-solomon:n=6,k=4")));
  {
    store::Store store(options_for(members));
    volume::Volume files(store, {.background = false});
    const Bytes contents(100, 'x');
    volume::InodeId folder = 0;
    for (std::uint64_t number = 0; number < count; ++number) {
      const std::string name = fmt::format("file-number-{}", number);
      if (number % kFilesPerFolder == 0) {
        folder = files.create(volume::kRootInode, name, {.mode = S_IFDIR | 0755}).inode;
      }
      files.write(files.create(folder, name, {.mode = S_IFREG | 0644}).inode, 0, contents);
    }
    files.close();
    store.close();
  }
  const std::uint32_t pages =
      tree::decode_root(store::Store(options_for(members)).root()).page_count;
  std::vector<std::uint32_t> doomed = {salvage::kSchemaPage};
  for (const salvage::Btree btree : salvage::kBtrees) doomed.push_back(root_page_of(btree));
  for (std::uint32_t page = kPagesPerLostPage; page <= pages; page += kPagesPerLostPage) {
    doomed.push_back(page);
  }
  test::destroy_pages(members, doomed);
  fmt::print("{} files in {} pages of metadata\n", count, pages);
}

double seconds_since(Clock::time_point start) {
  return std::chrono::duration<double>(Clock::now() - start).count();
}

void salvage_volume(const test::MemberPaths& members) {
  store::StoreOptions options = options_for(members);
  options.salvage = true;
  store::Store store(options);
  Clock::time_point last_progress = Clock::now();
  double longest_silence = 0;
  const auto progress = [&](const salvage::SalvageProgress&) {
    longest_silence = std::max(longest_silence, seconds_since(last_progress));
    last_progress = Clock::now();
  };
  const salvage::SalvageOutcome outcome = salvage::salvage(store, {.progress = progress});
  store.close();
  std::map<std::string_view, std::uint64_t> kinds;
  for (const salvage::Loss& loss : outcome.report.losses) ++kinds[name_of(loss.kind)];
  fmt::print("{} pages lost; at most {:.1f} s without progress; reported:", outcome.lost_pages,
             longest_silence);
  for (const auto& [kind, count] : kinds) fmt::print(" {} {}", count, kind);
  fmt::print("\n");
}

void check_volume(const test::MemberPaths& members) {
  store::Store store(options_for(members));
  const std::vector<std::string> problems = volume::Volume(store, {.read_only = true}).check();
  if (!problems.empty()) throw std::runtime_error(problems.front());
  if (store.status().health != store::Health::kHealthy) throw std::runtime_error("not healthy");
}

// Runs a step in a process of its own, so that its peak memory is its own too.
bool measure(const char* name, const std::function<void()>& step) {
  const Clock::time_point start = Clock::now();
  const pid_t child = fork();
  if (child == 0) {
    int code = 0;
    try {
      step();
    } catch (const std::exception& error) {
      fmt::print(stderr, "salvage_bench: {}: {}\n", name, error.what());
      code = 1;
    }
    std::fflush(stdout);
    std::_Exit(code);
  }
  int status = 0;
  rusage usage{};
  if (child < 0 || wait4(child, &status, 0, &usage) < 0 || status != 0) return false;
  fmt::print("{}: {:.1f} s, {} MiB at its peak\n", name, seconds_since(start),
             usage.ru_maxrss >> 10);
  std::fflush(stdout);
  return true;
}

}  // namespace

int main(int count, char** arguments) try {
  const std::uint64_t files = count == 3 ? std::strtoull(arguments[2], nullptr, 10) : 0;
  if (files == 0) throw std::invalid_argument("usage: salvage_bench FOLDER FILES");
  const std::filesystem::path folder = std::filesystem::absolute(arguments[1]);
  if (!create_directory(folder)) throw std::invalid_argument(folder.string() + " exists already");
  test::MemberPaths members;
  for (int number = 1; number <= 6; ++number) members.push_back(folder / std::to_string(number));
  const bool done = measure("build", [&] { build_and_damage(members, files); }) &&
                    measure("salvage", [&] { salvage_volume(members); }) &&
                    measure("check", [&] { check_volume(members); });
  remove_all(folder);
  return done ? 0 : 1;
} catch (const std::exception& error) {
  std::fprintf(stderr, "%s\n", error.what());
  return 2;
}
