#include <fmt/core.h>

#include <fstream>

#include "fs/cli/commands/command.h"
#include "fs/cli/report/log_report.h"
#include "fs/cli/ui/format.h"
#include "fs/repair/repair_log.h"

namespace regenfs::cli {
namespace {

void write_page(const std::string& path, const std::string& page, const config::Config& config) {
  for (const std::filesystem::path& kept : {config.path, config.repair_log, config.key_file}) {
    std::error_code error;
    if (std::filesystem::equivalent(path, kept, error)) {
      throw UsageError(fmt::format("the volume needs {}; give --html another file", path));
    }
  }
  std::ofstream file(path, std::ios::binary);
  file << page;
  file.close();
  if (!file) throw_errno("write " + path);
}

}  // namespace

ExitCode run_log(const std::string& config_path, const LogArguments& arguments, Console& console) {
  const config::Config config = config::load(config_path);
  repair::LogContents log = repair::read_log(config.repair_log);
  if (!log.skipped_lines.empty()) {
    console.warn(fmt::format("{}:{}: left out {}, torn or not a repair's record",
                             config.repair_log.string(), log.skipped_lines.front(),
                             counted(log.skipped_lines.size(), "line")));
  }
  std::vector<repair::Record> records;
  std::string lines;
  for (repair::LogEntry& entry : log.entries) {
    records.push_back(std::move(entry.record));
    lines += entry.json + '\n';
  }
  if (arguments.html) {
    write_page(*arguments.html, log_as_html(records, config), config);
  } else if (arguments.format == Format::kJson) {
    console.print(lines);
  } else {
    console.print(arguments.format == Format::kCsv ? log_as_csv(records) : log_as_text(records));
  }
  return ExitCode::kDone;
}

}  // namespace regenfs::cli
