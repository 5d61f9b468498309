#include "tests/mount/pool.h"

#include <bit>
#include <nlohmann/json.hpp>
#include <numeric>
#include <sstream>

namespace regenfs::test {

namespace fs = std::filesystem;

Fields::Fields(const std::string& json) {
  const nlohmann::json flat = nlohmann::json::parse(json).flatten();
  for (const auto& [pointer, leaf] : flat.items()) {
    leaves_[pointer] = leaf.is_string() ? leaf.get<std::string>() : leaf.dump();
  }
}

const std::string& Fields::text(const std::string& pointer) const {
  if (!has(pointer)) throw std::runtime_error("the JSON has no " + pointer);
  return leaves_.at(pointer);
}

Words Fields::column(const std::string& array, const std::string& key) const {
  Words values;
  while (true) {
    const std::string pointer =
        array + "/" + std::to_string(values.size()) + (key.empty() ? "" : "/" + key);
    if (!has(pointer)) return values;
    values.push_back(text(pointer));
  }
}

std::vector<Fields> json_lines(const std::string& text) {
  std::vector<Fields> lines;
  std::istringstream stream(text);
  for (std::string line; std::getline(stream, line);) lines.emplace_back(line);
  return lines;
}

std::vector<int> one_to(int count) {
  std::vector<int> numbers(count);
  std::iota(numbers.begin(), numbers.end(), 1);
  return numbers;
}

void DirectoryPool::fill(std::size_t large_bytes) const {
  write_file(mount_point() / "large", random_bytes(large_bytes, 1));
  write_file(mount_point() / "empty", "");
  write_file(mount_point() / "notes" / "short.txt", "a few words\n");
  write_file(mount_point() / "notes" / "deeper" / "odd size", random_bytes(70'001, 2));
  fs::create_symlink("notes/short.txt", mount_point() / "shortcut");
  fs::permissions(mount_point() / "empty", fs::perms::owner_read);
}

Snapshot DirectoryPool::make_filled(int count, const Words& init_flags,
                                    std::size_t large_bytes) const {
  init(count, init_flags);
  mount();
  fill(large_bytes);
  Snapshot written = snapshot(mount_point());
  unmount();
  return written;
}

Snapshot DirectoryPool::contents(Words flags) const {
  flags.insert(flags.end(), {"-o", "ro"});
  mount(flags);
  Snapshot found = snapshot(mount_point());
  unmount();
  return found;
}

Snapshot DirectoryPool::contents_without(const std::vector<int>& numbers,
                                         const Words& flags) const {
  for (const int number : numbers) hide(number);
  Snapshot found = contents(flags);
  for (const int number : numbers) restore(number);
  return found;
}

void DirectoryPool::expect_readable_from_every(int k, const std::vector<int>& numbers,
                                               const Snapshot& expected, const Words& flags) const {
  for (unsigned kept = 0; kept < 1U << numbers.size(); ++kept) {
    if (std::popcount(kept) != k) continue;
    std::vector<int> hidden;
    for (std::size_t i = 0; i < numbers.size(); ++i) {
      if ((kept >> i & 1) == 0) hidden.push_back(numbers[i]);
    }
    ASSERT_EQ(contents_without(hidden, flags), expected)
        << "without members " << ::testing::PrintToString(hidden);
  }
}

std::vector<Fields> DirectoryPool::repair(Words flags) const {
  flags.emplace_back("--json");
  const Outcome outcome = command("repair", flags);
  EXPECT_TRUE(exits(outcome, 0));
  return json_lines(outcome.out);
}

void DirectoryPool::await_progress_of(const std::string& job) const {
  const auto under_way = [&] {
    const Fields now = status();
    const Words commands = now.column("/jobs", "command");
    return !commands.empty() && commands.back() == job &&
           now.column("/jobs", "total_bytes").back() != "0";
  };
  if (!eventually(under_way)) throw std::runtime_error("status never showed a running " + job);
}

void DirectoryPool::add_to_config(const std::string& lines) const {
  write_file(config(), read_file(config()) + lines);
}

void DirectoryPool::list_in_config(const std::vector<fs::path>& members) const {
  std::string text = "members:\n";
  for (const fs::path& path : members) text += "  - " + path.string() + "\n";
  write_file(config(), text);
}

fs::path DirectoryPool::largest_shard(int number) const {
  fs::path largest;
  for (const fs::directory_entry& shard : fs::directory_iterator(member(number) / "shards")) {
    if (largest.empty() || shard.file_size() > fs::file_size(largest)) largest = shard;
  }
  return largest;
}

void DirectoryPool::corrupt(int number, std::size_t bytes) const {
  const fs::path shard = largest_shard(number);
  std::string held = read_file(shard);
  const std::size_t start = held.size() / 3;
  for (std::size_t at = start; at < start + bytes; ++at) held.at(at) = static_cast<char>(~held[at]);
  write_file(shard, held);
}

}  // namespace regenfs::test
