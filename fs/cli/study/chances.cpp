#include "fs/cli/study/chances.h"

#include <cmath>

namespace regenfs::cli {
namespace {

double log_factorial(int count) {
  int sign = 0;
  return lgamma_r(count + 1, &sign);
}

double log_choose(int all, int some) {
  return log_factorial(all) - log_factorial(some) - log_factorial(all - some);
}

}  // namespace

double chance_of_overlap(int all, int marked, int drawn, int overlap) {
  if (overlap > marked || overlap > drawn || drawn - overlap > all - marked) return 0;
  return std::exp(log_choose(marked, overlap) + log_choose(all - marked, drawn - overlap) -
                  log_choose(all, drawn));
}

double chance_of_hits(int tries, double each, int hits) {
  return std::exp(log_choose(tries, hits)) * std::pow(each, hits) *
         std::pow(1 - each, tries - hits);
}

}  // namespace regenfs::cli
