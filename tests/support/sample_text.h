// Bytes that compress as source code does: to about a quarter, and better in longer pieces.
#pragma once

#include <cstddef>
#include <cstdint>
#include <random>
#include <string>
#include <vector>

namespace regenfs::test {

// The same bytes for the same seed.
inline std::string sample_text(std::size_t bytes, std::uint64_t seed) {
  std::mt19937_64 random(1);
  std::vector<std::string> words(400);
  for (std::string& word : words) {
    word.resize(4 + random() % 16, ' ');
    for (std::size_t i = 1; i < word.size(); ++i) word[i] = static_cast<char>('a' + random() % 26);
  }
  random.seed(seed);
  std::string text;
  while (text.size() < bytes) text += words[random() % words.size()];
  text.resize(bytes);
  return text;
}

}  // namespace regenfs::test
