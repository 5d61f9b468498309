#include "fs/cli/study/named_code.h"

#include <fmt/format.h>

#include <algorithm>
#include <climits>
#include <filesystem>
#include <numeric>
#include <utility>

#include "config/text.h"
#include "fs/cli/open/settings.h"
#include "fs/store/interface/recorded_code.h"

namespace regenfs::cli {
namespace {

using codec::CodeError;

int highest_point(const std::vector<std::vector<int>>& blocks) {
  int highest = 0;
  for (const std::vector<int>& block : blocks) highest = std::max(highest, std::ranges::max(block));
  return highest;
}

void require_agreement(std::string_view key, std::optional<int> given, int of_code) {
  if (!given || *given == of_code) return;
  throw CodeError(fmt::format("-{0} {1} disagrees with the code's {0}={2}; leave one out", key,
                              *given, of_code));
}

}  // namespace

std::vector<std::vector<int>> parse_blocks(std::string_view text) {
  constexpr std::string_view kBetweenBlocks = ";/|\n[](){}";
  constexpr std::string_view kBetweenPoints = ", \t\r";
  const std::string separators = std::string(kBetweenBlocks) + std::string(kBetweenPoints);
  std::vector<std::vector<int>> blocks(1);
  for (std::size_t at = 0; at < text.size();) {
    const std::size_t end = std::min(text.find_first_of(separators, at), text.size());
    if (end == at) {
      const bool ends_block = kBetweenBlocks.find(text[at++]) != std::string_view::npos;
      if (ends_block && !blocks.back().empty()) blocks.emplace_back();
      continue;
    }
    const std::string_view word = text.substr(at, end - at);
    const std::optional<int> point = config::parse_count(word);
    if (!point) {
      throw CodeError(
          fmt::format("--blocks: {} is not a member's number; write them like '1,2,4;2,3,5'",
                      config::in_quotes(word)));
    }
    blocks.back().push_back(*point);
    at = end;
  }
  if (blocks.back().empty()) blocks.pop_back();
  if (blocks.empty()) throw CodeError("--blocks has no block; write them like '1,2,4;2,3,5'");
  // Designs that are made by adding modulo n are printed with the points 0 to n-1.
  if (std::ranges::any_of(blocks, [](const auto& block) { return std::ranges::min(block) == 0; })) {
    for (std::vector<int>& block : blocks) {
      for (int& point : block) point = std::min(point, INT_MAX - 1) + 1;
    }
  }
  return blocks;
}

bool is_spec(const std::string& word) {
  std::error_code error;
  return word.find_first_of("/.") == std::string::npos && !std::filesystem::exists(word, error);
}

std::shared_ptr<const codec::Code> make_named_code(const CodeOptions& options) {
  if (options.spec && options.tolerate) {
    throw CodeError("give --code or --tolerate, not both; a code tolerates n-k losses");
  }
  codec::Spec spec = codec::Spec::parse(options.spec.value_or("layered"));
  const auto offer = [&](const char* key, std::optional<int> value) {
    if (value) spec.keys.emplace(key, std::to_string(*value));
  };
  offer("n", options.n);
  offer("k", options.k);
  offer("d", options.d);
  if (options.blocks) {
    spec.blocks = parse_blocks(*options.blocks);
    const int n = options.n.value_or(highest_point(spec.blocks));
    offer("n", n);
    if (!options.spec) offer("k", n - options.tolerate.value_or(codec::default_tolerance(n)));
  }
  std::shared_ptr<const codec::Code> code = codec::Code::create(spec);
  require_agreement("n", options.n, code->n());
  require_agreement("k", options.k, code->k());
  require_agreement("d", options.d, code->d());
  return code;
}

VolumeCode on_first_members(std::shared_ptr<const codec::Code> code) {
  std::vector<int> numbers(code->n());
  std::iota(numbers.begin(), numbers.end(), 1);
  return {std::move(code), std::move(numbers)};
}

VolumeCode code_of_volume(const config::Config& config, Console& console) {
  if (const std::optional<store::RecordedCode> recorded =
          store::read_recorded_code(store_options(config, store::Access::kShared))) {
    if (recorded->reshaping) console.warn("a reshape is under way; this is its new code");
    return {recorded->code, recorded->members};
  }
  const int width = static_cast<int>(config.members.size()) - config.spare.value_or(0);
  VolumeCode found{config::make_code(config, width)};
  if (!found.code) {
    throw UsageError(fmt::format("no member of {} has a label, and the config names no code",
                                 config.path.string()));
  }
  console.warn("no member has a label, so this is the code that the config names");
  return found.code->n() == std::ssize(config.members) ? on_first_members(found.code) : found;
}

}  // namespace regenfs::cli
