// Runs a job on a volume that this process has open.
#pragma once

#include <span>
#include <string_view>

#include "fs/cli/jobs/job_request.h"
#include "fs/cli/open/open_volume.h"
#include "fs/cli/ui/errors.h"

namespace regenfs::cli {

// What a job that holds the volume's job slot works with.
struct JobContext {
  OpenVolume& volume;
  const JobRequest& job;
  const config::Config& config;
  const store::Status& status;  // As the job began.
  JobSlot::Turn& console;
};

// What a job that only looks works with. One of `volume` and `options` is null.
struct InspectionContext {
  OpenVolume* volume;                  // If this process has the volume open.
  const store::StoreOptions* options;  // If no process has.
  const JobRequest& job;
  const config::Config& config;
  Console& console;
};

// One of `run` and `inspect` is null.
struct JobType {
  std::string_view name;
  ExitCode (*run)(const JobContext&) = nullptr;
  // For a job that changes nothing and needs no key. It runs beside any other job.
  ExitCode (*inspect)(const InspectionContext&) = nullptr;
  bool mends = false;         // It may run while a reshape moves data.
  bool notes_damage = false;  // Even its dry run has the labels remember the damage that it finds.
  bool salvages = false;      // It opens the store even if that gives something up.
  // It uses the tree as a program does, so in a mount it runs beside any other job.
  bool beside_others = false;
  bool only_reads = false;         // It works on a volume that is read-only.
  bool open_to_observers = false;  // The `status_group` may run it. Only for one that inspects.
  // Finishes the request in the process in which the command was typed.
  void (*complete)(JobRequest&) = nullptr;
};

// Throws if none of `types` has the job's name. Takes the volume's job slot, unless the job only
// inspects, and reads the job's config afresh.
ExitCode run_job(std::span<const JobType> types, OpenVolume& volume, const JobRequest& job,
                 Console& console, store::Look look = store::Look::kAfresh);

}  // namespace regenfs::cli
