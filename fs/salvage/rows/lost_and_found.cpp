#include "fs/salvage/rows/lost_and_found.h"

#include <sys/stat.h>

#include "fs/salvage/pages/row_refill.h"
#include "fs/volume/types.h"

namespace regenfs::salvage {
namespace {

tree::Inode new_inode(Mending& mending, std::uint32_t mode) {
  const tree::Inode root = mending.inode(volume::kRootInode);
  return {.id = mending.next_inode++,
          .mode = mode,
          .links = 1,
          .uid = root.uid,
          .gid = root.gid,
          .accessed = mending.now,
          .modified = mending.now,
          .changed = mending.now};
}

bool is_private(Mending& mending, const tree::Inode& directory) {
  return (directory.mode & (S_IRWXG | S_IRWXO)) == 0 &&
         directory.uid == mending.inode(volume::kRootInode).uid;
}

tree::Inode find_or_make_directory(Mending& mending, InodeId parent_id, std::string_view name,
                                   bool must_be_private) {
  std::uint64_t number = 0;
  for (; const auto entry = mending.entries.find(parent_id, numbered_name(name, number));
       ++number) {
    const tree::Inode found = mending.inode(entry->child);
    if (S_ISDIR(found.mode) && (!must_be_private || is_private(mending, found))) return found;
  }
  tree::Inode directory = new_inode(mending, S_IFDIR | 0700);
  directory.links = 2;
  directory.parent = parent_id;
  directory.next_cookie = tree::kFirstCookie;
  mending.inodes.insert(directory);
  mending.add_entry(parent_id, numbered_name(name, number), directory);
  tree::Inode parent = mending.inode(parent_id);
  ++parent.links;
  mending.inodes.update(parent);
  return directory;
}

}  // namespace

std::string numbered_name(std::string_view name, std::uint64_t number) {
  return number == 0 ? std::string(name) : std::string(name) + '.' + std::to_string(number);
}

void add_to_lost_and_found(Mending& mending, std::string_view name, const tree::Inode& inode) {
  if (mending.lost_and_found == 0) {
    const tree::Inode top =
        find_or_make_directory(mending, volume::kRootInode, kLostAndFoundName, false);
    mending.lost_and_found =
        is_private(mending, top)
            ? top.id
            : find_or_make_directory(mending, top.id, kPrivateDirectoryName, true).id;
  }
  std::uint64_t number = 0;
  while (mending.entries.find(mending.lost_and_found, numbered_name(name, number))) ++number;
  mending.add_entry(mending.lost_and_found, numbered_name(name, number), inode);
}

InodeId store_report(Mending& mending, const std::string& text) {
  tree::Inode file = new_inode(mending, S_IFREG | 0600);
  file.size_bytes = file.allocated_bytes = text.size();
  mending.inodes.insert(file);
  add_to_lost_and_found(mending, kUnfinishedReportName, file);
  const ByteView bytes(reinterpret_cast<const std::uint8_t*>(text.data()), text.size());
  for (std::uint64_t offset = 0; offset < bytes.size();) {
    mending.log.throttle();
    const store::Piece piece = mending.log.append(
        bytes.subspan(offset, std::min<std::size_t>(bytes.size() - offset, std::size_t{1} << 20)));
    insert_row(mending.database, kExtents,
               {{file.id, offset, piece.bytes, piece.address.segment, piece.address.position}});
    offset += piece.bytes;
  }
  return file.id;
}

}  // namespace regenfs::salvage
