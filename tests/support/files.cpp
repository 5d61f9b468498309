#include "tests/support/files.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cstring>
#include <memory>
#include <random>
#include <system_error>

namespace regenfs::test {
namespace {

namespace fs = std::filesystem;

[[noreturn]] void fail(const fs::path& path) {
  throw std::system_error(errno, std::generic_category(), path.string());
}

struct OpenFile {
  OpenFile(const fs::path& path, int flags) : number(open(path.c_str(), flags | O_CLOEXEC, 0644)) {
    if (number < 0) fail(path);
  }
  ~OpenFile() { close(number); }

  int number;
};

}  // namespace

TemporaryFolder::TemporaryFolder() {
  std::string name = fs::canonical(fs::temp_directory_path()) / "regenfs-test-XXXXXX";
  if (mkdtemp(name.data()) == nullptr) fail(name);
  path_ = name;
}

TemporaryFolder::~TemporaryFolder() {
  std::error_code ignored;
  fs::remove_all(path_, ignored);
}

std::string random_bytes(std::size_t bytes, std::uint64_t seed) {
  std::mt19937_64 random(seed);
  std::string text(bytes, '\0');
  for (std::size_t at = 0; at < bytes; at += sizeof(std::uint64_t)) {
    const std::uint64_t word = random();
    std::memcpy(&text[at], &word, std::min(sizeof word, bytes - at));
  }
  return text;
}

std::string read_file(const fs::path& path) {
  constexpr std::size_t kChunkBytes = std::size_t{256} * 1024;
  const OpenFile file(path, O_RDONLY);
  const auto chunk = std::make_unique_for_overwrite<char[]>(kChunkBytes);
  std::string text;
  while (const ssize_t got = read(file.number, chunk.get(), kChunkBytes)) {
    if (got < 0) fail(path);
    text.append(chunk.get(), got);
  }
  return text;
}

void write_file(const fs::path& path, std::string_view contents, Durable durable) {
  fs::create_directories(path.parent_path());
  const OpenFile file(path, O_WRONLY | O_CREAT | O_TRUNC);
  while (!contents.empty()) {
    const ssize_t put = write(file.number, contents.data(), contents.size());
    if (put < 0) fail(path);
    contents.remove_prefix(put);
  }
  if (durable == Durable::kYes && fsync(file.number) != 0) fail(path);
}

Snapshot snapshot(const fs::path& root) {
  Snapshot entries;
  for (const fs::directory_entry& entry : fs::recursive_directory_iterator(root)) {
    struct stat status {};
    if (lstat(entry.path().c_str(), &status) != 0) fail(entry.path());
    std::string contents;
    if (S_ISREG(status.st_mode)) contents = read_file(entry.path());
    if (S_ISLNK(status.st_mode)) contents = fs::read_symlink(entry.path());
    entries[entry.path().lexically_relative(root)] = fmt::format(
        "{:o} {} {:x}", status.st_mode, contents.size(), std::hash<std::string>{}(contents));
  }
  return entries;
}

}  // namespace regenfs::test
