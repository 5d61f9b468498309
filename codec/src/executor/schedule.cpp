#include "codec/src/executor/schedule.h"

#include <algorithm>
#include <numeric>

#include "codec/src/field/column_groups.h"

namespace regenfs::codec {
namespace {

constexpr int kNone = -1;

struct Sum {
  int value = 0;
  std::vector<Term> terms;
};

// Sums that are computed in one pass over their inputs.
struct Bundle {
  std::vector<Sum> sums;
  std::vector<int> inputs;  // Ascending.

  void collect_inputs() {
    inputs.clear();
    for (const Sum& sum : sums) {
      for (const Term& term : sum.terms) inputs.push_back(term.value);
    }
    std::ranges::sort(inputs);
    inputs.erase(std::unique(inputs.begin(), inputs.end()), inputs.end());
  }

  // Whether one of the sums is a plain XOR of `count` values.
  bool has_xor_of(std::size_t count) const {
    return std::ranges::any_of(sums, [&](const Sum& sum) {
      return sum.terms.size() == count &&
             std::ranges::all_of(sum.terms, [](Term term) { return term.coefficient == 1; });
    });
  }
};

class Scheduler {
 public:
  Scheduler(const Program& program, Products products)
      : products_(products),
        input_count_(static_cast<int>(program.inputs().size())),
        port_count_(input_count_ + static_cast<int>(program.outputs().size())),
        slot_(program.values(), kNone) {
    fuse(sums_of(program));
    inline_narrow_sums();
    split_wide_bundles();
  }

  Schedule finish() { return assign_slots(order()); }

 private:
  int values() const { return static_cast<int>(slot_.size()); }
  bool is_input(int value) const { return slot_[value] != kNone && slot_[value] < input_count_; }

  int add_value(int slot) {
    slot_.push_back(slot);
    return values() - 1;
  }

  // Roughly the cycles per vector. `has_xor` tells whether one row is all ones.
  double cost(std::size_t rows, std::size_t columns, bool has_xor) const {
    const auto height = static_cast<double>(rows);
    double per_column = products_ == Products::kCheap ? 0.6 + 0.4 * height : 1.5 + height;
    if (has_xor && products_ == Products::kGrouped) per_column -= 0.75;
    if (has_xor && rows == 1) per_column = 0.7;
    return 1.5 + height + per_column * static_cast<double>(columns);
  }

  double cost(const Bundle& bundle) const {
    return cost(bundle.sums.size(), bundle.inputs.size(), bundle.has_xor_of(bundle.inputs.size()));
  }

  // Gives each port its slot. An output that is zero, an input or another output becomes a copy.
  std::vector<Sum> sums_of(const Program& program) {
    std::vector<Sum> sums;
    for (int value = 0; value < program.values(); ++value) {
      if (!program.terms(value).empty()) sums.push_back({value, program.terms(value)});
    }
    int slot = 0;
    for (const Program::NamedValue& input : program.inputs()) slot_[input.value] = slot++;
    for (const Program::NamedValue& output : program.outputs()) {
      if (output.value == Program::kZero) {
        sums.push_back({add_value(slot), {}});
      } else if (slot_[output.value] != kNone) {
        sums.push_back({add_value(slot), {{output.value, 1}}});
      } else {
        slot_[output.value] = slot;
      }
      ++slot;
    }
    return sums;
  }

  double gain_of_fusing(const Bundle& a, const Bundle& b) const {
    std::vector<int> both;
    std::ranges::set_union(a.inputs, b.inputs, std::back_inserter(both));
    const bool has_xor = a.has_xor_of(both.size()) || b.has_xor_of(both.size());
    return cost(a) + cost(b) - cost(a.sums.size() + b.sums.size(), both.size(), has_xor);
  }

