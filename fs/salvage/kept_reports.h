// The reports that salvages keep in lost+found. A report has a temporary name until the salvage
// that wrote it has shown it, so the next salvage can tell that nobody has seen it yet.
#pragma once

#include <string>
#include <vector>

#include "fs/salvage/report/report.h"
#include "fs/volume/volume.h"

namespace regenfs::salvage {

struct KeptReport {
  volume::InodeId file = 0;
  volume::InodeId directory = 0;
  std::string directory_path;
  std::string name;
  std::string final_name;  // The same as `name`, until choose_final_names().

  std::string final_path() const { return directory_path + '/' + final_name; }
};

std::vector<KeptReport> find_unfinished_reports(volume::Volume& files);
// If a part of the file is lost, the report says that its list is not complete.
SalvageReport read_kept_report(volume::Volume& files, const KeptReport& kept);
void choose_final_names(volume::Volume& files, std::vector<KeptReport>& reports);
// Renames the reports, and commits.
void mark_finished(volume::Volume& files, const std::vector<KeptReport>& reports);

}  // namespace regenfs::salvage
