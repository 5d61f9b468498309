// Copies files out of a volume, with all that they have: modes, times, owners, extended attributes,
// flags, links and holes.
//
// Everything is made anew, by a single name within a directory that this made or was given, and no
// symbolic link is followed. So nothing is overwritten, and nothing lands anywhere else.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "fs/cli/ui/console.h"
#include "fs/member/descriptor.h"
#include "fs/volume/volume.h"

namespace regenfs::cli {

class Extractor {
 public:
  struct ExtractCounts {
    std::uint64_t entries = 0;
    std::uint64_t bytes = 0;
    std::uint64_t failures = 0;
  };

  // `expected_bytes` is only for the progress meter. The `doubtful` files may have older bytes, and
  // are set aside like those that cannot be read whole.
  Extractor(volume::Volume& files, const member::Descriptor& destination,
            std::uint64_t expected_bytes, std::set<volume::InodeId> doubtful, Console& console);

  // Copies the inode, with all below it, to `name` in the destination. Tells the console of what
  // fails, and goes on with the rest, unless the user cancels.
  void extract(volume::InodeId inode, const std::string& name);
  // Sets the flags that would have kept later names from being linked to a file.
  void finish();
  const ExtractCounts& tally() const { return tally_; }

 private:
  struct Place {
    const member::Descriptor& directory;
    std::string name;
    std::string path;  // From the destination.
  };

  // A directory that is being filled. Only the innermost is open, so any depth can be copied.
  struct Level {
    volume::Attributes attributes;
    std::string name;
    ino_t copy_inode = 0;
    std::vector<volume::DirectoryEntry> entries;
    std::size_t next = 0;
  };

  // Into the innermost directory. A directory is only entered.
  void copy(volume::InodeId inode, const std::string& name);
  void note_failure(const std::string& path, const std::exception& error);
  void enter_directory(const volume::Attributes& attributes, const Place& place);
  void leave_directory();
  void copy_file(const volume::Attributes& attributes, const Place& place);
  // Returns how many bytes could not be read, and leaves them as holes.
  std::uint64_t copy_data(const volume::Attributes& attributes, const member::Descriptor& file);
  std::uint64_t copy_range(volume::InodeId inode, std::uint64_t offset, std::size_t bytes,
                           const member::Descriptor& file);
  bool can_read(volume::InodeId inode, std::uint64_t offset);
  void copy_special(const volume::Attributes& attributes, const Place& place);
  bool link_to_earlier_copy(volume::InodeId inode, const Place& place);
  void copy_attributes(const volume::Attributes& attributes, const member::Descriptor& file,
                       const Place& place);
  void copy_flags(std::uint32_t flags, const member::Descriptor& file, const std::string& path);

  struct Copy {
    std::string path;
    ino_t inode = 0;
    std::uint32_t flags = 0;
  };

  volume::Volume& files_;
  const member::Descriptor& destination_;
  std::uint64_t expected_bytes_;
  std::set<volume::InodeId> doubtful_;
  Console& console_;
  std::vector<std::uint8_t> buffer_;
  std::map<volume::InodeId, Copy> linked_;
  std::vector<Level> levels_;
  std::set<volume::InodeId> ancestors_;  // Those of levels_.
  member::Descriptor directory_;         // The innermost.
  std::string directory_path_;
  ExtractCounts tally_;
};

}  // namespace regenfs::cli
