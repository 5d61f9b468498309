// What a volume's labels say of its code, for those who do not open the volume.
#pragma once

#include <regenfs/codec.h>

#include <memory>
#include <optional>
#include <vector>

#include "fs/store/interface/options.h"

namespace regenfs::store {

struct RecordedCode {
  std::shared_ptr<const codec::Code> code;  // That of new data.
  std::vector<int> members;                 // Their numbers by slot. Empty in a pool.
  bool reshaping = false;
};

// From the newest label of the volume to which most of the members belong; nothing if there is no
// label. Takes no locks, so it works while another process has the volume open. Throws StoreError.
std::optional<RecordedCode> read_recorded_code(const StoreOptions& options);

}  // namespace regenfs::store
