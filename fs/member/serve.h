// The far side of a remote member. docs/remote.md describes it.
#pragma once

#include <string>
#include <vector>

namespace regenfs::member {

struct ServeOptions {
  // Unless empty, the client may use only these directories and those below them.
  std::vector<std::string> restrict_to_paths;
};

// Serves one member over standard input and output until the client leaves, and returns the exit
// code: 0 if the client closed the connection, 2 for wrong usage and 3 for a failure, both with
// the cause on standard error. Nothing else may be written to standard output.
int serve(const ServeOptions& options);

}  // namespace regenfs::member
