#pragma once

#include <string>

#include "fs/store/interface/store_error.h"

namespace regenfs::store {

// The labels allow the volume to be opened, but its last commit cannot be found or read.
class LastCommitError : public StoreError {
 public:
  explicit LastCommitError(const std::string& message) : StoreError(Kind::kUnavailable, message) {}
};

}  // namespace regenfs::store
