#include "fs/cli/commands/job_command.h"

namespace regenfs::cli {
namespace {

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

void declare_passphrase(Syntax& syntax, JobArguments& arguments) {
  declare_key_file(syntax, arguments.volume, "The present key");
  syntax.option("--new-key-file", "FILE", &arguments.new_key_file, "The new key");
}

}  // namespace

Command passphrase_command() {
  return make_job_command({.name = "passphrase", .run = run_passphrase},
                          "Change an encrypted volume's passphrase", declare_passphrase);
}

}  // namespace regenfs::cli