  // Sums at the same depth cannot depend on each other, so any of them may share a bundle.
  void fuse(std::vector<Sum> sums) {
    constexpr std::size_t kCandidatesPerInput = 32;
    std::vector<int> depth(values());
    std::vector<std::vector<int>> readers(values());
    for (Sum& sum : sums) {
      const int value = sum.value;
      for (const Term& term : sum.terms) {
        depth[value] = std::max(depth[value], depth[term.value] + 1);
      }
      Bundle single;
      single.sums.push_back(std::move(sum));
      single.collect_inputs();

      int best = kNone;
      double best_gain = 0;
      const auto consider_readers_of = [&](int input) {
        const std::span<const int> all = readers[input];
        for (const int index : all.last(std::min(all.size(), kCandidatesPerInput))) {
          const Bundle& other = bundles_[index];
          if (other.sums.size() == kMaxRows || depth[other.sums[0].value] != depth[value]) continue;
          const double gain = gain_of_fusing(other, single);
          if (gain > best_gain) std::tie(best, best_gain) = std::pair(index, gain);
        }
      };
      if (!single.inputs.empty()) {
        consider_readers_of(single.inputs.front());
        consider_readers_of(single.inputs.back());
      }
      if (best == kNone) {
        for (const int input : single.inputs) {
          readers[input].push_back(static_cast<int>(bundles_.size()));
        }
        bundles_.push_back(std::move(single));
      } else {
        bundles_[best].sums.push_back(std::move(single.sums[0]));
        bundles_[best].collect_inputs();
      }
    }
  }

  std::vector<std::vector<int>> readers_by_value() const {
    std::vector<std::vector<int>> readers(values());
    for (int index = 0; index < std::ssize(bundles_); ++index) {
      for (const int input : bundles_[index].inputs) readers[input].push_back(index);
    }
    return readers;
  }

  static void substitute(Bundle& reader, const Sum& definition) {
    for (Sum& sum : reader.sums) {
      const auto use = std::ranges::find(sum.terms, definition.value, &Term::value);
      if (use == sum.terms.end()) continue;
      const Element factor = use->coefficient;
      sum.terms.erase(use);
      for (const Term& term : definition.terms) {
        sum.terms.push_back({term.value, multiply(factor, term.coefficient)});
      }
    }
  }

  // A temporary of one or two terms with a single reader costs more to store than to recompute.
  void inline_narrow_sums() {
    const std::size_t widest = products_ == Products::kCostly ? 1 : 2;
    std::vector<std::vector<int>> readers = readers_by_value();
    for (Bundle& bundle : bundles_) {
      std::erase_if(bundle.sums, [&](const Sum& sum) {
        if (slot_[sum.value] != kNone || sum.terms.size() > widest) return false;
        if (readers[sum.value].size() != 1) return false;
        const int reader = readers[sum.value][0];
        substitute(bundles_[reader], sum);
        for (const Term& term : sum.terms) readers[term.value].push_back(reader);
        return true;
      });
    }
    std::erase_if(bundles_, [](const Bundle& bundle) { return bundle.sums.empty(); });
    for (Bundle& bundle : bundles_) bundle.collect_inputs();
  }

  // Turns a wide bundle into a chain that carries partial sums. Few streams at a time suit the
  // prefetcher, and fit the ways of one cache set when the symbols are a power of two apart.
  void split_wide_bundles() {
    std::vector<Bundle> result;
    for (Bundle& bundle : bundles_) {
      const std::size_t rows = bundle.sums.size();
      const std::size_t widest = rows == 1 ? 12 : kMaxColumns - rows;
      const std::size_t width = bundle.inputs.size();
      if (width <= widest) {
        result.push_back(std::move(bundle));
        continue;
      }
      const std::size_t links = (width + widest - 1) / widest;
      for (std::size_t link = 0; link < links; ++link) {
        const int first = bundle.inputs[width * link / links];
        const int last = bundle.inputs[width * (link + 1) / links - 1];
        Bundle part;
        for (std::size_t row = 0; row < rows; ++row) {
          Sum sum{link + 1 == links ? bundle.sums[row].value : add_value(kNone), {}};
          if (link > 0) sum.terms.push_back({result.back().sums[row].value, 1});
          std::ranges::copy_if(bundle.sums[row].terms, std::back_inserter(sum.terms),
                               [&](Term t) { return first <= t.value && t.value <= last; });
          part.sums.push_back(std::move(sum));
        }
        part.collect_inputs();
        result.push_back(std::move(part));
      }
    }
    bundles_ = std::move(result);
  }

