// A layout pairs a code with a placement. Each segment is written in one layout, and names it by
// id.
#pragma once

#include <regenfs/codec.h>

#include <memory>
#include <vector>

#include "fs/store/format/label.h"
#include "fs/store/format/placement.h"

namespace regenfs::store {

struct Layout {
  std::uint32_t id = 0;
  std::shared_ptr<const codec::Code> code;
  Digest code_digest{};
  Placement placement;  // Empty if the layout was made in a pool, where each segment has its own.

  static std::shared_ptr<const Layout> make(std::uint32_t id,
                                            std::shared_ptr<const codec::Code> code,
                                            Placement placement);
  // Throws kUnavailable unless this release builds exactly the code that the label recorded.
  static std::shared_ptr<const Layout> load(const LayoutRecord& record);
  LayoutRecord record() const;

  // Whether a frame with this header can have been written in this layout.
  bool fits(const member::PartHeader& header) const;
};

using LayoutRef = std::shared_ptr<const Layout>;

// The layouts that a volume uses, oldest first. There are two during a reshape, and otherwise one.
class Layouts {
 public:
  Layouts() = default;
  explicit Layouts(std::vector<LayoutRef> oldest_first) : list_(std::move(oldest_first)) {}

  bool empty() const { return list_.empty(); }
  bool reshaping() const { return list_.size() > 1; }
  // The layout that new segments get.
  const LayoutRef& newest() const { return list_.back(); }
  // During a reshape, the layout that data is being moved out of.
  const LayoutRef& oldest() const { return list_.front(); }
  // Whether any of the layouts stores a slot on this member.
  bool include(int number) const;
  std::vector<LayoutRecord> records() const;

  auto begin() const { return list_.begin(); }
  auto end() const { return list_.end(); }

 private:
  std::vector<LayoutRef> list_;
};

}  // namespace regenfs::store
