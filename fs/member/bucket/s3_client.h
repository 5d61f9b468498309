// What a member asks of an S3 server. Keys are given without the member's prefix. Safe to share
// between threads. Unless it says otherwise, a call throws MemberError if the server refuses.
#pragma once

#include <functional>
#include <optional>
#include <span>
#include <string>

#include "fs/member/bucket/s3_transport.h"

namespace regenfs::member::bucket {

// Returns the reply if it is a success, and throws its problem otherwise.
S3Reply require_success(S3Reply reply);

S3Request put_request(std::string key, std::string contents);

class S3Client {
 public:
  using Visit = std::function<void(std::string_view key, std::uint64_t bytes)>;

  S3Client(const config::BucketLocation& location, std::chrono::duration<double> timeout)
      : prefix_(location.prefix), transport_(location, timeout) {}

  S3Transport& transport() { return transport_; }
  // For a request about one object. A refusal is returned, not thrown.
  PendingReply start(S3Request request);
  S3Reply send(S3Request request) { return start(std::move(request)).get(); }

  // Empty if there is no such object.
  std::optional<S3Reply> get(const std::string& key);
  // Visits every key that starts with `start`, or throws. If `shallow`, those with a slash after
  // that are visited as one, up to and with the slash.
  void list(const std::string& start, bool shallow, const Visit& visit);
  // In any order. Those that are not there are no error.
  void remove(std::span<const std::string> keys);
  // Deletes for good what a versioned bucket keeps of the deleted and overwritten objects whose
  // keys start so, and which `ours` accepts.
  void purge_versions(const std::string& start,
                      const std::function<bool(const std::string&)>& ours);

 private:
  struct Version {
    std::string key;
    std::string id;  // Empty for the object as such.
  };

  void remove_versions(std::span<const Version> versions);
  // Returns those that must be tried one by one.
  std::vector<Version> remove_together(std::span<const Version> versions);

  const std::string prefix_;
  S3Transport transport_;
};

}  // namespace regenfs::member::bucket
