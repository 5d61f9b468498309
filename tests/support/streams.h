// Send streams in memory, and trees as text that two volumes can be compared by.
#pragma once

#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "fs/transfer/records.h"
#include "fs/transfer/stream_reader.h"
#include "fs/volume/volume.h"

namespace regenfs::test {

// Whole if `from` is empty.
std::string send_stream(volume::Volume& files, std::string_view name, std::string_view from = {});
void receive_stream(volume::Volume& files, store::Log& log, std::string_view stream);

// The records as they are, with right checksums.
std::string stream_of(const std::vector<transfer::StreamRecord>& records);
// `stream` must outlive it.
transfer::StreamSource source_of(std::string_view stream);

// For each path: every attribute, the xattrs, the first of the file's paths, and where its data is
// with a hash of it. Uses only Volume's own operations.
using TreeText = std::map<std::string, std::string>;
TreeText tree_text(volume::Volume& files, std::string_view snapshot = {});

}  // namespace regenfs::test
