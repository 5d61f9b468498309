#include "fs/tree/page_fetcher.h"

#include <algorithm>
#include <utility>

namespace regenfs::tree {
namespace {

// A step that needs more pages than this waits for the rest with the lock held. That bounds its
// memory, and ends a step whose pages are moved as fast as it fetches them.
constexpr std::size_t kMaxFetchedPages = 2048;

// The reads come through SQLite's callbacks, which can be given no argument for one step.
PageFetcher*& fetcher_of_this_thread() {
  thread_local PageFetcher* fetcher = nullptr;
  return fetcher;
}

}  // namespace

PageFetcher::PageFetcher() : outer_(std::exchange(fetcher_of_this_thread(), this)) {}

PageFetcher::~PageFetcher() { fetcher_of_this_thread() = outer_; }

void PageFetcher::read(store::Log& log, store::Address address, std::span<std::uint8_t> out) {
  const PageFetcher* fetcher = fetcher_of_this_thread();
  if (fetcher == nullptr) return log.read(address, out);
  const auto found = fetcher->fetched_.find(address);
  if (found == fetcher->fetched_.end()) {
    if (fetcher->fetched_.size() >= kMaxFetchedPages) return log.read(address, out);
    if (log.read_from_memory(address, out)) return;
    throw PageMiss{{address, out.size()}};
  }
  const auto& [bytes, failure] = found->second;
  // Only damaged metadata can give one address two lengths.
  if (bytes.size() != out.size()) return log.read(address, out);
  if (failure) throw store::StoreError(*failure);
  std::copy_n(bytes.data(), bytes.size(), out.data());
}

void PageFetcher::fetch(store::Log& log, store::Piece piece) {
  FetchedPage page{std::vector<std::uint8_t>(piece.bytes)};
  try {
    log.read(piece.address, page.bytes);
  } catch (const store::StoreError& error) {
    page.failure = error;
  }
  fetched_.emplace(piece.address, std::move(page));
}

}  // namespace regenfs::tree
