// Lets one maintenance job run at a time, and shows others how far it is.
#pragma once

#include <condition_variable>
#include <mutex>
#include <optional>

#include "fs/cli/console.h"

namespace regenfs::cli {

class JobSlot {
 public:
  enum class Priority { kOrdered, kBackground };

  // Holds the slot, and is the console for the job.
  class Turn final : public Console {
   public:
    // Throws if another job is running. One in the background is cancelled instead, and waited for.
    Turn(JobSlot& slot, const std::string& activity, Console& console,
         Priority priority = Priority::kOrdered);
    ~Turn() override;
    Turn(const Turn&) = delete;
    Turn& operator=(const Turn&) = delete;

    void print(std::string_view text) override { console_.print(text); }
    void tell(Severity severity, std::string_view message) override {
      console_.tell(severity, message);
    }
    void show(const Meter& meter) override;
    bool cancelled() override;
    std::optional<Secret> secret(SecretKind kind) override { return console_.secret(kind); }

   private:
    JobSlot& slot_;
    Console& console_;
  };

  // Empty while no job runs.
  std::optional<Meter> running() const;

 private:
  mutable std::mutex mutex_;
  std::condition_variable freed_;
  std::optional<Meter> running_;
  bool in_background_ = false;
  int waiting_ = 0;
};

}  // namespace regenfs::cli
