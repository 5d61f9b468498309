// Reads the logbook from the members' labels, and writes it there. That needs no key, no epoch and
// no quorum, and it makes no absent member stale.
#pragma once

#include <cstdint>
#include <optional>

#include "fs/store/interface/options.h"

namespace regenfs::store {

class Store;
struct Logbook;
struct StoreParts;

// Of an open store. Safe from any thread.
class Logbooks {
 public:
  explicit Logbooks(Store& store);

  // The newest that a member has.
  Logbook read() const;
  // The same for a volume that is not open, in whatever state. Locks nothing. Empty if no label is
  // found.
  static std::optional<Logbook> inspect(const StoreOptions& options);

  // Gives it to each current member that has room. The logbook is only a help, so a member that
  // refuses it stays in service, unless it is gone.
  void write(const Logbook& book);

  // This session's token, once the labels name the session. Until then it has changed no data.
  std::optional<std::uint64_t> recorded_session() const;
  // The token of the session before it, if that one wrote and was not closed.
  std::optional<std::uint64_t> unclosed_session() const;

 private:
  StoreParts& parts_;
};

}  // namespace regenfs::store
