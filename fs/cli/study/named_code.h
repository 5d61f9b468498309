// The code that a user names, by options or by a config.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "config/config.h"
#include "fs/cli/ui/console.h"
#include "regenfs/codec.h"

namespace regenfs::cli {

// n, k and d stand in for keys that the SPEC lacks, and must agree with those that it has.
struct CodeOptions {
  std::optional<std::string> spec;    // Without it, `blocks` makes a layered code.
  std::optional<std::string> blocks;  // As parse_blocks() reads them.
  std::optional<int> n;
  std::optional<int> k;
  std::optional<int> d;
  std::optional<int> tolerate;  // Another way to say k.
};

// Throws codec::CodeError.
std::shared_ptr<const codec::Code> make_named_code(const CodeOptions& options);

// Reads "1,2,4;2,3,5", "[[1, 2, 4], [2, 3, 5]]", "{(1,2,4),(2,3,5)}", or a block on each line.
// Points that count from 0 are renumbered from 1. Throws codec::CodeError.
std::vector<std::vector<int>> parse_blocks(std::string_view text);

// Whether an argument that may be a SPEC or the path of a config is the former.
bool is_spec(const std::string& word);

struct VolumeCode {
  std::shared_ptr<const codec::Code> code;
  std::vector<int> members;  // Their numbers by slot. Empty if each segment has its own members.
};

// The code on members 1 to n.
VolumeCode on_first_members(std::shared_ptr<const codec::Code> code);

// The code that the volume gives new data, from its labels, which are read without locks and so
// even while it is mounted. If no member has a label, it is the config's code, with a warning.
VolumeCode code_of_volume(const config::Config& config, Console& console);

}  // namespace regenfs::cli
