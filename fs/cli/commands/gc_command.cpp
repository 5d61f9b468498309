#include <fmt/format.h>

#include <set>
#include <vector>

#include "config/compression.h"
#include "fs/cli/commands/job_command.h"
#include "fs/cli/maintenance/paced_collection.h"
#include "fs/cli/open/settings.h"
#include "fs/cli/ui/format.h"

namespace regenfs::cli {
namespace {

std::string describe_repacking(const volume::CollectResult& result, const JobContext& context,
                               volume::Volume& files) {
  const std::string setting =
      config::compression_name(context.config.compression_level.value_or(0));
  if (result.repacked_bytes == 0) {
    return context.job.recompress && !result.cancelled
               ? fmt::format("No data had to change for `compression: {}`.\n", setting)
               : "";
  }
  return fmt::format("Stored {} of files anew{}. The compression ratio is now {:.2f}.\n",
                     format_bytes(result.repacked_bytes),
                     context.job.recompress ? fmt::format(" for `compression: {}`", setting) : "",
                     Room::of_files(files).compression_ratio.value_or(1));
}

// A mount also collects by itself meanwhile, so what was freed is seen from the segments.
std::string describe_collection(const std::vector<store::SegmentInfo>& before,
                                const std::vector<store::SegmentInfo>& after,
                                std::uint64_t moved_bytes) {
  std::set<store::SegmentId> left;
  std::uint64_t after_bytes = 0;
  for (const store::SegmentInfo& segment : after) {
    left.insert(segment.id);
    after_bytes += segment.footprint_bytes;
  }
  std::uint64_t before_bytes = 0;
  std::uint64_t freed_bytes = 0;
  std::uint64_t freed_segments = 0;
  for (const store::SegmentInfo& segment : before) {
    before_bytes += segment.footprint_bytes;
    if (left.contains(segment.id)) continue;
    freed_bytes += segment.footprint_bytes;
    ++freed_segments;
  }
  if (freed_segments == 0) return "";
  return fmt::format(
      "Freed {} of {} in all, after moving the {} that was still in use.\n"
      "The space used went from {} to {}.\n",
      counted(freed_segments, "segment"), format_bytes(freed_bytes), format_bytes(moved_bytes),
      format_bytes(before_bytes), format_bytes(after_bytes));
}

ExitCode run_gc(const JobContext& context) {
  volume::Volume& files = context.volume.files(context.console);
  store::Store& store = context.volume.store();
  context.volume.commit();  // Or else what is still in memory would seem to be new.
  const std::vector<store::SegmentInfo> before = store.segments();
  // The config may have changed since the volume was mounted.
  if (context.job.recompress) files.set_compression(context.config.compression_level.value_or(0));
  const volume::CollectResult result =
      collect_at_rate(files, {.recompress = context.job.recompress}, context.job.limit_rate,
                      context.job.command, context.console);
  const std::string freed = describe_collection(before, store.segments(), result.moved_bytes);
  context.console.print(describe_repacking(result, context, files));
  if (!freed.empty()) {
    context.console.print(freed);
  } else if (result.repacked_bytes == 0) {
    context.console.print("Nothing is worth collecting.\n");
  }
  if (result.unreadable_pieces > 0) {
    const std::string message =
        fmt::format("left some data as it was, because it cannot be read; `{}` lists the files",
                    command_line("scrub", context.config));
    if (context.job.recompress) throw std::runtime_error(message);
    context.console.warn(message);
  }
  if (result.unreadable_segments > 0) {
    throw std::runtime_error(fmt::format(
        "kept {} with data that cannot be read; `{}` lists the files",
        counted(result.unreadable_segments, "segment"), command_line("scrub", context.config)));
  }
  if (result.cancelled) throw std::runtime_error("interrupted; run it again to collect the rest");
  return ExitCode::kDone;
}

void declare_gc(Syntax& syntax, JobArguments& arguments) {
  syntax.flag("--recompress", arguments.job.recompress,
              "First bring all data to the config's `compression`");
  declare_limit_rate(syntax, arguments, "of data moved");
  declare_key_file(syntax, arguments.volume);
}

}  // namespace

Command gc_command() {
  return make_job_command({.name = "gc", .run = run_gc}, "Give the space of deleted data back now",
                          declare_gc);
}

}  // namespace regenfs::cli
