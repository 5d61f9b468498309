// The arguments and options of one command, as plain data. Only main.cpp turns them into CLI11's,
// because CLI11 is slow to compile.
#pragma once

#include <deque>
#include <functional>
#include <optional>
#include <string>
#include <utility>
#include <variant>
#include <vector>

#include "fs/cli/ui/errors.h"

namespace regenfs::cli {

// An option, a flag, or an argument that is known by its position.
struct Parameter {
  // Where the value goes. A std::string refuses an empty value, a list takes an option that is
  // repeated or all the remaining arguments, and a bool or a function makes a flag.
  using Destination = std::variant<std::string*, std::optional<std::string>*, std::optional<int>*,
                                   std::vector<std::string>*, bool*, std::function<void()>>;

  std::string names;       // Such as "-f,--foreground", or "CONFIG" for an argument.
  std::string value_name;  // Stands for the value in the help.
  Destination destination;
  std::string help;
  bool required = false;
  bool split_at_commas = false;
  std::string group;  // Its heading in the help, unless that is the usual one.
  // These name options that were declared earlier.
  std::vector<std::string> needs;
  std::vector<std::string> excludes;

  bool is_positional() const { return !names.starts_with('-'); }
};

// The help lists parameters in the order in which they are declared. Destinations must outlive
// this.
class Syntax {
 public:
  Parameter& option(std::string names, std::string value_name, Parameter::Destination destination,
                    std::string help);
  // It is required, unless the caller says otherwise.
  Parameter& argument(std::string name, Parameter::Destination destination, std::string help);
  Parameter& flag(std::string names, bool& given, std::string help);
  // A flag that sets `choice` to `value`.
  template <typename Choice>
  Parameter& flag(std::string names, Choice& choice, Choice value, std::string help) {
    return option(
        std::move(names), "", [&choice, value] { choice = value; }, std::move(help));
  }
  // Makes this the command that runs if the first word is a path, and sets `name_left_out` then.
  void run_without_name(bool& name_left_out) { name_left_out_ = &name_left_out; }

  // If `flag` is on the command line, `report` hears of any failure, even one in the other options.
  struct FailureReporter {
    std::string flag;
    std::function<ExitCode(const std::exception&, Console&)> report;
  };
  void report_failures(FailureReporter reporter) { failure_reporter_ = std::move(reporter); }
  const std::optional<FailureReporter>& failure_reporter() const { return failure_reporter_; }
  // For an argument that was declared earlier.
  void make_optional(const std::string& name);

  const std::deque<Parameter>& parameters() const { return parameters_; }
  bool* name_left_out() const { return name_left_out_; }
  bool takes_list_of_arguments() const;

 private:
  std::deque<Parameter> parameters_;
  bool* name_left_out_ = nullptr;
  std::optional<FailureReporter> failure_reporter_;
};

}  // namespace regenfs::cli
