// One request to an S3 server, and what came back.
#pragma once

#include <chrono>
#include <cstdint>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "fs/util/bytes.h"

namespace regenfs::member::bucket {

inline ByteView bytes_of(std::string_view text) {
  return {reinterpret_cast<const std::uint8_t*>(text.data()), text.size()};
}

struct S3Request {
  std::string method = "GET";
  std::string key;                             // Empty for the bucket itself.
  std::map<std::string, std::string> query;    // Not encoded.
  std::map<std::string, std::string> headers;  // Names are in lower case.
  ByteView body;
  std::shared_ptr<const void>
      body_owner;  // Of `body` or `into`. Is let go when the request has ended.
  // Unless it is empty, the object's bytes from `offset` on go here. It must outlast the request.
  ByteSpan into;
  std::uint64_t offset = 0;
  // The root element of a successful reply, if it has one. Any other reply is a passing fault.
  std::string reply_root;
  // How long it may go on failing, if that is to be less than the member's timeout.
  std::optional<std::chrono::duration<double>> patience;
};

// A success, or a refusal that it is no use repeating.
struct S3Reply {
  int status = 0;
  std::map<std::string, std::string> headers;  // Names are in lower case.
  std::string body;                            // Without what went to `into`.
  std::size_t filled_bytes = 0;                // Of `into`.
  std::string code;                            // Of an <Error>, such as "NoSuchKey".
  std::string problem;                         // The refusal in words.
  // Of all the tries together.
  std::uint64_t requests = 0;
  std::uint64_t downloaded_bytes = 0;

  bool ok() const { return status / 100 == 2 && code.empty(); }
  // Only the server's own word counts, since anything on the way to it can answer 404.
  bool no_such_key() const { return status == 404 && code == "NoSuchKey"; }
  std::string header(const std::string& name) const {
    const auto found = headers.find(name);
    return found == headers.end() ? "" : found->second;
  }
};

}  // namespace regenfs::member::bucket
