#include "fs/cli/open/damage_advice.h"

#include <fmt/format.h>

#include "fs/cli/open/settings.h"
#include "fs/store/interface/last_commit_error.h"

namespace regenfs::cli {

bool is_damage(const std::exception& error) {
  const auto* of_store = dynamic_cast<const store::StoreError*>(&error);
  return dynamic_cast<const store::LastCommitError*>(&error) != nullptr ||
         (of_store != nullptr && of_store->kind() == store::StoreError::Kind::kUnreadable);
}

std::string salvage_advice(const config::Config& config) {
  return fmt::format(
      "Unless a cable or a permission is the cause, run `{0} --dry-run` to see what is lost, and "
      "then `{0}` to give that up and make the volume usable again.",
      command_line("salvage", config));
}

}  // namespace regenfs::cli
