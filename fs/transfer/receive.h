// Makes a stream's snapshot, and makes it the volume's tree.
#pragma once

#include <stdexcept>
#include <string>
#include <utility>

#include "fs/store/interface/log.h"
#include "fs/transfer/stream_reader.h"
#include "fs/transfer/tree_version.h"
#include "fs/tree/snapshot.h"

namespace regenfs::transfer {

// The stream is sound as far as it was read, but is not for this volume as it is now.
class ReceiveRefusal : public std::runtime_error {
 public:
  enum class Reason { kReceivedBefore, kNameTaken, kNotEmpty, kNoBase, kChanged };

  ReceiveRefusal(Reason reason, std::string snapshot, const std::string& message)
      : std::runtime_error(message), reason_(reason), snapshot_(std::move(snapshot)) {}

  Reason reason() const { return reason_; }
  // This volume's name for the snapshot that the reason is about, if it has that snapshot.
  const std::string& snapshot() const { return snapshot_; }

 private:
  Reason reason_;
  std::string snapshot_;
};

// Takes the rest of `stream`. `log` is the one that `files` lies on. The snapshot is durable when
// this returns. Until then other threads see the tree as it was, and if this throws or the process
// dies, it stays so. Throws ReceiveRefusal, StreamError, and what Volume's operations throw.
tree::Snapshot receive(volume::Volume& files, store::Log& log, StreamReader& stream,
                       const Heartbeat& heartbeat = {});

}  // namespace regenfs::transfer
