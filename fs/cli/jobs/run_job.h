// The commands that do the same work whether or not the volume is mounted.
#pragma once

#include "fs/cli/jobs/job_request.h"
#include "fs/cli/open/open_volume.h"
#include "fs/cli/ui/errors.h"
#include "fs/repair/progress.h"
#include "fs/repair/repair.h"

namespace regenfs::cli {

// Takes the volume's job slot, unless the job is a status, and reads the job's config afresh.
ExitCode run_job(OpenVolume& volume, const Job& job, Console& console,
                 store::Look look = store::Look::kAfresh);

struct JobContext {
  OpenVolume& volume;
  const Job& job;
  const config::Config& config;
  const store::Status& status;  // As the job began.
  JobSlot::Turn& console;
};

// `volume` is null if no process has it open.
ExitCode run_status(const config::Config& config, const store::Status& status, OpenVolume* volume,
                    Format format, Console& console);
ExitCode run_repair(const JobContext& context);
ExitCode run_scrub(const JobContext& context);
ExitCode run_gc(const JobContext& context);
ExitCode run_reshape(const JobContext& context);
ExitCode run_passphrase(const JobContext& context);

// Repairs, showing progress, and sees to the repair log.
repair::RepairOutcome repair_and_log(OpenVolume& volume, const std::filesystem::path& log,
                                     repair::RepairOptions options, Console& console);

// Collects, showing progress and keeping to the job's rate.
volume::CollectResult collect(const JobContext& context, volume::CollectOptions::Goal goal);

}  // namespace regenfs::cli
