#include "fs/cli/jobs/run_job.h"

namespace regenfs::cli {

ExitCode run_passphrase(const JobContext& context) {
  store::Store& store = context.volume.store();
  Console& console = context.console;
  if (!context.status.encrypted) {
    throw UsageError(
        "this volume is not encrypted, so it has no passphrase; only `regenfs init --encrypt` "
        "makes one that is");
  }
  const Secret current = console.secret(SecretKind::kCurrent).value();
  const store::VolumeKey key = unwrap_key(store.key_envelope(), current);
  const Secret next = console.secret(SecretKind::kNew).value();
  if (next == current) {
    throw UsageError(
        "the new passphrase is the same as the old one, so nothing was changed. When a key file "
        "gives the old one, put only the new one on standard input");
  }
  store.replace_key_envelope(key.wrap(next.bytes()));
  console.print("The passphrase is changed.\n");
  if (store.status().health != store::Health::kHealthy) {
    console.warn("members that are not up to date keep the old passphrase until they are repaired");
  }
  if (!context.config.key_file.empty()) {
    console.warn("see that the config's `key_file`, " + context.config.key_file.string() +
                 ", holds the new one");
  }
  return ExitCode::kDone;
}

}  // namespace regenfs::cli
