#include "fs/util/dense_id_map.h"

#include <gtest/gtest.h>

#include <random>

namespace regenfs {
namespace {

TEST(DenseIdMap, BehavesLikeAnOrderedMap) {
  for (const unsigned seed : {1U, 2U, 3U}) {
    SCOPED_TRACE(testing::Message() << "seed " << seed);
    std::mt19937_64 random(seed);
    DenseIdMap<int> map;
    std::map<std::uint64_t, int> model;
    for (int step = 0; step < 5000; ++step) {
      const std::uint64_t id = (random() % 2 << 32) + random() % 700;
      const std::uint64_t choice = random() % 1000;
      if (choice == 0) {
        map.retain([](std::uint64_t kept, int& /*value*/) { return kept % 8 == 0; });
        std::erase_if(model, [](const auto& item) { return item.first % 8 != 0; });
      } else if (choice < 300) {
        map.erase(id);
        model.erase(id);
      } else if (choice < 800) {
        map[id] += step;
        model[id] += step;
      } else {
        std::vector<std::pair<const std::uint64_t, int>> seen;
        map.visit_from(id, [&](std::uint64_t each, int value) { seen.emplace_back(each, value); });
        ASSERT_TRUE(std::equal(seen.begin(), seen.end(), model.lower_bound(id), model.end()));
      }
      ASSERT_EQ(map.size(), model.size());
      const int* found = map.find(id);
      ASSERT_EQ(found != nullptr ? *found : -1, model.contains(id) ? model[id] : -1);
    }
  }
}

}  // namespace
}  // namespace regenfs
