#include "fs/fuse/set_id_bits.h"

namespace regenfs::fuse {

std::optional<std::uint32_t> without_set_id_bits(const volume::Attributes& file) {
  // Set-group-ID means nothing on a file that its group cannot run, and stays.
  const std::uint32_t bits = S_ISUID | ((file.mode & S_IXGRP) != 0 ? S_ISGID : 0);
  if (S_ISDIR(file.mode) || (file.mode & bits) == 0) return std::nullopt;
  return file.mode & ALLPERMS & ~bits;
}

void clear_set_id_bits(Filesystem& filesystem, volume::InodeId file) {
  if (const auto permissions = without_set_id_bits(filesystem.volume.attributes(file))) {
    filesystem.volume.set_attributes(file, {.permissions = permissions});
  }
}

}  // namespace regenfs::fuse
