#include "fs/store/interface/recorded_code.h"

#include <map>
#include <tuple>

#include "fs/store/format/layout.h"
#include "fs/store/membership/candidate.h"

namespace regenfs::store {

std::optional<RecordedCode> read_recorded_code(const StoreOptions& options) {
  const std::vector<Candidate> candidates = examine(options, options.locations);
  std::map<VolumeId, int> votes;
  for (const Candidate& candidate : candidates) {
    if (candidate.label()) ++votes[candidate.label()->volume];
  }
  const auto rank = [&](const Label& label) {
    return std::tuple(votes[label.volume], label.volume, label.epoch.id);
  };
  const Label* newest = nullptr;
  for (const Candidate& candidate : candidates) {
    const std::optional<Label>& label = candidate.label();
    if (label && (newest == nullptr || rank(*newest) < rank(*label))) newest = &*label;
  }
  if (newest == nullptr) return std::nullopt;
  const Epoch& epoch = newest->epoch;
  const LayoutRef layout = Layout::load(epoch.layouts.back());
  return RecordedCode{layout->code, epoch.pool ? std::vector<int>() : layout->placement.members(),
                      epoch.layouts.size() > 1};
}

}  // namespace regenfs::store
