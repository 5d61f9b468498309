// Which codes are worth a look for n nodes and F losses, and which is the default.
#include <fmt/core.h>

#include <algorithm>
#include <tuple>

#include "codec/src/constructions/construction.h"
#include "codec/src/designs/design.h"

namespace regenfs::codec {
namespace {

using CodePointer = std::shared_ptr<const Code>;

constexpr int kLargestDefaultAlpha = 64;
constexpr int kLargestPracticalAlpha = 256;
constexpr double kDefaultStorageFactor = 1.25;
constexpr double kRounding = 1e-9;

// A code that may exist, with lower bounds that spare us building most of them.
struct Candidate {
  std::string spec;
  double least_overhead = 0;
  double least_repair_ratio = 0;
  double least_alpha = 0;
};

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

double clay_alpha(int n, int q) {
  double alpha = 1;
  for (int covered = 0; covered < n; covered += q) alpha *= q;
  return alpha;
}

double least_replication(int points, int r) {
  if (r == points) return 1;
  const std::int64_t step = block_count_step({points, r, 2});
  const std::int64_t blocks = (points + step - 1) / step * step;
  return static_cast<double>(blocks * r) / points;
}

// The codes whose helpers read only what they send, by rising repair traffic.
std::vector<Candidate> transfer_candidates(int n, int k) {
  const int losses = n - k;
  const double mds = static_cast<double>(n) / k;
  std::vector<Candidate> all{{format_spec("reed-solomon", {n, k, k}), mds, 1.0 * k, 1}};
  for (int d = n - 1; d > k; --d) {
    const int q = d - k + 1;
    all.push_back({format_spec("clay", {n, k, d}), mds, 1.0 * d / q, clay_alpha(n, q)});
  }
  const std::string layered = format_spec("layered", {n, k, n - 1});
  const std::string layered_msr = format_spec("layered-msr", {n, k, n - 1});
  for (int r = 2; r < n && r <= k; ++r) {
    all.push_back(
        {fmt::format("{},r={}", layered, r), r / (r - 1.0), r - 1.0, least_replication(n, r)});
    if (losses == 1) {
      all.push_back({fmt::format("{},r={}+{}", layered, r, r + 1), (r + 1.0) / r, r - 1.0,
                     least_replication(n + 1, r + 1)});
    }
  }
  for (int r = losses + 2; r < n && losses > 1; ++r) {
    all.push_back({fmt::format("{},r={}", layered_msr, r), 1.0 * r / (r - losses),
                   (r - 1.0) / losses, least_replication(n, r) * clay_alpha(r, losses)});
  }
  std::ranges::stable_sort(all, {}, &Candidate::least_repair_ratio);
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

}  // namespace

int default_tolerance(int n) { return n <= 4 ? 1 : 2; }

CodePointer default_code(int n, std::optional<int> tolerate) {
  const int k = checked_k(n, tolerate);
  const double most_overhead = kDefaultStorageFactor * n / k + kRounding;
  CodePointer best = try_build(format_spec("reed-solomon", {n, k, k}));
  for (const Candidate& candidate : transfer_candidates(n, k)) {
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
  std::vector<Candidate> candidates = transfer_candidates(n, k);
  std::ranges::stable_sort(candidates, {}, &Candidate::least_alpha);
  for (const Candidate& candidate : candidates) {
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
  for (const std::string_view family : {"pm-msr", "miser", "pm-mbr"}) {
    if (k == 1) break;  // They would be mirrors, as Reed-Solomon is.
    if (CodePointer code = try_build(format_spec(family, {n, k, n - 1}))) codes.push_back(code);
  }
  std::ranges::stable_sort(codes, {}, [](const CodePointer& code) {
    return std::pair(code->overhead(), -code->repair_ratio());
  });
  return codes;
}

}  // namespace regenfs::codec
