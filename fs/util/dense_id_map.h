// An ordered map for millions of ids that mostly follow each other. It keeps neighbours in one
// vector, so an entry costs little more than its id and value.
#pragma once

#include <algorithm>
#include <cstdint>
#include <map>
#include <utility>
#include <vector>

namespace regenfs {

// Adding or erasing an id invalidates all pointers to values.
template <typename Value>
class DenseIdMap {
 public:
  std::size_t size() const { return size_; }

  // Null if the id is not there.
  const Value* find(std::uint64_t id) const { return find_in(*this, id); }
  Value* find(std::uint64_t id) { return find_in(*this, id); }

  Value& operator[](std::uint64_t id) {
    Run& run = runs_[id / kRunIds];
    auto at = place_in(run, id);
    if (at == run.end() || at->first != id) {
      at = run.insert(at, {id, Value{}});
      ++size_;
    }
    return at->second;
  }

  void erase(std::uint64_t id) {
    const auto run = runs_.find(id / kRunIds);
    if (run == runs_.end()) return;
    size_ -= std::erase_if(run->second, [id](const Item& item) { return item.first == id; });
    tidy(run);
  }

  // Calls `keep(id, value)` for all, ascending, and erases those for which it returns false.
  template <typename Keep>
  void retain(const Keep& keep) {
    for (auto run = runs_.begin(); run != runs_.end();) {
      size_ -=
          std::erase_if(run->second, [&](Item& item) { return !keep(item.first, item.second); });
      tidy(run++);
    }
  }

  // Calls `visit(id, value)` for the ids from `first` on, ascending.
  template <typename Visit>
  void visit_from(std::uint64_t first, const Visit& visit) const {
    for (auto run = runs_.lower_bound(first / kRunIds); run != runs_.end(); ++run) {
      for (const auto& [id, value] : run->second) {
        if (id >= first) visit(id, value);
      }
    }
  }

 private:
  static constexpr std::uint64_t kRunIds = 256;
  using Item = std::pair<std::uint64_t, Value>;
  using Run = std::vector<Item>;
  using Runs = std::map<std::uint64_t, Run>;

  static auto place_in(auto& run, std::uint64_t id) {
    return std::ranges::lower_bound(run, id, {}, &Item::first);
  }

  static auto* find_in(auto& self, std::uint64_t id) {
    const auto run = self.runs_.find(id / kRunIds);
    decltype(&run->second.front().second) value = nullptr;
    if (run == self.runs_.end()) return value;
    const auto at = place_in(run->second, id);
    if (at != run->second.end() && at->first == id) value = &at->second;
    return value;
  }

  void tidy(typename Runs::iterator run) {
    if (run->second.empty()) {
      runs_.erase(run);
    } else if (run->second.size() <= run->second.capacity() / 4) {
      run->second.shrink_to_fit();
    }
  }

  Runs runs_;
  std::size_t size_ = 0;
};

}  // namespace regenfs
