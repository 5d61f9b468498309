#include <fmt/format.h>

#include <algorithm>
#include <cstdlib>
#include <filesystem>

#include "config/text.h"
#include "config/values.h"
#include "fs/cli/commands/command.h"
#include "fs/cli/report/compare_report.h"
#include "fs/cli/report/plan_report.h"
#include "fs/cli/study/scratch_folder.h"
#include "fs/cli/system/report_file.h"
#include "fs/cli/ui/format.h"
#include "fs/cli/ui/signals.h"
#include "fs/store/interface/store_error.h"
#include "regenfs/study.h"

namespace regenfs::cli {
namespace {

namespace fs = std::filesystem;

constexpr std::uint64_t kDefaultDataBytes = std::uint64_t{100} << 20;
constexpr std::size_t kMostCodes = 64;

struct CompareArguments {
  std::vector<std::string> specs;
  std::optional<int> n;
  std::optional<int> k;
  std::optional<int> d;
  std::optional<int> tolerate;
  std::optional<std::string> size;
  std::string data;
  std::string folder;
  std::optional<int> lose;
  std::optional<RowFormat> format;
  std::optional<std::string> svg;
  std::optional<std::string> html;
};

// `word` is a SPEC, or a config, which can give a design of the user's own.
std::shared_ptr<const codec::Code> code_of_word(const std::string& word,
                                                const CompareArguments& arguments,
                                                Console& console) {
  if (is_spec(word)) {
    CodeOptions options{.spec = word, .n = arguments.n, .k = arguments.k, .d = arguments.d};
    if (arguments.tolerate) options.k = *arguments.n - *arguments.tolerate;
    if (options.n && !options.k && !codec::Spec::parse(word).keys.contains("k")) {
      options.k = *options.n - codec::default_tolerance(*options.n);
    }
    return make_named_code(options);
  }
  const config::Config config = load_config({word});
  if (arguments.svg) refuse_needed_file(*arguments.svg, "--svg", config);
  if (arguments.html) refuse_needed_file(*arguments.html, "--html", config);
  return code_of_volume(config, console).code;
}

CodeList codes_to_compare(const CompareArguments& arguments, Console& console) {
  if (arguments.specs.empty()) {
    if (arguments.n && (arguments.k || arguments.d)) {
      const CodeShape shape = shape_of(
          {.n = arguments.n, .tolerate = arguments.tolerate, .k = arguments.k, .d = arguments.d});
      return codec::practical_codes_with_helpers(shape.n, shape.k, shape.d);
    }
    if (arguments.n) return codec::practical_codes(*arguments.n, arguments.tolerate);
    throw UsageError("compare needs -n with the number of members, or SPECs such as clay:n=6,k=4");
  }
  if (arguments.specs.size() > kMostCodes) {
    throw UsageError(fmt::format("compare takes at most {} codes at a time", kMostCodes));
  }
  CodeList codes;
  for (const std::string& word : arguments.specs) {
    codes.push_back(code_of_word(word, arguments, console));
  }
  return codes;
}

int members_to_lose(const CompareArguments& arguments, const CodeList& codes) {
  const int lose = arguments.lose.value_or(1);
  if (lose < 1) throw UsageError("--lose must be 1 or more");
  for (const auto& code : codes) {
    if (lose <= code->n() - code->k()) continue;
    throw UsageError(fmt::format("--lose {} is too many: {} survives the loss of {}", lose,
                                 code->spec(), counted(code->n() - code->k(), "member")));
  }
  return lose;
}

SampleData data_to_store(const CompareArguments& arguments, Console& console) {
  if (!arguments.data.empty()) {
    return SampleData::found_at(arguments.data, [&](std::uint64_t bytes) {
      console.show({"listing the data", bytes, 0});
    });
  }
  const std::uint64_t bytes =
      arguments.size ? config::parse_size(*arguments.size) : kDefaultDataBytes;
  if (bytes == 0) throw UsageError("--size must be at least 1 byte; try 100M");
  return SampleData::made_up(bytes);
}

fs::path scratch_place(const CompareArguments& arguments) {
  const char* const temporary = std::getenv("TMPDIR");
  fs::path place = arguments.folder;
  if (place.empty()) place = temporary != nullptr && *temporary != '\0' ? temporary : "/tmp";
  if (std::error_code error; fs::is_directory(place, error)) return place;
  throw UsageError(fmt::format("{} is no directory; give --dir one for the scratch volumes",
                               config::in_quotes(place.string())));
}

constexpr std::string_view kWayToRoom = "give less data, or another place with --dir";

void require_room(const fs::path& place, const CodeList& codes, std::uint64_t bytes, int lose) {
  const std::uint64_t available = fs::space(place).available;
  for (const auto& code : codes) {
    const std::uint64_t needed = trial_room_bytes(*code, bytes, lose);
    if (needed <= available) continue;
    throw std::runtime_error(fmt::format("no space in {}: {} needs {}, and {} are free; {}",
                                         place.string(), code->spec(), format_bytes(needed),
                                         format_bytes(available), kWayToRoom));
  }
}

// A full disk shows in many ways, such as members that fail.
bool is_lack_of_room(const std::exception& error, const fs::path& place) {
  const auto* of_volume = dynamic_cast<const volume::VolumeError*>(&error);
  const auto* of_store = dynamic_cast<const store::StoreError*>(&error);
  std::error_code ignored;
  return (of_volume != nullptr && of_volume->code() == std::errc::no_space_on_device) ||
         (of_store != nullptr && of_store->kind() == store::StoreError::Kind::kNoSpace) ||
         fs::space(place, ignored).available < (std::uint64_t{4} << 20);
}

std::vector<TrialResult> run_trials(const CodeList& codes, const SampleData& data,
                                    const fs::path& place, int lose, Console& console) {
  // Deleting the folder is quick, so a second Ctrl-C need not cut that short.
  catch_stop_signals(SecondInterrupt::kIgnored);
  const ScratchFolder scratch(place);
  const TrialSetup setup{data, scratch.path(), lose, console};
  std::vector<TrialResult> trials;
  for (const auto& code : codes) {
    try {
      trials.push_back(run_trial(
          code, setup, fmt::format("{}/{} {}", trials.size() + 1, codes.size(), code->spec())));
    } catch (const std::exception& error) {
      if (console.cancelled()) throw std::runtime_error("interrupted; nothing is left behind");
      throw std::runtime_error(is_lack_of_room(error, place)
                                   ? fmt::format("no space in {} for {} ({}); {}", place.string(),
                                                 code->spec(), error.what(), kWayToRoom)
                                   : fmt::format("{}: {}", code->spec(), error.what()));
    }
  }
  return trials;
}

ExitCode run_compare(const CompareArguments& arguments, Terminal& terminal) {
  const CodeList codes = codes_to_compare(arguments, terminal);
  const int lose = members_to_lose(arguments, codes);
  const fs::path place = scratch_place(arguments);
  const SampleData data = data_to_store(arguments, terminal);
  if (arguments.svg) check_report_file(*arguments.svg);
  if (arguments.html) check_report_file(*arguments.html);
  require_room(place, codes, data.bytes(), lose);

  const std::vector<TrialResult> trials = run_trials(codes, data, place, lose, terminal);
  terminal.print(arguments.format ? comparison_as_rows(trials, *arguments.format)
                                  : comparison_as_text(trials));
  if (arguments.svg) write_report_file(*arguments.svg, draw_comparison(trials));
  if (arguments.html) write_report_file(*arguments.html, comparison_as_html(trials));
  return ExitCode::kDone;
}

void declare_compare(Syntax& syntax, CompareArguments& arguments) {
  syntax.argument("SPEC", &arguments.specs, "A code, such as clay:n=9,k=7, or a config with one")
      .required = false;
  syntax.option("-n", "N", &arguments.n, "Compare the practical codes for N members");
  syntax.option("--tolerate", "F", &arguments.tolerate, "Those that survive the loss of F members")
      .needs = {"-n"};
  syntax.option("-k", "K", &arguments.k, "Those of which K members hold all the data").excludes = {
      "--tolerate"};
  syntax.option("-d", "D", &arguments.d, "Those that repair from D helpers");
  syntax.option("--size", "BYTES", &arguments.size, "How much data to make up (default 100M)");
  syntax.option("--data", "PATH", &arguments.data, "Store this file or directory instead")
      .excludes = {"--size"};
  syntax.option("--dir", "DIR", &arguments.folder,
                "Where the scratch volumes go (default $TMPDIR, or /tmp)");
  syntax.option("--lose", "COUNT", &arguments.lose, "How many members to rebuild (default 1)");
  syntax.flag("--json", arguments.format, std::optional(RowFormat::kJson), "Print a JSON array");
  syntax.flag("--csv", arguments.format, std::optional(RowFormat::kCsv), "Print CSV").excludes = {
      "--json"};
  syntax.option("--svg", "FILE", &arguments.svg, "Draw the measured points on the trade-off curve");
  syntax.option("--html", "FILE", &arguments.html, "Write a page with the picture and the table");
}

}  // namespace

Command compare_command() {
  return make_command("compare", "Measure codes in real repairs, on scratch volumes",
                      declare_compare, run_compare, StopSignals::kLeftAlone);
}

}  // namespace regenfs::cli
