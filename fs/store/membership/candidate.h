// A candidate is a location that may hold a member. These functions examine and lock it.
#pragma once

#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "fs/member/port.h"
#include "fs/store/format/label.h"
#include "fs/store/interface/options.h"

namespace regenfs::store {

// What the two copies of a label say.
struct LabelCopies {
  std::optional<Label> label;  // The newer of those that are intact.
  int newer_copy = 0;
  int damaged = 0;

  // Throws kUnavailable for a label that needs a later release.
  static LabelCopies read(const member::Probe& probe);
};

struct Candidate {
  std::string location;
  std::shared_ptr<member::Port> port;
  std::optional<member::MemberError> error;  // Why it could not be examined.
  member::Probe probe;
  LabelCopies copies;

  const std::optional<Label>& label() const { return copies.label; }
  bool blank() const {
    return !error && (probe.contents == member::Probe::Contents::kAbsent ||
                      probe.contents == member::Probe::Contents::kEmpty);
  }
};

// Probes all the locations at once, without locking them. Throws kUsage if two lead to one
// directory.
std::vector<Candidate> examine(const StoreOptions& options, std::span<const std::string> locations);

// Locks the candidates, and probes them again, since another process may have changed them before
// that. A candidate that fails gets its `error` set. Throws kBusy.
void lock_all(const StoreOptions& options, std::span<Candidate* const> candidates);

// Makes the directory if need be, and locks it. Throws StoreError.
void claim(const StoreOptions& options, Candidate& candidate);

// Throws kUsage unless a new member may be made in the candidate's directory. The remains of an
// interrupted attempt are no obstacle: a directory with no label and no shards, or with a label
// that `unused` accepts.
void require_blank(const StoreOptions& options, Candidate& candidate,
                   const std::function<bool(const Label&)>& unused = {});

}  // namespace regenfs::store
