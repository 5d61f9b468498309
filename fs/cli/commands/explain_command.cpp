#include <fmt/format.h>

#include "config/text.h"
#include "fs/cli/commands/command.h"
#include "fs/cli/report/explain_report.h"
#include "fs/cli/system/report_file.h"

namespace regenfs::cli {
namespace {

struct ExplainArguments {
  VolumeArguments volume;
  CodeOptions code;
  std::optional<int> lost;
  std::vector<std::string> helpers;
  bool matrices = false;
  bool json = false;
  std::optional<std::string> svg;
};

VolumeCode subject_of(const ExplainArguments& arguments, Console& console) {
  CodeOptions options = arguments.code;
  const std::string& word = arguments.volume.config;
  const bool word_is_spec = !word.empty() && !options.spec && is_spec(word);
  if (word_is_spec) options.spec = word;
  if (word.empty() || word_is_spec) {
    if (options.spec || options.blocks) return on_first_members(make_named_code(options));
    if (options.n && !options.k && !options.d)
      return on_first_members(codec::default_code(*options.n));
    throw UsageError("explain needs --code SPEC, such as layered:n=9,k=7,r=3, or a CONFIG");
  }
  if (options.spec || options.blocks || options.n || options.k || options.d) {
    throw UsageError("give a CONFIG or the options that name a code, not both");
  }
  const config::Config config = load_config(arguments.volume);
  if (arguments.svg) refuse_needed_file(*arguments.svg, "--svg", config);
  return code_of_volume(config, console);
}

ExitCode run_explain(const ExplainArguments& arguments, Terminal& terminal) {
  std::vector<int> helpers;
  for (const std::string& helper : arguments.helpers) {
    const std::optional<int> number = config::parse_count(config::trim(helper));
    if (!number) {
      throw UsageError(
          fmt::format("--helpers: {} is not a member's number", config::in_quotes(helper)));
    }
    helpers.push_back(*number);
  }
  const Explanation explanation(subject_of(arguments, terminal), arguments.lost, helpers);
  if (arguments.svg) write_report_file(*arguments.svg, draw_explanation(explanation));
  (arguments.json ? print_explanation_as_json : print_explanation)(explanation, arguments.matrices,
                                                                   terminal);
  return ExitCode::kDone;
}

void declare_explain(Syntax& syntax, ExplainArguments& arguments) {
  declare_optional_volume(syntax, arguments.volume);
  syntax.option("--code", "SPEC", &arguments.code.spec, "The code, such as layered:n=9,k=7,r=3");
  syntax.option("-n", "N", &arguments.code.n,
                "The members, if the SPEC does not say; alone, it means their default code");
  declare_code_shape(syntax, arguments.code.k, arguments.code.d, arguments.code.blocks);
  syntax.option("--lost", "M", &arguments.lost, "Show the repair of this member (default 1)");
  syntax.option("--helpers", "M,M,...", &arguments.helpers, "Let only these members help")
      .split_at_commas = true;
  syntax.flag("--matrices", arguments.matrices, "Add the generator and repair matrices");
  syntax.flag("--json", arguments.json, "Print one JSON object");
  syntax.option("--svg", "FILE", &arguments.svg, "Draw the design, the symbols and the repair");
}

}  // namespace

Command explain_command() {
  return make_command("explain", "Show how a code stores and repairs", declare_explain, run_explain,
                      StopSignals::kLeftAlone);
}

}  // namespace regenfs::cli
