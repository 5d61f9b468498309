#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cstring>

#include "fs/cli/commands/command.h"
#include "fs/cli/extract/extract_source.h"
#include "fs/cli/extract/extractor.h"
#include "fs/cli/open/open_or_forward.h"
#include "fs/cli/open/open_volume.h"
#include "fs/cli/open/settings.h"
#include "fs/cli/open/snapshot_errors.h"
#include "fs/cli/system/mount_table.h"
#include "fs/cli/ui/format.h"
#include "fs/volume/snapshots.h"

namespace regenfs::cli {
namespace {

namespace fs = std::filesystem;

struct ExtractArguments {
  VolumeArguments volume;
  std::string path;
  std::string destination;
  std::optional<std::string> snapshot;
};

struct Copies {
  fs::path directory;
  std::vector<volume::DirectoryEntry> entries;  // Under their new names.
};

// As cp does: into a destination that is a directory, and otherwise under the destination's name.
Copies plan_copies(volume::Volume& files, volume::InodeId inode, const fs::path& source,
                   const fs::path& destination) {
  std::error_code error;
  Copies copies{destination, {{source.filename(), inode}}};
  if (!fs::is_directory(destination, error)) {
    copies = {destination.parent_path(), {{destination.filename(), inode}}};
  } else if (tree::original_of(inode) == volume::kRootInode) {
    copies.entries = files.list(inode);
  }
  for (const volume::DirectoryEntry& entry : copies.entries) {
    if (fs::exists(fs::symlink_status(copies.directory / entry.name, error))) {
      throw UsageError(
          fmt::format("{} already exists, and is never overwritten; choose another "
                      "destination",
                      (copies.directory / entry.name).string()));
    }
  }
  return copies;
}

volume::Attributes find_source(ExtractSource& from) {
  const std::string& path = from.path();
  if (const std::optional<volume::Attributes> found = from.find(path)) return *found;
  throw UsageError(
      fmt::format("the volume has no {}; paths start at its root, / is all of it, and no symbolic "
                  "link is followed",
                  path));
}

ExitCode extract(store::Store& store, const ExtractArguments& arguments, Console& console) {
  const fs::path source =
      config::resolve_path((fs::path("/") / arguments.path).lexically_normal().string());
  ExtractSource from(store, source, arguments.snapshot, console);
  volume::Volume& files = from.files();
  const std::size_t doubts = from.tell_losses();
  if (doubts > 0 && !from.find(from.path())) {
    throw std::runtime_error(fmt::format(
        "{} cannot be found, and its name may be among those that are lost; extract /lost+found "
        "and look there",
        source.string()));
  }
  const volume::Attributes top = find_source(from);
  const Copies copies =
      plan_copies(files, top.inode, source, config::resolve_path(arguments.destination));
  const member::Descriptor directory(
      open(copies.directory.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (!directory) {
    throw UsageError(
        fmt::format("cannot extract into {}: {}", copies.directory.string(), std::strerror(errno)));
  }

  Extractor extractor(files, directory, from.data_bytes(), from.doubtful_files(), console);
  for (const volume::DirectoryEntry& entry : copies.entries) {
    extractor.extract(entry.inode, entry.name);
  }
  extractor.finish();
  if (syncfs(directory.get()) != 0) throw_errno("make the copies durable");
  const Extractor::ExtractCounts& tally = extractor.tally();
  console.print(fmt::format("Extracted {} with {} of data.\n", counted(tally.entries, "item"),
                            format_bytes(tally.bytes)));
  if (console.cancelled()) throw std::runtime_error("interrupted, so the copy is not complete");
  if (tally.failures > 0) {
    throw std::runtime_error(counted(tally.failures, "item") + " could not be extracted whole");
  }
  if (doubts > 0)
    throw std::runtime_error("the volume is damaged, so the copy may differ as told above");
  return ExitCode::kDone;
}

ExitCode run_extract(const ExtractArguments& arguments, Terminal& terminal) {
  const config::Config config = load_config(arguments.volume);
  terminal.use_key_files(config.key_file);
  if (arguments.snapshot) {
    explaining_refusals([&] { volume::check_snapshot_name(*arguments.snapshot); });
  }
  for (const std::string& location : locations_of(config)) {
    if (is_within(config::resolve_path(arguments.destination), location)) {
      throw UsageError(
          fmt::format("the destination is in the member {}; choose another", location));
    }
  }
  const auto from_members = [&](store::StoreOptions options) {
    options.salvage = true;
    OpenVolume volume(config, options, terminal);
    const store::Status status = volume.store().status();
    check_code(config, status);
    check_key_fits(!config.key_file.empty(), status.encrypted);
    volume.unlock(terminal, SecretKind::kCurrent);
    const ExitCode code = extract(volume.store(), arguments, terminal);
    volume.close();
    return code;
  };
  return open_or_forward(config, store::Access::kShared, terminal,
                         refuse_when_held("copy from there, or unmount it first"), from_members);
}

void declare_extract(Syntax& syntax, ExtractArguments& arguments) {
  declare_volume(syntax, arguments.volume);
  syntax.argument("PATH", &arguments.path, "In the volume; / is all of it");
  syntax.argument("DESTINATION", &arguments.destination, "A new name, or a directory to put it in");
  syntax.option("--snapshot", "NAME", &arguments.snapshot,
                "Copy the files as this snapshot has them");
  declare_key_file(syntax, arguments.volume);
}

}  // namespace

Command extract_command() {
  return make_command("extract", "Copy files out without mounting", declare_extract, run_extract);
}

}  // namespace regenfs::cli
