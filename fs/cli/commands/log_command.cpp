#include <fmt/format.h>

#include <utility>

#include "fs/cli/commands/command.h"
#include "fs/cli/report/log_report.h"
#include "fs/cli/system/report_file.h"
#include "fs/cli/ui/format.h"
#include "fs/repair/repair_log.h"

namespace regenfs::cli {
namespace {

struct LogArguments {
  std::string config;
  OutputFormat format = OutputFormat::kText;
  std::optional<std::string> html;
  bool all = false;
  std::optional<std::string> egress_price;
};

using EntryTaker = std::function<void(repair::LogEntry)>;

// Goes through the log, and warns once of the lines that are no records.
void read_entries(const config::Config& config, Console& console, EntryTaker take) {
  std::uint64_t skipped = 0;
  std::uint64_t first_skipped = 0;
  repair::visit_log(config.repair_log, {std::move(take), [&](std::uint64_t line) {
                                          if (skipped++ == 0) first_skipped = line;
                                        }});
  if (skipped == 0) return;
  console.warn(fmt::format("{}:{}: left out {}, torn or not a repair's record",
                           config.repair_log.string(), first_skipped, counted(skipped, "line")));
}

// The heading depends on all the records, so the log is read twice.
void print_csv(const config::Config& config, std::optional<EgressPrice> price, Console& console) {
  LogCsv csv(config, price);
  std::uint64_t rows_left = 0;
  read_entries(config, console, [&](const repair::LogEntry& entry) {
    csv.note_columns(entry.record);
    ++rows_left;
  });
  console.print(csv.heading());
  repair::visit_log(config.repair_log, {[&](const repair::LogEntry& entry) {
                      // A repair that has ended meanwhile may have helpers without a column.
                      if (rows_left == 0) return;
                      --rows_left;
                      console.print(csv.row(entry.record));
                    }});
}

void print_text(const config::Config& config, bool all, std::optional<EgressPrice> price,
                Console& console) {
  bool first = true;
  const auto print = [&](const repair::Record& record) {
    console.print((std::exchange(first, false) ? "" : "\n") + describe_repair(record, price));
  };
  LogDigest log;
  read_entries(config, console, [&](repair::LogEntry entry) {
    if (all) print(entry.record);
    log.add(std::move(entry.record));
  });
  if (!all) {
    for (const repair::Record& record : log.newest()) print(record);
  }
  console.print(summarise_log(log, price));
  if (!all && log.totals().lines > log.newest().size()) {
    console.print(fmt::format("Only the newest {} are shown above; --all shows every one.\n",
                              log.newest().size()));
  }
}

ExitCode run_log(const LogArguments& arguments, Terminal& console) {
  std::optional<EgressPrice> price;
  if (arguments.egress_price) price = EgressPrice::parse(*arguments.egress_price);
  const config::Config config = load_config({arguments.config});
  if (arguments.html) {
    refuse_needed_file(*arguments.html, "--html", config);
    LogDigest log;
    read_entries(config, console,
                 [&](repair::LogEntry entry) { log.add(std::move(entry.record)); });
    write_report_file(*arguments.html, log_as_html(log, config, price));
  } else if (arguments.format == OutputFormat::kJson) {
    read_entries(config, console,
                 [&](const repair::LogEntry& entry) { console.print(line_as_json(entry, price)); });
  } else if (arguments.format == OutputFormat::kCsv) {
    print_csv(config, price, console);
  } else {
    print_text(config, arguments.all, price, console);
  }
  return ExitCode::kDone;
}

void declare_log(Syntax& syntax, LogArguments& arguments) {
  syntax.argument("CONFIG", &arguments.config, "The volume's config file");
  syntax.flag("--json", arguments.format, OutputFormat::kJson, "Print JSON lines");
  syntax.flag("--csv", arguments.format, OutputFormat::kCsv, "Print CSV").excludes = {"--json"};
  syntax.option("--html", "FILE", &arguments.html, "Write a page with charts").excludes = {"--json",
                                                                                           "--csv"};
  syntax.flag("--all", arguments.all, "Show every repair, not just the newest 100").excludes = {
      "--html"};
  syntax.option("--egress-price", "PRICE", &arguments.egress_price,
                "Show what each repair cost, if a GB that helpers send costs this much");
}

}  // namespace

Command log_command() {
  return make_command("log", "Show what repairs moved", declare_log, run_log,
                      StopSignals::kLeftAlone);
}

}  // namespace regenfs::cli
