// What a salvage gave up or had to guess, and the text in which the volume keeps it.
#pragma once

#include <compare>
#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <vector>

namespace regenfs::salvage {

enum class LossKind {
  kRolledBack,   // The latest changes to anything below this directory are gone.
  kEntriesLost,  // Names may be missing from this directory.
  kRemoved,      // Too little was left of it to keep the name.
  kDataLost,     // Some of its bytes now give an error.
  kDataOlder,    // Some of its bytes may be those of an earlier version.
  kAttributes,   // Its size, mode, owner, times or extended attributes are old, guessed or missing.
  kNameOlder,    // Its name is from an earlier version. It may have been renamed or deleted since.
  kNameLost,     // It has lost its name, and this is its new one.
  kNotListed,    // There was no room to list all that was lost below this directory.
};

// One word, such as "data_lost", and a phrase that explains it.
std::string_view name_of(LossKind kind);
std::string_view meaning_of(LossKind kind);

struct Loss {
  std::string path;  // From the volume's root, after the salvage.
  LossKind kind = LossKind::kDataLost;
  std::uint64_t bytes = 0;  // For the two kinds about data.

  auto operator<=>(const Loss&) const = default;
};

struct SalvageReport {
  std::vector<std::string> setbacks;  // What the store gave up in order to open, as sentences.
  std::vector<Loss> losses;           // Sorted.

  bool empty() const { return setbacks.empty() && losses.empty(); }
  // Adds what `other` has and this report lacks.
  void merge(const SalvageReport& other);
};

// One line for each setback and loss. If that would pass `limit_bytes`, the last losses are left
// out, and one of kind kNotListed stands for them.
std::string encode_report(const SalvageReport& report, std::size_t limit_bytes);
// Skips the lines that it does not understand.
SalvageReport decode_report(std::string_view text);

// How far one stage of a salvage is.
struct SalvageProgress {
  std::string_view stage;
  std::uint64_t done_bytes = 0;
  std::uint64_t total_bytes = 0;
};

// May throw, which stops the salvage.
using SalvageProgressHandler = std::function<void(const SalvageProgress&)>;

}  // namespace regenfs::salvage
