// A part in memory, ready to be written.
#pragma once

#include <vector>

#include "fs/store/format/basics.h"

namespace regenfs::store {

class PartImage {
 public:
  PartImage(const member::PartShape& shape, int slot);

  // Makes a part of an existing frame from its body, which must outlive the image.
  static PartImage around(const member::PartHeader& header, int slot, ByteView body);

  // Computes the checksums of whole blocks that start at byte `from` of the body.
  void sum(std::size_t from, ByteView blocks);
  // Continues the body with bytes that it does not own.
  void add(ByteView bytes);
  void set_header(ByteView header);

  ByteView table() const;
  std::uint64_t digest() const { return member::table_digest(table()); }
  // Adds all of the part to `pieces`: header, table, body and padding.
  void append_to(std::vector<ByteView>& pieces) const;

 private:
  member::PartShape shape_;
  int slot_;
  Bytes head_;  // The header, the table and any gap before the body.
  std::vector<ByteView> body_;
};

}  // namespace regenfs::store
