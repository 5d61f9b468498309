// Reads the logbook from the members' labels, and writes it there. That needs no key, no epoch and
// no quorum, and it makes no absent member stale.
#pragma once

#include <cstdint>
#include <optional>

#include "fs/store/format/logbook.h"
#include "fs/store/maintenance.h"

namespace regenfs::store {

// Of an open store. Safe from any thread.
class Logbooks {
 public:
  explicit Logbooks(const Maintenance& store) : parts_(store.parts_) {}

  // The newest that a member has.
  Logbook read() const;
  // The same for a volume that is not open, in whatever state. Locks nothing. Empty if no label is
  // found.
  static std::optional<Logbook> inspect(const StoreOptions& options);

  // Gives it to each current member that has room. The logbook is only a help, so a member that
  // refuses it stays in service, unless it is gone.
  void write(const Logbook& book);

  std::uint64_t session() const;  // This session's token.
  // The token of the session before it, if that one wrote and was not closed.
  std::optional<std::uint64_t> unclosed_session() const;

 private:
  StoreParts& parts_;
};

}  // namespace regenfs::store
