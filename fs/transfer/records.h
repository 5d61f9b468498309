// The records of a send stream, and its limits. docs/format-stream.md gives the bytes.
//
// A stream holds no address, inode number or path. It calls a file by a FileNumber: the root is 0,
// and each FindRecord or CreateRecord gives out the next number.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <stdexcept>
#include <string_view>
#include <tuple>
#include <variant>

#include "fs/tree/timestamp.h"
#include "fs/util/bytes.h"

namespace regenfs::transfer {

inline constexpr std::string_view kStreamMagic = "RGFSSEND";
inline constexpr std::uint32_t kStreamVersion = 1;
inline constexpr std::size_t kMaxBlockBytes = std::size_t{2} << 20;
inline constexpr std::size_t kMaxDataBytes = std::size_t{1} << 20;

using FileNumber = std::uint64_t;
inline constexpr FileNumber kRootNumber = 0;

// The same on every volume that has the snapshot. All zeros stands for none.
using StreamSnapshotId = std::array<std::uint8_t, 16>;

// A stream that is cut, damaged or malformed, or that does not fit the tree that it changes.
class StreamError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// In each record, fields() lists what is stored, in order. Views are not owned.

struct BeginRecord {
  StreamSnapshotId id{};
  std::string_view name;
  tree::Timestamp time;
  StreamSnapshotId base_id{};
  std::string_view base_name;
  std::uint64_t estimated_bytes = 0;  // Of the whole stream, for showing progress.

  auto fields() { return std::tie(id, name, time, base_id, base_name, estimated_bytes); }
};

// Numbers a file of the base by its name there. The rest shows that both sides mean the same file.
struct FindRecord {
  FileNumber directory = 0;
  std::string_view name;
  std::uint32_t mode = 0;
  std::uint64_t size_bytes = 0;
  tree::Timestamp modified;

  auto fields() { return std::tie(directory, name, mode, size_bytes, modified); }
};

// Removes a name, and all that is still below it when the names are done.
struct RemoveRecord {
  FileNumber directory = 0;
  std::string_view name;

  auto fields() { return std::tie(directory, name); }
};

// The same, but keeps the file for a LinkRecord.
struct DetachRecord {
  FileNumber directory = 0;
  std::string_view name;

  auto fields() { return std::tie(directory, name); }
};

struct CreateRecord {
  FileNumber directory = 0;
  std::string_view name;
  std::uint32_t type = 0;  // The S_IFMT bits of a mode.
  std::uint64_t device = 0;
  std::string_view link_target;

  auto fields() { return std::tie(directory, name, type, device, link_target); }
};

// Gives a file another name, or a detached directory its new one.
struct LinkRecord {
  FileNumber directory = 0;
  std::string_view name;
  FileNumber file = 0;

  auto fields() { return std::tie(directory, name, file); }
};

struct NamesDoneRecord {
  static auto fields() { return std::tie(); }
};

struct DataRecord {
  FileNumber file = 0;
  std::uint64_t offset = 0;
  ByteView bytes;

  auto fields() { return std::tie(file, offset, bytes); }
};

struct HoleRecord {
  FileNumber file = 0;
  std::uint64_t offset = 0;
  std::uint64_t bytes = 0;

  auto fields() { return std::tie(file, offset, bytes); }
};

// Bytes that a salvage gave up. Reading them fails in the copy too.
struct LostRecord {
  FileNumber file = 0;
  std::uint64_t offset = 0;
  std::uint64_t bytes = 0;

  auto fields() { return std::tie(file, offset, bytes); }
};

struct SetXattrRecord {
  FileNumber file = 0;
  std::string_view name;
  std::string_view value;

  auto fields() { return std::tie(file, name, value); }
};

struct RemoveXattrRecord {
  FileNumber file = 0;
  std::string_view name;

  auto fields() { return std::tie(file, name); }
};

struct AttributesRecord {
  FileNumber file = 0;
  std::uint32_t permissions = 0;
  std::uint32_t uid = 0;
  std::uint32_t gid = 0;
  std::uint64_t size_bytes = 0;  // 0 unless it is a regular file.
  tree::Timestamp accessed;
  tree::Timestamp modified;
  tree::Timestamp changed;
  tree::Timestamp born;  // 0 if it is not known.
  std::uint32_t flags = 0;

  auto fields() {
    return std::tie(file, permissions, uid, gid, size_bytes, accessed, modified, changed, born,
                    flags);
  }
};

struct EndRecord {
  static auto fields() { return std::tie(); }
};

// A record's type byte is its index here plus 1, so the order never changes.
using StreamRecord = std::variant<BeginRecord, FindRecord, RemoveRecord, DetachRecord, CreateRecord,
                                  LinkRecord, NamesDoneRecord, DataRecord, HoleRecord, LostRecord,
                                  SetXattrRecord, RemoveXattrRecord, AttributesRecord, EndRecord>;

}  // namespace regenfs::transfer
