// What the rest of the codec knows of a family of codes. Each family defines one Family, in a file
// of this folder that has its name, and table.cpp lists them.
#pragma once

#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "codec/src/constructions/construction.h"
#include "codec/src/request/request.h"

namespace regenfs::codec {

// A code that may exist, with lower bounds on its figures that spare the planner building it.
struct CodeEstimate {
  std::string spec;
  double least_overhead = 0;
  double least_repair_ratio = 0;
  double least_alpha = 0;
};

struct Family {
  std::string_view name;
  // Throws CodeError.
  Construction (&build)(const CodeRequest& request);
  // The codes for n and k among which the planner may choose its default. Null if the family's
  // helpers read more than they send: the planner then only lists the code with d = n - 1.
  std::vector<CodeEstimate> (*estimates)(int n, int k) = nullptr;
  // SPECs of this family to try in place of one that is past a limit, the most similar first.
  // May be null.
  std::vector<std::string> (*similar_specs)(const CodeRequest& request) = nullptr;
};

struct ListedFamily {
  const Family* family;
  // Of two codes with the same figures, the planner takes the one whose family has the lower rank.
  int rank;
};

// In the order in which messages name them.
std::span<const ListedFamily> families();

}  // namespace regenfs::codec
