#include "fs/salvage/kept_reports.h"

#include <sys/stat.h>

#include "fs/salvage/rows/lost_and_found.h"

namespace regenfs::salvage {
namespace {

// Calls `take` for the entries called `name`, `name`.1 and so on that have the wanted type.
template <typename Take>
void for_numbered(volume::Volume& files, volume::InodeId directory, std::string_view name,
                  std::uint32_t type, const Take& take) {
  for (std::uint64_t number = 0;; ++number) {
    const std::optional<volume::Attributes> found =
        files.lookup(directory, numbered_name(name, number));
    if (!found) return;
    if ((found->mode & S_IFMT) == type) take(found->inode, numbered_name(name, number));
  }
}

}  // namespace

std::vector<KeptReport> find_unfinished_reports(volume::Volume& files) {
  std::vector<KeptReport> reports;
  const auto search = [&](volume::InodeId directory, const std::string& path) {
    // No report is put in a directory that others can enter, so a file there is a user's own.
    const volume::Attributes place = files.attributes(directory);
    if ((place.mode & (S_IRWXG | S_IRWXO)) != 0 ||
        place.uid != files.attributes(volume::kRootInode).uid)
      return;
    for_numbered(files, directory, kUnfinishedReportName, S_IFREG,
                 [&](volume::InodeId file, const std::string& name) {
                   reports.push_back({file, directory, path, name, name});
                 });
  };
  for_numbered(files, volume::kRootInode, kLostAndFoundName, S_IFDIR,
               [&](volume::InodeId top, const std::string& top_name) {
                 search(top, '/' + top_name);
                 for_numbered(files, top, kPrivateDirectoryName, S_IFDIR,
                              [&](volume::InodeId inner, const std::string& name) {
                                search(inner, '/' + top_name + '/' + name);
                              });
               });
  return reports;
}

SalvageReport read_kept_report(volume::Volume& files, const KeptReport& kept) {
  constexpr std::size_t kStepBytes = std::size_t{64} << 10;
  std::string text;
  Bytes step(kStepBytes);
  const bool whole = tree::unless_lost([&] {
    while (const std::size_t bytes = files.read(kept.file, text.size(), step)) {
      text.append(step.begin(), step.begin() + static_cast<std::ptrdiff_t>(bytes));
    }
  });
  if (whole) return decode_report(text);
  SalvageReport report = decode_report(text.substr(0, text.rfind('\n') + 1));
  report.merge({.losses = {{"/", LossKind::kNotListed}}});
  return report;
}

void choose_final_names(volume::Volume& files, std::vector<KeptReport>& reports) {
  std::uint64_t number = 0;
  for (KeptReport& kept : reports) {
    do {
      kept.final_name = numbered_name(kReportName, number++);
    } while (files.lookup(kept.directory, kept.final_name));
  }
}

void mark_finished(volume::Volume& files, const std::vector<KeptReport>& reports) {
  // Last first, so that a kill leaves no hole in the numbers that find_unfinished_reports() tries.
  for (auto kept = reports.rbegin(); kept != reports.rend(); ++kept) {
    files.rename(kept->directory, kept->name, kept->directory, kept->final_name,
                 volume::RenameMode::kNoReplace);
  }
  if (!reports.empty()) files.sync();
}

}  // namespace regenfs::salvage