  // Depth first from the widest bundles, except that a bundle which needs nothing new from memory
  // runs as soon as it can, while its inputs are in cache.
  std::vector<int> order() const {
    const std::vector<std::vector<int>> readers = readers_by_value();
    std::vector<int> writer(values(), kNone);
    std::vector<std::size_t> absent(bundles_.size());
    for (int index = 0; index < std::ssize(bundles_); ++index) {
      for (const Sum& sum : bundles_[index].sums) writer[sum.value] = index;
      absent[index] = bundles_[index].inputs.size();
    }
    std::vector<int> stack(bundles_.size());
    std::iota(stack.rbegin(), stack.rend(), 0);
    std::ranges::stable_sort(stack, {}, [&](int index) { return bundles_[index].inputs.size(); });

    std::vector<int> result;
    std::vector<bool> done(bundles_.size());
    std::vector<bool> touched(values());
    const auto touch = [&](int value) {
      if (touched[value]) return;
      touched[value] = true;
      for (const int reader : readers[value]) {
        if (--absent[reader] == 0) stack.push_back(reader);
      }
    };
    while (!stack.empty()) {
      const int index = stack.back();
      const Bundle& bundle = bundles_[index];
      if (done[index]) {
        stack.pop_back();
        continue;
      }
      const auto pending = std::ranges::find_if(
          bundle.inputs, [&](int value) { return !is_input(value) && !touched[value]; });
      if (pending != bundle.inputs.end()) {
        stack.push_back(writer[*pending]);
        continue;
      }
      done[index] = true;
      result.push_back(index);
      for (const int input : bundle.inputs) touch(input);
      for (const Sum& sum : bundle.sums) touch(sum.value);
    }
    return result;
  }

  Schedule assign_slots(const std::vector<int>& order) {
    std::vector<int> reads_left(values());
    for (const Bundle& bundle : bundles_) {
      for (const int input : bundle.inputs) ++reads_left[input];
    }
    Schedule schedule;
    std::vector<int> free_slots;
    for (const int index : order) {
      const Bundle& bundle = bundles_[index];
      Step& step = schedule.steps.emplace_back();
      step.coefficients =
          Matrix(static_cast<int>(bundle.sums.size()), static_cast<int>(bundle.inputs.size()));
      for (const Sum& sum : bundle.sums) {
        if (slot_[sum.value] == kNone) {
          if (free_slots.empty()) free_slots.push_back(port_count_ + schedule.temporaries++);
          slot_[sum.value] = free_slots.back();
          free_slots.pop_back();
        }
        const std::span<Element> row = step.coefficients.row(static_cast<int>(step.outputs.size()));
        for (const Term& term : sum.terms) {
          row[std::ranges::lower_bound(bundle.inputs, term.value) - bundle.inputs.begin()] ^=
              term.coefficient;
        }
        step.outputs.push_back(slot_[sum.value]);
      }
      for (const int input : bundle.inputs) {
        step.inputs.push_back(slot_[input]);
        if (--reads_left[input] == 0 && slot_[input] >= port_count_) {
          free_slots.push_back(slot_[input]);
        }
      }
    }
    return schedule;
  }

  Products products_;
  int input_count_;
  int port_count_;
  std::vector<int> slot_;  // By value.
  std::vector<Bundle> bundles_;
};

// Roughly the instructions per vector of a kernel whose products are Products::kGrouped.
std::size_t grouped_instructions(const Schedule& schedule) {
  constexpr std::size_t kPerLoad = 1;
  constexpr std::size_t kPerStore = 4;
  std::size_t count = 0;
  for (const Step& step : schedule.steps) {
    count += kPerLoad * step.inputs.size() + kPerStore * step.outputs.size() +
             group_columns(step.coefficients).instructions();
  }
  return count;
}

}  // namespace

bool Step::only_adds() const {
  return outputs.size() == 1 &&
         std::ranges::all_of(coefficients.cells(), [](Element cell) { return cell == 1; });
}

Schedule make_schedule(const Program& program, Products products) {
  if (products == Products::kGrouped && program.factored() != nullptr) {
    Schedule flat = Scheduler(program, products).finish();
    Schedule factored = Scheduler(*program.factored(), products).finish();
    return grouped_instructions(factored) < grouped_instructions(flat) ? factored : flat;
  }
  return Scheduler(program, products).finish();
}

}  // namespace regenfs::codec
