// From a SPEC or a definition to a Code.
#include "codec/src/create.h"

#include <fmt/format.h>

#include <algorithm>

#include "codec/src/families/family.h"
#include "codec/src/linear_code.h"

namespace regenfs::codec {
namespace {

const Family& find_family(std::string_view name) {
  std::string names;
  for (const ListedFamily& listed : families()) {
    if (listed.family->name == name) return *listed.family;
    names.append(names.empty() ? "" : ", ").append(listed.family->name);
  }
  throw CodeError(
      fmt::format("there is no code family {}; the families are {}", quoted(name), names));
}

std::shared_ptr<const Code> build(const CodeRequest& request) {
  return make_linear_code(find_family(request.spec.family).build(request));
}

// Codes with the same n and k as one that is past a limit, the most similar first.
std::vector<std::string> neighbours(const CodeRequest& request) {
  const auto [n, k, d] = read_parameters(request);
  const Family& family = find_family(request.spec.family);
  std::vector<std::string> specs;
  if (family.similar_specs != nullptr) specs = family.similar_specs(request);
  std::vector<int> degrees = first_ids(n);
  std::ranges::stable_sort(degrees, {}, [from = d](int degree) { return std::abs(degree - from); });
  for (const int helpers : degrees) {
    if (helpers <= k) continue;
    specs.push_back(format_spec("pm-msr", {n, k, helpers}));
    specs.push_back(format_spec("clay", {n, k, helpers}));
  }
  for (const int r : {4, 3}) {
    specs.push_back(fmt::format("{},r={}", format_spec("layered", {n, k, n - 1}), r));
  }
  return specs;
}

std::string nearest_code(const CodeRequest& request) {
  constexpr std::int64_t kStepsInAll = 80'000'000;
  constexpr std::int64_t kStepsEach = 50'000'000;
  std::int64_t steps_left = kStepsInAll;
  for (const std::string& text : neighbours(request)) {
    const std::int64_t allowed = std::clamp<std::int64_t>(steps_left, 0, kStepsEach);
    Effort effort(allowed);
    try {
      return build_code(Spec::parse(text), effort)->spec();
    } catch (const CodeError&) {
      steps_left -= allowed - effort.left();
    }
  }
  const Parameters parameters = read_parameters(request);
  return format_spec("reed-solomon", {parameters.n, parameters.k, parameters.k});
}

}  // namespace

std::shared_ptr<const Code> build_code(const Spec& spec, Effort& effort) {
  return build({spec, std::nullopt, &effort});
}

std::shared_ptr<const Code> Code::create(const Spec& spec, std::optional<int> default_n) {
  Spec full = spec;
  full.family = Spec::parse(spec.family).family;
  if (default_n) full.keys.emplace("n", std::to_string(*default_n));
  try {
    Effort effort;
    return build_code(full, effort);
  } catch (const LimitError& error) {
    throw CodeError(
        fmt::format("{}; the nearest code that works is {}", error.what(), nearest_code({full})));
  }
}

std::shared_ptr<const Code> Code::from_definition(std::string_view definition) {
  try {
    if (definition.size() > kMaxDefinitionBytes) throw CodeError("it is too long");
    const std::vector<std::string_view> parts = split(definition, ';');
    Facts facts;
    for (const std::string_view part : std::span(parts).subspan(1)) {
      const std::vector<std::string_view> sides = split(part, '=');
      if (sides.size() == 2) facts.emplace(sides[0], sides[1]);
    }
    Effort effort;
    const CodeRequest request{Spec::parse(parts[0]), std::move(facts), &effort};
    if (request.fact("format") != "1") throw CodeError("its format needs a newer release");
    std::shared_ptr<const Code> code = build(request);
    if (code->definition() != definition) throw CodeError("it has unknown or misplaced parts");
    return code;
  } catch (const CodeError& error) {
    throw CodeError(
        fmt::format("the code definition {} is not valid: {}", quoted(definition), error.what()));
  }
}

}  // namespace regenfs::codec
