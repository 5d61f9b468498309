#include "fs/cli/report/diff_report.h"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "fs/util/text.h"

namespace regenfs::cli {
namespace {

using transfer::PathChange;

const char* word_for(PathChange::Kind kind) {
  switch (kind) {
    case PathChange::Kind::kRemoved:
      return "removed";
    case PathChange::Kind::kAdded:
      return "added";
    case PathChange::Kind::kRenamed:
      return "renamed";
    case PathChange::Kind::kModified:
      break;
  }
  return "modified";
}

}  // namespace

std::string diff_as_text(std::span<const PathChange> changes) {
  std::string text;
  for (const PathChange& change : changes) {
    text += fmt::format("{:<9} {}{}\n", word_for(change.kind),
                        change.old_path.empty() ? "" : printable(change.old_path) + " -> ",
                        printable(change.path));
  }
  return text;
}

// One object at a time, since there may be millions.
std::string diff_as_json(std::span<const PathChange> changes) {
  std::string text = "[";
  for (const PathChange& change : changes) {
    nlohmann::ordered_json object = {{"change", word_for(change.kind)},
                                     {"path", printable(change.path, KeptText::kUtf8)}};
    if (!change.old_path.empty()) object["old_path"] = printable(change.old_path, KeptText::kUtf8);
    text += (text.size() > 1 ? "," : "") + object.dump();
  }
  return text + "]\n";
}

}  // namespace regenfs::cli
