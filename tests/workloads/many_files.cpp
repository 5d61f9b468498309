// many_files create|read|list|delete FOLDER FILES FILES_PER_FOLDER
// Works on many files of 100 bytes, and prints the microseconds that one takes.
#include <dirent.h>
#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <chrono>
#include <cstring>
#include <map>
#include <string>

namespace {

// Few enough that most reads in either size of volume find nothing cached in the kernel.
constexpr long kReads = 30'000;

void require(bool success, const std::string& path) {
  if (success) return;
  fmt::print(stderr, "many_files: {}: {}\n", path, std::strerror(errno));
  _exit(1);
}

// Each action returns how many operations it made.
struct Files {
  std::string root;
  long count;
  long per_folder;

  std::string folder(long file) const { return fmt::format("{}/{}", root, file / per_folder); }
  std::string path(long file) const { return fmt::format("{}/file{}", folder(file), file); }

  long create() const {
    const std::array<char, 100> bytes{};
    for (long file = 0; file < count; ++file) {
      if (file % per_folder == 0) require(mkdir(folder(file).c_str(), 0755) == 0, folder(file));
      const std::string name = path(file);
      const int fd = open(name.c_str(), O_WRONLY | O_CREAT | O_EXCL, 0644);
      require(write(fd, bytes.data(), bytes.size()) == std::ssize(bytes) && close(fd) == 0, name);
    }
    return count;
  }

  long read() const {
    std::array<char, 200> bytes{};
    const long reads = std::min(count, kReads);
    for (long i = 0; i < reads; ++i) {
      const std::string name = path(i * 2654435761 % count);
      const int fd = open(name.c_str(), O_RDONLY);
      require(::read(fd, bytes.data(), bytes.size()) == 100 && close(fd) == 0, name);
    }
    return reads;
  }

  long list() const {
    long seen = 0;
    for (long file = 0; file < count; file += per_folder) {
      DIR* stream = opendir(folder(file).c_str());
      require(stream != nullptr, folder(file));
      while (const dirent* entry = readdir(stream)) seen += entry->d_type == DT_REG ? 1 : 0;
      closedir(stream);
    }
    require(seen == count, "the listing has the wrong length");
    return count;
  }

  long remove() const {
    for (long file = 0; file < count; ++file) require(unlink(path(file).c_str()) == 0, path(file));
    return count;
  }
};

}  // namespace

int main(int argc, char** argv) {
  const std::map<std::string, long (Files::*)() const> actions = {{"create", &Files::create},
                                                                  {"read", &Files::read},
                                                                  {"list", &Files::list},
                                                                  {"delete", &Files::remove}};
  if (argc != 5 || !actions.contains(argv[1]) || std::atol(argv[3]) < 1 || std::atol(argv[4]) < 1) {
    fmt::print(stderr, "usage: many_files create|read|list|delete FOLDER FILES FILES_PER_FOLDER\n");
    return 2;
  }
  const Files files{argv[2], std::atol(argv[3]), std::atol(argv[4])};
  const auto start = std::chrono::steady_clock::now();
  const long operations = (files.*actions.at(argv[1]))();
  require(fsync(open(argv[2], O_RDONLY)) == 0, argv[2]);
  const std::chrono::duration<double, std::micro> taken = std::chrono::steady_clock::now() - start;
  fmt::print("{:.3f}\n", taken.count() / static_cast<double>(operations));
}
