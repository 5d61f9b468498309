#include "fs/cli/maintenance/io_sample.h"

#include <algorithm>
#include <iterator>

#include "fs/store/interface/overview.h"

namespace regenfs::cli {
namespace {

IoSource read_counters(int member, const std::string& path, const IoCounters& counters) {
  IoSource source{member, path};
  std::ranges::transform(kIoKinds, source.totals.begin(),
                         [&](IoKind kind) { return counters.totals(kind); });
  return source;
}

void subtract(IoSource& source, const IoSource& earlier) {
  for (std::size_t i = 0; i < kIoKinds.size(); ++i) source.totals[i] -= earlier.totals[i];
}

}  // namespace

std::string_view name_of(IoKind kind) {
  return std::array{"read", "write", "sync", "other"}.at(static_cast<std::size_t>(kind));
}

IoSample IoSample::of(OpenVolume& volume) {
  IoSample sample{volume.seconds_open(), read_counters(0, volume.mount_point(), volume.mount_io())};
  const store::Overview store(volume.store());
  std::vector<store::MemberPlace> places = store.members();
  std::ranges::copy(store.successors(), std::back_inserter(places));
  for (const store::MemberPlace& place : places) {
    // A successor that has just taken over is there twice, and where a missing member was last seen
    // another may be now. Each directory counts once.
    const auto same = std::ranges::find(sample.members, place.location, &IoSource::path);
    if (same == sample.members.end()) {
      sample.members.push_back(
          read_counters(place.number, place.location, *volume.member_io(place.location)));
    } else if (place.state != store::MemberState::kMissing) {
      same->member = place.number;
    }
  }
  return sample;
}

IoSample IoSample::since(const IoSample& earlier) const {
  IoSample change = *this;
  change.seconds -= earlier.seconds;
  subtract(change.mount, earlier.mount);
  for (IoSource& source : change.members) {
    const auto before = std::ranges::find(earlier.members, source.path, &IoSource::path);
    if (before != earlier.members.end()) subtract(source, *before);
  }
  return change;
}

}  // namespace regenfs::cli
