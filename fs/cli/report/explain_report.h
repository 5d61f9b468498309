// `regenfs explain` in each of its formats.
#pragma once

#include <string>

#include "fs/cli/study/explanation.h"
#include "fs/cli/ui/console.h"

namespace regenfs::cli {

// Both print as they go, because a large code's matrices are too long to hold as text.
void print_explanation(const Explanation& explanation, bool with_matrices, Console& console);
void print_explanation_as_json(const Explanation& explanation, bool with_matrices,
                               Console& console);
// An SVG document.
std::string draw_explanation(const Explanation& explanation);

// Sentences that the text and the picture share. The first needs a code with a design.
std::string describe_design(const Explanation& explanation);
std::string describe_repair_traffic(const Explanation& explanation);

}  // namespace regenfs::cli
