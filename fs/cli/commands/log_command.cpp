#include <fmt/core.h>

#include <fstream>

#include "fs/cli/commands/command.h"
#include "fs/cli/report/log_report.h"
#include "fs/cli/ui/format.h"
#include "fs/repair/repair_log.h"

namespace regenfs::cli {
namespace {

struct LogArguments {
  std::string config;
  OutputFormat format = OutputFormat::kText;
  std::optional<std::string> html;
};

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

ExitCode run_log(const LogArguments& arguments, Terminal& console) {
  const config::Config config = config::load(arguments.config);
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
  } else if (arguments.format == OutputFormat::kJson) {
    console.print(lines);
  } else {
    console.print(arguments.format == OutputFormat::kCsv ? log_as_csv(records)
                                                         : log_as_text(records));
  }
  return ExitCode::kDone;
}

void declare_log(Syntax& syntax, LogArguments& arguments) {
  syntax.argument("CONFIG", &arguments.config, "The volume's config file");
  syntax.flag("--json", arguments.format, OutputFormat::kJson, "Print JSON lines");
  syntax.flag("--csv", arguments.format, OutputFormat::kCsv, "Print CSV").excludes = {"--json"};
  syntax.option("--html", "FILE", &arguments.html, "Write a page with charts").excludes = {"--json",
                                                                                           "--csv"};
}

}  // namespace

Command log_command() {
  return make_command("log", "Show what repairs moved", declare_log, run_log,
                      StopSignals::kLeftAlone);
}

}  // namespace regenfs::cli
