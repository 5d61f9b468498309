// Writes that succeed only if an object is as the writer last saw it. The lease rests on them.
#pragma once

#include <atomic>
#include <chrono>
#include <cstdint>
#include <optional>
#include <string>

#include "fs/member/bucket/s3_client.h"

namespace regenfs::member::bucket {

class ConditionalWriter {
 public:
  struct Outcome {
    bool written = false;
    std::string tag;                        // The object's ETag now. Empty if there is no object.
    std::optional<std::int64_t> stored_at;  // By the server's clock, in seconds since 1970.
    // If it was not written, the object as it is now, or else the server's refusal.
    std::optional<S3Reply> found;
    std::optional<S3Reply> refusal;
  };

  // Unless the server is `trusted` with conditions, it looks before and after a plain write, which
  // narrows a race but cannot rule one out.
  ConditionalWriter(S3Client& client, bool trusted) : client_(client), trusted_(trusted) {}

  // Writes if the object has this ETag, or with an empty `tag` if there is no object. No other
  // write may have the same `contents`. Safe to call from several threads.
  Outcome replace(const std::string& key, const std::string& contents, const std::string& tag,
                  std::optional<std::chrono::duration<double>> patience = {});

  // Tries conditions that hold, that fail and that race, on objects of its own. Throws
  // MemberError unless the server gets them all right.
  void examine_server();

 private:
  Outcome look(const std::string& key, const std::string& contents,
               std::optional<std::chrono::duration<double>> patience);
  // Returns the new object's tag.
  std::string create_trial(const std::string& key);
  void race(const std::string& key, const std::string& tag);

  S3Client& client_;
  const bool trusted_;
  std::atomic<bool> bare_tags_ = false;  // Some servers want an ETag without its quotes.
};

// Sixteen hexadecimal digits that nobody else draws.
std::string unique_token();

}  // namespace regenfs::member::bucket
