#include <fmt/format.h>
#include <fmt/ranges.h>

#include <map>

#include "fs/cli/open/settings.h"
#include "fs/cli/report/salvage_report.h"
#include "fs/cli/ui/format.h"

namespace regenfs::cli {
namespace {

std::string describe_losses(const salvage::SalvageReport& report) {
  std::map<salvage::LossKind, std::string> lists;
  for (const salvage::Loss& loss : report.losses) {
    const std::string bytes = loss.bytes > 0 ? " (" + format_bytes(loss.bytes) + ")" : "";
    lists[loss.kind] += fmt::format("  {}{}\n", printable(loss.path), bytes);
  }
  std::string text;
  for (const std::string& setback : report.setbacks) {
    text += fmt::format("setback: {}\n", printable(setback, KeptText::kLines));
  }
  for (const auto& [kind, list] : lists) {
    text += fmt::format("{}: {}\n{}", name_of(kind), meaning_of(kind), list);
  }
  return text;
}

std::string advise_after_dry_run(const salvage::SalvageOutcome& outcome,
                                 const config::Config& config) {
  if (outcome.absent_members.empty() || outcome.report.empty()) {
    return fmt::format("Nothing was changed. To go ahead: {}{}\n", command_line("salvage", config),
                       outcome.loses_every_file ? " --force" : "");
  }
  return fmt::format(
      "Nothing was changed. What is lost may be on members that are away, so first bring back {}. "
      "If they are gone for good: {} --force\n",
      printable(fmt::to_string(fmt::join(outcome.absent_members, ", "))),
      command_line("salvage", config));
}

}  // namespace

std::string salvage_as_text(const salvage::SalvageOutcome& outcome, const config::Config& config,
                            bool dry_run) {
  std::string text;
  if (outcome.sound) {
    text = "Nothing to salvage, and nothing was changed.\n";
  } else if (outcome.report.empty()) {
    text = dry_run ? "There is damage, and all of it can be mended without giving anything up.\n"
                   : "The damage is mended, and nothing was given up.\n";
  } else {
    text = fmt::format("The salvage {} up what follows. All other files are as they were.\n\n{}\n",
                       dry_run ? "would give" : "gave", describe_losses(outcome.report));
  }
  for (const std::string& path : outcome.report_paths) {
    text += fmt::format("The volume keeps this list in {}.\n", printable(path));
  }
  if (!outcome.tree_checked) {
    text +=
        "The file tree was not checked, since that needs the key; to check it, add --key-file.\n";
  }
  if (dry_run && !outcome.sound) return text + advise_after_dry_run(outcome, config);
  if (outcome.health != store::Health::kHealthy) {
    text += fmt::format("The volume is not healthy yet. `{}` says what to do next.\n",
                        command_line("status", config));
  } else if (!outcome.report.empty()) {
    text += "The volume is healthy again. Restore the files above from a backup, or delete them.\n";
  }
  return text;
}

std::string check_as_text(const CheckFindings& findings, const config::Config& config) {
  if (findings.consistent()) return "The file tree is consistent.\n";
  std::string text = findings.has_verdict
                         ? "The file tree is damaged:\n"
                         : "The file tree cannot be read from the members that are present:\n";
  for (const std::string& problem : findings.problems)
    text += fmt::format("  {}\n", printable(problem));
  if (!findings.has_verdict) {
    return text + fmt::format(
                      "Bring them back, and check again. If they are gone for good, `{} --dry-run` "
                      "lists what is lost.\n",
                      command_line("salvage", config));
  }
  return text + fmt::format(
                    "Bring back any member that is away. Then `{0} --dry-run` lists what is lost, "
                    "and `{0}` mends the tree.\n",
                    command_line("salvage", config));
}

}  // namespace regenfs::cli
