#include "fs/cli/study/sample_data.h"

#include <fmt/format.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <fstream>
#include <random>
#include <stdexcept>

#include "fs/cli/ui/errors.h"

namespace regenfs::cli {
namespace {

namespace fs = std::filesystem;

constexpr std::size_t kPieceBytes = std::size_t{1} << 20;
// Odd, so that a million pieces all differ.
constexpr std::size_t kWindowStride = 4099;

}  // namespace

SampleData SampleData::made_up(std::uint64_t bytes) {
  SampleData data;
  data.entries_.push_back({.source = "data", .bytes = bytes});
  data.bytes_ = bytes;
  data.noise_.resize(2 * kPieceBytes);
  std::minstd_rand random;
  for (std::uint8_t& byte : data.noise_) byte = static_cast<std::uint8_t>(random() >> 12);
  return data;
}

SampleData SampleData::found_at(const fs::path& path, const Heartbeat& heartbeat) {
  SampleData data;
  try {
    const fs::directory_entry top(fs::canonical(path));
    if (top.is_regular_file()) {
      data.add(0, top);
    } else if (top.is_directory()) {
      for (fs::recursive_directory_iterator next(top), end; next != end; ++next) {
        heartbeat(data.bytes_);
        if (!next->is_symlink() && (next->is_directory() || next->is_regular_file())) {
          data.add(next.depth(), *next);
        }
      }
    } else {
      throw UsageError(fmt::format(
          "--data: {} is neither a file nor a directory, and must be read more than once",
          path.string()));
    }
  } catch (const fs::filesystem_error& error) {
    throw UsageError(fmt::format("--data: cannot read {}: {}",
                                 (error.path1().empty() ? path : error.path1()).string(),
                                 error.code().message()));
  }
  if (data.bytes_ == 0) throw UsageError(fmt::format("--data: {} holds no data", path.string()));
  return data;
}

void SampleData::add(std::size_t depth, const fs::directory_entry& found) {
  if (access(found.path().c_str(), R_OK) != 0) {
    throw fs::filesystem_error("access", found.path(), {errno, std::generic_category()});
  }
  const bool is_directory = found.is_directory();
  entries_.push_back({depth, found.path(), is_directory, is_directory ? 0 : found.file_size(),
                      found.last_write_time()});
  bytes_ += entries_.back().bytes;
}

void SampleData::require_unchanged(const Entry& entry) {
  std::error_code error;
  if (fs::file_size(entry.source, error) == entry.bytes &&
      fs::last_write_time(entry.source, error) == entry.modified) {
    return;
  }
  throw std::runtime_error(
      fmt::format("{} changed during the comparison, which needs data that "
                  "stays the same",
                  entry.source.string()));
}

void SampleData::walk(const Opener& open, const PieceTaker& take,
                      const Heartbeat& heartbeat) const {
  std::vector<volume::InodeId> directories{volume::kRootInode};
  Bytes buffer(kPieceBytes);
  std::uint64_t done = 0;
  for (const Entry& entry : entries_) {
    heartbeat(done);
    directories.resize(entry.depth + 1);
    const volume::InodeId inode = open(directories.back(), entry);
    if (entry.is_directory) directories.push_back(inode);
    std::ifstream file;
    if (noise_.empty() && entry.bytes > 0) file.open(entry.source, std::ios::binary);
    for (std::uint64_t offset = 0; offset < entry.bytes; offset += kPieceBytes) {
      const std::size_t length = std::min<std::uint64_t>(kPieceBytes, entry.bytes - offset);
      const std::uint8_t* piece = buffer.data();
      if (noise_.empty()) {
        file.read(reinterpret_cast<char*>(buffer.data()), static_cast<std::streamsize>(length));
        require_unchanged(entry);
        if (!file) throw std::runtime_error("cannot read all of " + entry.source.string());
      } else {
        piece = &noise_[offset / kPieceBytes * kWindowStride % kPieceBytes];
      }
      take(entry, inode, offset, {piece, length});
      heartbeat(done += length);
    }
  }
}

void SampleData::store(volume::Volume& files, const Heartbeat& heartbeat) const {
  const auto create = [&](volume::InodeId directory, const Entry& entry) {
    const std::uint32_t mode = entry.is_directory ? S_IFDIR | 0700 : S_IFREG | 0600;
    return files.create(directory, entry.source.filename().string(), {.mode = mode}).inode;
  };
  const auto write = [&](const Entry& /*entry*/, volume::InodeId file, std::uint64_t offset,
                         ByteView piece) { files.write(file, offset, piece); };
  walk(create, write, heartbeat);
}

void SampleData::verify(volume::Volume& files, const Heartbeat& heartbeat) const {
  const auto differs = [](const Entry& entry) {
    return std::runtime_error(entry.source.string() + " did not read back as it was stored");
  };
  const auto find = [&](volume::InodeId directory, const Entry& entry) {
    const auto found = files.lookup(directory, entry.source.filename().string());
    if (!found || (!entry.is_directory && found->size_bytes != entry.bytes)) throw differs(entry);
    return found->inode;
  };
  Bytes read_back(kPieceBytes);
  const auto compare = [&](const Entry& entry, volume::InodeId file, std::uint64_t offset,
                           ByteView piece) {
    if (files.read(file, offset, {read_back.data(), piece.size()}) != piece.size() ||
        !std::equal(piece.data(), piece.data() + piece.size(), read_back.data())) {
      throw differs(entry);
    }
  };
  walk(find, compare, heartbeat);
}

}  // namespace regenfs::cli
