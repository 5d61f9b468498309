#include "fs/cli/maintenance/scrub.h"

#include <fmt/format.h>

#include <cmath>
#include <ctime>

#include "fs/cli/maintenance/paced_collection.h"
#include "fs/cli/open/settings.h"
#include "fs/cli/ui/format.h"
#include "fs/repair/progress.h"

namespace regenfs::cli {
namespace {

// Adds the compressed pieces that do not unpack to `lost`. That takes the file tree, and its key.
void check_pieces(OpenVolume& volume, bool dry_run, std::uint64_t limit_rate, Console& console,
                  ScrubFindings& findings, std::vector<store::Piece>& lost) {
  if (!findings.outcome.finished || !volume.store().uses_reader_feature(store::kCompressionFeature))
    return;
  try {
    // The tree is opened only once, and mending what is lost will change it.
    const bool to_change = !lost.empty() && !dry_run && volume.store().writable();
    volume::Volume* files = volume.files_if_unlocked(console, to_change);
    if (files == nullptr) {
      return console.warn(
          "compressed data passed its checksums, but unpacking it needs the key; give --key-file, "
          "or scrub while the volume is mounted");
    }
    const std::vector<store::Piece> bad =
        files->find_bad_pieces(paced_progress(limit_rate, "unpack", console));
    lost.insert(lost.end(), bad.begin(), bad.end());
    findings.outcome.finished = !console.cancelled();
  } catch (const store::StoreError& error) {
    console.warn(fmt::format("compressed data was not unpacked: {}", error.what()));
  }
}

// After a longer pause, what was checked before it no longer counts as freshly scrubbed.
constexpr double kLongestPauseSeconds = 30.0 * 24 * 60 * 60;

void note_in_history(OpenVolume& volume, const ScrubFindings& findings) {
  const repair::ScrubOutcome& outcome = findings.outcome;
  volume.history().add(
      "scrub", 0,
      fmt::format("{}: {} read in {}, {} damaged, {} mended{}",
                  outcome.finished ? "finished" : "stopped",
                  format_bytes(findings.total.read_bytes), format_duration(outcome.seconds),
                  findings.total.damaged, findings.total.mended,
                  findings.lost.may_touch_files() ? ", and data is lost" : ""));
  if (!outcome.finished) return;
  volume.history().change([](store::Logbook& book) {
    book.scrubbed_until = {};
    book.scrub_counts_from = std::time(nullptr);
  });
}

}  // namespace

ScrubFindings scrub_volume(OpenVolume& volume, const ScrubOrder& order, Console& console) {
  const auto [dry_run, restart, limit_rate] = order;
  repair::ScrubOptions options;
  if (const store::Logbook book = volume.history().book();
      !dry_run && !restart &&
      std::abs(std::difftime(std::time(nullptr), book.scrub_stop_time)) <= kLongestPauseSeconds) {
    options.from = book.scrubbed_until;
  }
  options.on_checkpoint = [&](store::Position until) {
    volume.history().change([&](store::Logbook& book) {
      book.scrubbed_until = until;
      book.scrub_stop_time = std::time(nullptr);
    });
    volume.history().flush();
  };
  options.dry_run = dry_run;
  options.limit_rate = limit_rate;
  options.progress = [&](const repair::Progress& progress) {
    console.show({"scrub", progress.done_bytes, progress.total_bytes});
    return !console.cancelled();
  };

  const std::uint64_t reports_before = volume.damage_reports();
  ScrubFindings findings{repair::scrub(volume.store(), options)};
  for (const repair::ScrubbedMember& member : findings.outcome.members) {
    findings.total.read_bytes += member.read_bytes;
    findings.total.damaged += member.damaged;
    findings.total.mended += member.mended;
  }
  std::vector<store::Piece> lost = findings.outcome.lost;
  check_pieces(volume, dry_run, limit_rate, console, findings, lost);
  findings.lost = LostData::find(volume, lost, !dry_run && !findings.outcome.lost.empty(), console);
  findings.lost.only_bad_pieces = findings.outcome.lost.empty();
  store::Store& store = volume.store();
  const bool harmless_losses = !findings.outcome.lost.empty() && !findings.lost.may_touch_files() &&
                               findings.outcome.finished && !options.dry_run && store.writable();
  if (harmless_losses) {
    // Or else every later scrub and repair would meet the same loss.
    collect_at_rate(volume.files(console), {volume::CollectOptions::Goal::kDamaged}, limit_rate,
                    "scrub", console);
    store.forget_losses();
  }
  findings.health = store.status().health;
  if (findings.lost.may_touch_files()) {
    findings.health = store::Health::kUnavailable;
  } else if (findings.health == store::Health::kHealthy && !harmless_losses &&
             findings.total.mended < findings.total.damaged) {
    findings.health = store::Health::kDegraded;
  }
  const bool damage_is_left = findings.lost.may_touch_files() ||
                              (!harmless_losses && findings.total.mended < findings.total.damaged);
  if (damage_is_left && volume.damage_reports() == reports_before) {
    volume.report({store::Event::Kind::kDamaged, 0, "a scrub found damage that is not mended",
                   fmt::format("; `{}` says what to do", command_line("status", volume.config()))});
  }
  if (!dry_run) note_in_history(volume, findings);
  return findings;
}

}  // namespace regenfs::cli
