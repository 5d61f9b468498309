// Little-endian fields, for all that regenfs stores or sends.
#pragma once

#include <algorithm>
#include <array>
#include <concepts>
#include <cstdint>
#include <span>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

namespace regenfs {

using Bytes = std::vector<std::uint8_t>;
using ByteView = std::span<const std::uint8_t>;
using ByteSpan = std::span<std::uint8_t>;

constexpr std::uint64_t round_up(std::uint64_t value, std::uint64_t unit) {
  return (value + unit - 1) / unit * unit;
}

// Bytes that are not what they should be.
class FormatError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

template <std::unsigned_integral T>
T load_little_endian(const std::uint8_t* from) {
  T value = 0;
  for (std::size_t i = 0; i < sizeof(T); ++i) value |= static_cast<T>(T{from[i]} << (8 * i));
  return value;
}

template <std::unsigned_integral T>
void store_little_endian(T value, std::uint8_t* to) {
  for (std::size_t i = 0; i < sizeof(T); ++i) to[i] = static_cast<std::uint8_t>(value >> (8 * i));
}

class ByteWriter {
 public:
  void u8(std::uint8_t value) { bytes_.push_back(value); }
  void u16(std::uint16_t value) { number(value); }
  void u32(std::uint32_t value) { number(value); }
  void u64(std::uint64_t value) { number(value); }
  void raw(ByteView bytes) { std::copy(bytes.begin(), bytes.end(), grow(bytes.size())); }
  // These two start with their length as a u32.
  void blob(ByteView bytes) {
    u32(bytes.size());
    raw(bytes);
  }
  void text(std::string_view text) {
    blob({reinterpret_cast<const std::uint8_t*>(text.data()), text.size()});
  }

  Bytes& bytes() { return bytes_; }

 private:
  template <typename T>
  void number(T value) {
    store_little_endian(value, grow(sizeof(T)));
  }
  std::uint8_t* grow(std::size_t bytes) {
    bytes_.resize(bytes_.size() + bytes);
    return bytes_.data() + bytes_.size() - bytes;
  }

  Bytes bytes_;
};

// Reads what ByteWriter wrote. Throws FormatError rather than pass the end.
class ByteReader {
 public:
  explicit ByteReader(ByteView bytes) : rest_(bytes) {}

  std::uint8_t u8() { return raw(1)[0]; }
  std::uint16_t u16() { return load_little_endian<std::uint16_t>(raw(2).data()); }
  std::uint32_t u32() { return load_little_endian<std::uint32_t>(raw(4).data()); }
  std::uint64_t u64() { return load_little_endian<std::uint64_t>(raw(8).data()); }
  ByteView raw(std::size_t bytes) {
    if (bytes > rest_.size()) throw FormatError("it is cut short");
    const ByteView taken = rest_.first(bytes);
    rest_ = rest_.subspan(bytes);
    return taken;
  }
  template <std::size_t kSize>
  void fill(std::array<std::uint8_t, kSize>& out) {
    std::copy_n(raw(kSize).begin(), kSize, out.begin());
  }
  ByteView blob() { return raw(u32()); }
  std::string text() {
    const ByteView bytes = blob();
    return {bytes.begin(), bytes.end()};
  }
  // The length of a list whose items take at least `item_bytes` each; safe to allocate for.
  std::size_t count(std::size_t item_bytes) {
    const std::size_t items = u32();
    if (items > rest_.size() / item_bytes) throw FormatError("a list runs past its end");
    return items;
  }

  ByteView rest() const { return rest_; }

 private:
  ByteView rest_;
};

}  // namespace regenfs
