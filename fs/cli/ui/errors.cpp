#include "fs/cli/ui/errors.h"

#include <regenfs/codec.h>

#include <system_error>

#include "config/config_error.h"
#include "fs/cli/ui/console.h"
#include "fs/fuse/mount_error.h"
#include "fs/store/interface/store_error.h"

namespace regenfs::cli {
namespace {

bool is_usage(const std::exception& error) {
  if (const auto* of_store = dynamic_cast<const store::StoreError*>(&error)) {
    return of_store->kind() == store::StoreError::Kind::kUsage;
  }
  if (const auto* of_mount = dynamic_cast<const fuse::MountError*>(&error)) {
    return of_mount->kind() == fuse::MountError::Kind::kUsage;
  }
  return dynamic_cast<const UsageError*>(&error) != nullptr ||
         dynamic_cast<const config::ConfigError*>(&error) != nullptr ||
         dynamic_cast<const codec::CodeError*>(&error) != nullptr;
}

}  // namespace

void throw_errno(const std::string& action) {
  const int cause = errno;
  throw std::system_error(cause, std::generic_category(), "cannot " + action);
}

ExitCode report_errors(Console& console, const std::function<ExitCode()>& work) {
  try {
    return work();
  } catch (const std::exception& error) {
    console.tell(Severity::kError, error.what());
    return is_usage(error) ? ExitCode::kUsage : ExitCode::kFailed;
  }
}

}  // namespace regenfs::cli
