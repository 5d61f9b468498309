// Features are additions to the format that a label names, so that a release which does not know
// one leaves the volume unharmed. A label names a feature only once the volume uses it.
#pragma once

#include <string>
#include <vector>

namespace regenfs::store {

struct Features {
  std::vector<std::string> readers;  // Needed to read the volume at all.
  std::vector<std::string> writers;  // Needed only to change it.

  // The features that this release implements.
  static const Features& known();

  // Adds those of `more` that are not listed yet.
  void add(const Features& more);
  // The features in these lists that `other` does not have in the same list.
  Features without(const Features& other) const;
  bool empty() const { return readers.empty() && writers.empty(); }
  bool operator==(const Features&) const = default;
};

}  // namespace regenfs::store
