// A job on its way to the process that has the volume open, which may be of another release.
//
// The job travels as a CBOR map of the fields that it sets. JSON text would not do, because paths
// need not be UTF-8. Release 1.0 knows only a fixed layout of bytes, which is kept for its commands
// and daemons and gains no fields.
#pragma once

#include "fs/cli/control/message_stream.h"
#include "fs/cli/jobs/job_request.h"

namespace regenfs::cli {

// Throws if the receiver would not get the whole job.
ControlMessage encode_job(const JobRequest& job, bool receiver_takes_named_fields);

// Throws if the message is malformed, or sets a field that this release does not know.
JobRequest decode_job(const ControlMessage& message);

// The error for a job that asks for more than the process with the volume can do. `what` is that.
[[noreturn]] void throw_daemon_too_old(const std::string& what);

}  // namespace regenfs::cli
