// What a family is asked to build: a user's SPEC, or a stored definition. Both are untrusted.
#pragma once

#include <cstdint>
#include <initializer_list>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "codec/src/field/field.h"
#include "regenfs/codec.h"

namespace regenfs::codec {

// The parameters make sense, but the code is too large to build or to verify.
class LimitError : public CodeError {
 public:
  using CodeError::CodeError;
};

// Bounds the searches of one call, in steps of very roughly a nanosecond. Counting steps in place
// of time gives the same code on every machine.
class Effort {
 public:
  static constexpr std::int64_t kUsualSteps = 400'000'000;

  explicit Effort(std::int64_t steps = kUsualSteps) : steps_(steps) {}
  bool spend(std::int64_t steps) { return (steps_ -= steps) >= 0; }
  std::int64_t left() const { return steps_; }

 private:
  std::int64_t steps_;
};

// What a definition records beside the SPEC: the results of searches, by name.
using Facts = std::map<std::string, std::string>;

struct CodeRequest {
  Spec spec;
  std::optional<Facts> facts;  // Present when rebuilding from a definition.
  Effort* effort = nullptr;

  // Refuses any other key, and `blocks` unless "design" is among them.
  void allow_keys(std::initializer_list<std::string_view> keys) const;
  bool has(const std::string& key) const { return spec.keys.contains(key); }
  int integer(const std::string& key, std::optional<int> fallback = {}) const;
  // The value of a key that must be one of `choices`; the first of them if it is absent.
  std::string choice(const std::string& key, std::initializer_list<std::string_view> choices) const;
  const std::string& fact(const std::string& name) const;
};

struct Parameters {
  int n = 0;
  int k = 0;
  int d = 0;
};

// Reads n, k and d, with 1 <= k <= d < n <= kMaxNodes. d defaults to n - 1.
Parameters read_parameters(const CodeRequest& request);
// Such as "clay:n=6,k=4,d=5".
std::string format_spec(std::string_view family, const Parameters& parameters);
// Throws LimitError if n nodes of alpha symbols are too many.
void check_size(int n, std::int64_t alpha);

// `what` names the number in an error.
int parse_integer(std::string_view text, std::string_view what);
std::vector<std::string_view> split(std::string_view text, char separator);
// Shortened and made printable, for an error message.
std::string quoted(std::string_view text);
std::string to_hex(std::span<const Element> bytes);
ElementRow from_hex(std::string_view text, std::size_t expected_bytes);

}  // namespace regenfs::codec
