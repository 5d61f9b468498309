#include "fs/cli/maintenance/io_sample.h"

#include <algorithm>

#include "fs/store/maintenance.h"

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
  const auto add = [&](int number, const std::string& location) {
    sample.members.push_back(read_counters(number, location, *volume.member_io(location)));
  };
  const store::Maintenance store = volume.store().maintenance();
  for (const auto& [number, info] : store.members()) add(number, info.location);
  for (const store::MemberHandle& successor : store.view()->successors) {
    const store::MemberInfo info = store.member(successor);
    const bool listed = std::ranges::count(sample.members, info.location, &IoSource::path) > 0;
    if (info.port && !listed) add(successor.number, info.location);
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
