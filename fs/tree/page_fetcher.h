// Lets a thread wait for metadata without holding the tree's lock.
//
// The thread runs a step, which takes the lock. If the step needs a page that is not in memory, the
// read throws a PageMiss. That undoes the step's transaction and releases the lock. The thread then
// fetches the page while others use the tree, and runs the step again from its start.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <span>
#include <vector>

#include "fs/store/interface/log.h"

namespace regenfs::tree {

// It is no std::exception, so that handlers of failures let it pass.
struct PageMiss {
  store::Piece piece;
};

class PageFetcher {
 public:
  // Returns what `step` returns. Until its last read of the tree, the step must do nothing that
  // would be wrong to do twice, apart from the changes in its transaction.
  template <typename Step>
  static auto run(store::Log& log, const Step& step) {
    PageFetcher fetcher;
    while (true) {
      store::Piece missed;
      try {
        return step();
      } catch (const PageMiss& miss) {
        missed = miss.piece;
      }
      fetcher.fetch(log, missed);
    }
  }

  // How the tree reads its pages and nodes. Outside run() it waits, like Log::read().
  static void read(store::Log& log, store::Address address, std::span<std::uint8_t> out);

  PageFetcher(const PageFetcher&) = delete;
  PageFetcher& operator=(const PageFetcher&) = delete;

 private:
  struct FetchedPage {
    std::vector<std::uint8_t> bytes;
    std::optional<store::StoreError> failure;
  };

  PageFetcher();
  ~PageFetcher();
  void fetch(store::Log& log, store::Piece piece);

  PageFetcher* const outer_;
  // Kept until the step is done, so that each attempt gets further than the one before.
  std::map<store::Address, FetchedPage> fetched_;
};

}  // namespace regenfs::tree
