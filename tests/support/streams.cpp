#include "tests/support/streams.h"

#include <fmt/format.h>
#include <isa-l/crc64.h>
#include <sys/stat.h>

#include <algorithm>
#include <cstdint>
#include <optional>
#include <set>

#include "fs/transfer/receive.h"
#include "fs/transfer/send.h"
#include "fs/volume/snapshots.h"

namespace regenfs::test {
namespace {

using volume::Attributes;
using volume::InodeId;

std::uint64_t hash_of(const void* bytes, std::size_t size) {
  return crc64_ecma_refl(0, static_cast<const unsigned char*>(bytes), size);
}

std::string data_text(volume::Volume& files, InodeId file) {
  std::string text;
  std::uint64_t end = 0;
  while (const std::optional<std::uint64_t> start = files.seek_data(file, end)) {
    end = files.seek_hole(file, *start).value();
    Bytes bytes(end - *start);
    try {
      files.read(file, *start, bytes);
      text += fmt::format(" {}-{}:{:x}", *start, end, hash_of(bytes.data(), bytes.size()));
    } catch (const store::StoreError&) {
      text += fmt::format(" {}-{}:unreadable", *start, end);
    }
  }
  return text;
}

std::string inode_text(volume::Volume& files, const Attributes& inode) {
  std::string text = fmt::format("{:o} links={} {}:{} device={} size={}", inode.mode, inode.links,
                                 inode.uid, inode.gid, inode.device, inode.size_bytes);
  for (const volume::Timestamp time : {inode.accessed, inode.modified, inode.changed, inode.born}) {
    text += fmt::format(" {}.{}", time.seconds, time.nanoseconds);
  }
  text += fmt::format(" flags={}", inode.flags);
  const std::vector<std::string> names = files.list_xattrs(inode.inode);
  for (const std::string& name : std::set(names.begin(), names.end())) {
    const std::string value = files.get_xattr(inode.inode, name).value();
    text += fmt::format(" {}={:x}", name, hash_of(value.data(), value.size()));
  }
  if (S_ISLNK(inode.mode)) text += " -> " + files.read_link(inode.inode);
  if (S_ISREG(inode.mode)) text += data_text(files, inode.inode);
  return text;
}

}  // namespace

std::string send_stream(volume::Volume& files, std::string_view name, std::string_view from) {
  std::string stream;
  transfer::SendOptions options{
      .snapshot = files.snapshots().named(name),
      .sink = [&](ByteView bytes) { stream.append(bytes.begin(), bytes.end()); }};
  if (!from.empty()) options.base = files.snapshots().named(from);
  transfer::send(files, options);
  return stream;
}

void receive_stream(volume::Volume& files, store::Log& log, std::string_view stream) {
  transfer::StreamReader reader(source_of(stream));
  transfer::receive(files, log, reader);
}

std::string stream_of(const std::vector<transfer::StreamRecord>& records) {
  std::string stream;
  transfer::StreamWriter writer([&](ByteView bytes) { stream.append(bytes.begin(), bytes.end()); });
  for (const transfer::StreamRecord& record : records) writer.write(record);
  return stream;
}

transfer::StreamSource source_of(std::string_view stream) {
  return [stream](ByteSpan out) mutable {
    const std::size_t bytes = stream.copy(reinterpret_cast<char*>(out.data()), out.size());
    stream.remove_prefix(bytes);
    return bytes;
  };
}

TreeText tree_text(volume::Volume& files, std::string_view snapshot) {
  const InodeId root =
      snapshot.empty()
          ? volume::kRootInode
          : tree::past_inode(files.snapshots().named(snapshot).generation, volume::kRootInode);
  // A map's order puts what is in a directory after it, so the loop comes to what it adds.
  std::map<std::string, InodeId> inodes = {{"", root}};
  std::map<InodeId, std::string> first_paths;
  TreeText texts;
  for (const auto& [path, inode] : inodes) {
    const Attributes attributes = files.attributes(inode);
    const std::string& first_path = first_paths.emplace(inode, path).first->second;
    texts[path] = first_path == path ? inode_text(files, attributes) : "a link to " + first_path;
    if (!S_ISDIR(attributes.mode)) continue;
    for (const volume::DirectoryEntry& entry : files.list(inode)) {
      inodes.emplace(path + "/" + entry.name, entry.inode);
    }
  }
  return texts;
}

}  // namespace regenfs::test
