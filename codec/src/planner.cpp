// Which codes are worth a look for n nodes and F losses, and which is the default.
#include <fmt/format.h>

#include <algorithm>
#include <iterator>
#include <tuple>

#include "codec/src/create.h"
#include "codec/src/designs/sets.h"
#include "codec/src/families/family.h"
#include "regenfs/study.h"

namespace regenfs::codec {
namespace {

using CodePointer = std::shared_ptr<const Code>;

constexpr int kLargestDefaultAlpha = 64;
constexpr int kLargestPracticalAlpha = 256;
constexpr double kDefaultStorageFactor = 1.25;
constexpr double kRounding = 1e-9;

int checked_k(int n, std::optional<int> tolerate) {
  if (n < 2 || n > kMaxNodes) {
    throw CodeError(fmt::format("{} is out of range; a code has 2 to {} members", n, kMaxNodes));
  }
  const int losses = tolerate.value_or(default_tolerance(n));
  if (losses < 1 || losses >= n) {
    throw CodeError(
        fmt::format("{} members cannot tolerate {} losses; choose 1 to {}", n, losses, n - 1));
  }
  return n - losses;
}

std::vector<ListedFamily> families_by_rank() {
  std::vector<ListedFamily> ranked(families().begin(), families().end());
  std::ranges::stable_sort(ranked, {}, &ListedFamily::rank);
  return ranked;
}

// The codes whose helpers read only what they send, by rising repair traffic.
std::vector<CodeEstimate> transfer_candidates(int n, int k) {
  std::vector<CodeEstimate> all;
  for (const ListedFamily& listed : families_by_rank()) {
    if (listed.family->estimates == nullptr) continue;
    std::ranges::move(listed.family->estimates(n, k), std::back_inserter(all));
  }
  std::ranges::stable_sort(all, {}, &CodeEstimate::least_repair_ratio);
  return all;
}

CodePointer try_build(const std::string& spec) {
  try {
    Effort effort;
    return build_code(Spec::parse(spec), effort);
  } catch (const CodeError&) {
    return nullptr;
  }
}

// Whether `a` is at least as good as the figures in every way.
bool is_no_worse(const Code& a, double overhead, double repair_ratio, double alpha) {
  return a.overhead() <= overhead + kRounding && a.repair_ratio() <= repair_ratio + kRounding &&
         a.alpha() <= alpha;
}

auto rank(const Code& code) {
  return std::tuple(code.repair_ratio(), code.overhead(), code.alpha());
}

void sort_by_overhead(std::vector<CodePointer>& codes) {
  std::ranges::stable_sort(codes, {}, [](const CodePointer& code) {
    return std::pair(code->overhead(), -code->repair_ratio());
  });
}

// The layered codes for d < n - 1. All but one kind need every set of r nodes as a block.
std::vector<std::string> layered_specs(const Parameters& parameters) {
  const auto [n, k, d] = parameters;
  std::vector<std::string> specs;
  for (int r = n - d + 1; r < n; ++r) {
    const bool all_sets_are_few = binomial(n - 1, r - 1) <= kLargestPracticalAlpha;
    const std::string msr = fmt::format("{},r={}", format_spec("layered-msr", parameters), r);
    if (r > n - k + 1 && (all_sets_are_few || k == n - 2)) specs.push_back(msr);
    if (!all_sets_are_few) continue;
    specs.push_back(fmt::format("{},r={}", format_spec("layered", parameters), r));
    if (k < d && r > n - d + 1) specs.push_back(msr + ",construction=2");
  }
  return specs;
}

}  // namespace

int default_tolerance(int n) { return n <= 4 ? 1 : 2; }

CodePointer default_code(int n, std::optional<int> tolerate) {
  const int k = checked_k(n, tolerate);
  const double most_overhead = kDefaultStorageFactor * n / k + kRounding;
  CodePointer best = try_build(format_spec("reed-solomon", {n, k, k}));
  for (const CodeEstimate& candidate : transfer_candidates(n, k)) {
    if (candidate.least_repair_ratio > best->repair_ratio() + kRounding) break;
    if (candidate.least_overhead > most_overhead) continue;
    if (candidate.least_alpha > kLargestDefaultAlpha) continue;
    const CodePointer code = try_build(candidate.spec);
    if (code && code->overhead() <= most_overhead && code->alpha() <= kLargestDefaultAlpha &&
        rank(*code) < rank(*best)) {
      best = code;
    }
  }
  return best;
}

std::vector<CodePointer> practical_codes(int n, std::optional<int> tolerate) {
  const int k = checked_k(n, tolerate);
  std::vector<CodePointer> codes{default_code(n, tolerate)};
  std::vector<CodeEstimate> candidates = transfer_candidates(n, k);
  std::ranges::stable_sort(candidates, {}, &CodeEstimate::least_alpha);
  for (const CodeEstimate& candidate : candidates) {
    const auto is_beaten = [&](double overhead, double repair_ratio, double alpha) {
      return std::ranges::any_of(codes, [&](const CodePointer& other) {
        return is_no_worse(*other, overhead, repair_ratio, alpha);
      });
    };
    if (candidate.least_alpha > kLargestPracticalAlpha ||
        is_beaten(candidate.least_overhead, candidate.least_repair_ratio, candidate.least_alpha)) {
      continue;
    }
    const CodePointer code = try_build(candidate.spec);
    if (code && code->alpha() <= kLargestPracticalAlpha &&
        !is_beaten(code->overhead(), code->repair_ratio(), code->alpha())) {
      codes.push_back(code);
    }
  }
  for (const ListedFamily& listed : families_by_rank()) {
    // With k = 1 these codes would be mirrors, as Reed-Solomon is.
    if (listed.family->estimates != nullptr || k == 1) continue;
    const CodePointer code = try_build(format_spec(listed.family->name, {n, k, n - 1}));
    if (code) codes.push_back(code);
  }
  sort_by_overhead(codes);
  return codes;
}

std::vector<CodePointer> practical_codes_with_helpers(int n, int k, int d) {
  const Parameters parameters = read_parameters({Spec::parse(format_spec("clay", {n, k, d}))});
  if (d == n - 1) return practical_codes(n, n - k);
  std::vector<CodePointer> codes{try_build(format_spec("reed-solomon", {n, k, k}))};
  std::vector<std::string> specs = layered_specs(parameters);
  for (const ListedFamily& listed : families_by_rank()) {
    // With k = 1 these codes are mirrors, and with d = k the MSR ones are Reed-Solomon again.
    if (k > 1 && (d > k || listed.family->name == "pm-mbr")) {
      specs.push_back(format_spec(listed.family->name, parameters));
    }
  }
  for (const std::string& spec : specs) {
    const CodePointer code = try_build(spec);
    if (code && code->alpha() <= kLargestPracticalAlpha) codes.push_back(code);
  }
  sort_by_overhead(codes);
  return codes;
}

}  // namespace regenfs::codec
