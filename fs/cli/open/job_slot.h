// Lets one maintenance job run at a time, and shows others how far it is.
//
// The exception is a reshape, which steps aside while it moves data, so that a member that fails
// meanwhile can be repaired. Only jobs that leave the layouts and the tree alone run beside it.
#pragma once

#include <condition_variable>
#include <mutex>
#include <optional>
#include <vector>

#include "fs/cli/ui/console.h"

namespace regenfs::cli {

class JobSlot {
 public:
  enum class Sharing {
    kAlone,
    kMending,     // May run beside a job that has stepped aside.
    kBackground,  // The same, and is cancelled when another job wants the slot.
    kBeside,      // Does not take the slot, and is only shown to others.
  };

  // Holds the slot, and is the console for the job.
  class Turn final : public Console {
   public:
    // Throws if another job is in the way. One in the background is waited for instead.
    Turn(JobSlot& slot, const std::string& activity, Console& console,
         Sharing sharing = Sharing::kAlone);
    ~Turn() override;
    Turn(const Turn&) = delete;
    Turn& operator=(const Turn&) = delete;

    void step_aside();
    // Waits for the job that runs beside this one. False if this one is cancelled first.
    bool step_back();

    void print(std::string_view text) override { console_.print(text); }
    void tell(Severity severity, std::string_view message) override {
      console_.tell(severity, message);
    }
    void show(const Meter& meter) override;
    bool cancelled() override;
    std::optional<Secret> secret(SecretKind kind) override { return console_.secret(kind); }
    void write_output(ByteView bytes) override { console_.write_output(bytes); }
    std::optional<std::size_t> read_input(ByteSpan out) override {
      return console_.read_input(out);
    }

   private:
    friend class JobSlot;

    JobSlot& slot_;
    Console& console_;
    const Sharing sharing_;
    Meter meter_;  // Guarded by the slot's mutex.
  };

  // A job that has stepped aside comes first.
  std::vector<Meter> running() const;
  // Whether a background job could start.
  bool free() const;

 private:
  mutable std::mutex mutex_;
  std::condition_variable freed_;
  const Turn* holder_ = nullptr;
  const Turn* aside_ = nullptr;
  std::vector<const Turn*> beside_;
  int waiting_ = 0;
};

}  // namespace regenfs::cli
