#include "fs/cli/jobs/paced_stream.h"

#include <algorithm>
#include <optional>
#include <stdexcept>
#include <utility>

namespace regenfs::cli {

PacedStream::PacedStream(Console& console, std::string activity, std::uint64_t bytes_per_second)
    : console_(console),
      meter_{std::move(activity)},
      slice_bytes_(bytes_per_second == 0 ? SIZE_MAX : bytes_per_second / 8 + 1),
      pacer_(bytes_per_second, false, [this] { return report(); }) {}

void PacedStream::write(ByteView bytes) {
  while (!bytes.empty()) {
    const ByteView slice = bytes.first(std::min(bytes.size(), slice_bytes_));
    pacer_.spend(slice.size());
    console_.write_output(slice);
    meter_.done += slice.size();
    bytes = bytes.subspan(slice.size());
  }
}

std::size_t PacedStream::read(ByteSpan out) {
  for (;; tick()) {
    const std::optional<std::size_t> got =
        console_.read_input(out.first(std::min(out.size(), slice_bytes_)));
    if (!got) continue;
    meter_.done += *got;
    pacer_.spend(*got);
    return *got;
  }
}

bool PacedStream::report() {
  if (console_.cancelled()) throw std::runtime_error("interrupted");
  // What the stream will take is only an estimate.
  console_.show({meter_.activity, meter_.done, std::max(meter_.done, meter_.total)});
  return true;
}

}  // namespace regenfs::cli
