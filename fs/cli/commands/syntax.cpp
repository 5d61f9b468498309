#include "fs/cli/commands/syntax.h"

#include <algorithm>

namespace regenfs::cli {

Parameter& Syntax::option(std::string names, std::string value_name,
                          Parameter::Destination destination, std::string help) {
  parameters_.push_back(
      {std::move(names), std::move(value_name), std::move(destination), std::move(help)});
  return parameters_.back();
}

Parameter& Syntax::argument(std::string name, Parameter::Destination destination,
                            std::string help) {
  Parameter& added = option(std::move(name), "", std::move(destination), std::move(help));
  added.required = true;
  return added;
}

Parameter& Syntax::flag(std::string names, bool& given, std::string help) {
  return option(std::move(names), "", &given, std::move(help));
}

void Syntax::make_optional(const std::string& name) {
  std::ranges::find(parameters_, name, &Parameter::names)->required = false;
}

bool Syntax::takes_list_of_arguments() const {
  return std::ranges::any_of(parameters_, [](const Parameter& parameter) {
    return parameter.is_positional() &&
           std::holds_alternative<std::vector<std::string>*>(parameter.destination);
  });
}

}  // namespace regenfs::cli
