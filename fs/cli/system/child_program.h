#pragma once

#include <functional>
#include <string>
#include <vector>

namespace regenfs::cli {

// Runs a program without a shell or any input, with `variables` (NAME=value) added to the
// environment. Kills it, and its own children, once `give_up` is true. Unless it succeeds, throws
// with the start of its output.
void run_program(const std::vector<std::string>& command, const std::vector<std::string>& variables,
                 const std::function<bool()>& give_up);

}  // namespace regenfs::cli
