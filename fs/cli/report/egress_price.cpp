#include "fs/cli/report/egress_price.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "config/text.h"
#include "fs/cli/ui/errors.h"
#include "fs/cli/ui/format.h"

namespace regenfs::cli {

EgressPrice EgressPrice::parse(std::string_view text) {
  const std::optional<double> price = parse_number(text);
  if (!price || *price > 1e9) {
    throw UsageError(fmt::format(
        "--egress-price: {} is not a price; give the cost of one GB as a number, such as 0.09",
        config::in_quotes(text)));
  }
  return {*price};
}

std::string EgressPrice::cost_as_text(std::uint64_t bytes) const {
  const double amount = cost(bytes);
  const int decimals = amount > 0 ? 2 - static_cast<int>(std::floor(std::log10(amount))) : 2;
  return fmt::format("{:.{}f}", amount, std::clamp(decimals, 2, 9));
}

std::string EgressPrice::describe(const repair::Figures& figures) const {
  return fmt::format("At {:g} per GB the traffic cost {}, against {} for a whole decode.",
                     per_gigabyte, cost_as_text(figures.transferred_bytes),
                     cost_as_text(figures.full_decode_bytes));
}

}  // namespace regenfs::cli
