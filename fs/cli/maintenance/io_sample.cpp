#include "fs/cli/maintenance/io_sample.h"

#include <algorithm>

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
  for (const std::vector<store::MemberPlace>& places : {store.members(), store.successors()}) {
    for (const store::MemberPlace& place : places) {
      const std::string& path = place.location;
      const bool listed = std::ranges::count(sample.members, path, &IoSource::path) > 0;
      // A successor that has just taken over is in both lists.
      if (listed && !path.empty()) continue;
      sample.members.push_back(read_counters(place.number, path, *volume.member_io(path)));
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
