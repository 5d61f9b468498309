#include "fs/store/format/part_image.h"

namespace regenfs::store {

PartImage::PartImage(const member::PartShape& shape, int slot)
    : shape_(shape), slot_(slot), head_(shape.body_offset() - shape.offset) {}

PartImage PartImage::around(const member::PartHeader& header, int slot, ByteView body) {
  PartImage image(header.shape(), slot);
  image.set_header(header.encode());
  image.sum(0, body);
  image.add(body);
  return image;
}

void PartImage::sum(std::size_t from, ByteView blocks) {
  const std::size_t first = from / member::kBlockBytes;
  shape_.sum_blocks(slot_, first, blocks,
                    &head_[shape_.header_bytes() + first * member::kChecksumBytes]);
}

void PartImage::add(ByteView bytes) {
  if (!body_.empty() && body_.back().data() + body_.back().size() == bytes.data()) {
    body_.back() = {body_.back().data(), body_.back().size() + bytes.size()};
  } else {
    body_.push_back(bytes);
  }
}

void PartImage::set_header(ByteView header) { std::ranges::copy(header, head_.begin()); }

ByteView PartImage::table() const {
  return ByteView(head_).subspan(shape_.header_bytes(), shape_.table_bytes());
}

void PartImage::append_to(std::vector<ByteView>& pieces) const {
  static constexpr std::array<std::uint8_t, member::kPageBytes> kZeros{};
  pieces.emplace_back(head_);
  pieces.insert(pieces.end(), body_.begin(), body_.end());
  const std::size_t padding = shape_.end_offset() - shape_.body_offset() - shape_.body_bytes();
  if (padding > 0) pieces.emplace_back(kZeros.data(), padding);
}

}  // namespace regenfs::store
