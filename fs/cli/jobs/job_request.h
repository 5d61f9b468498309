// A command that runs in whichever process has the volume open.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "fs/util/bytes.h"

namespace regenfs::cli {

enum class Format : std::uint8_t { kText, kJson, kPrometheus, kCsv };

// Paths are absolute. Where a member is named, it is by a number or a canonical location.
struct Job {
  enum class Kind : std::uint8_t { kStatus, kRepair, kScrub, kGc, kReshape, kPassphrase };

  Kind kind = Kind::kStatus;
  std::string config;
  Format format = Format::kText;
  bool dry_run = false;
  bool force = false;
  bool key_given = false;
  std::uint64_t limit_rate = 0;  // Bytes per second; 0 for no limit.
  std::optional<std::string> member;
  std::optional<std::string> to;
  std::vector<std::string> helpers;
  std::vector<std::string> add;
  std::vector<std::string> remove;
  std::optional<std::string> code;
  std::optional<int> tolerate;
  // How to reach `to` and `add`, which a daemon has not met before.
  std::vector<std::string> rsh;
  std::string remote_path;

  std::string name() const;
  bool mends() const { return kind == Kind::kRepair || kind == Kind::kScrub; }
  Bytes encode() const;
  // Throws FormatError.
  static Job decode(ByteView bytes);
};

}  // namespace regenfs::cli
