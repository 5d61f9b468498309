// The real S3 server that the tests share. CTest starts it. To run a test program by itself, first
// run `scripts/s3-server.sh start BUILD_FOLDER/s3-server`, or name another server's folder in
// $REGENFS_S3_SERVER.
#pragma once

#include <gtest/gtest.h>

#include <cstdint>
#include <filesystem>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "tests/bucket/rig/s3_proxy.h"

// For the start of SetUp() or of a test. With CI set, a missing server is a failure.
#define SKIP_WITHOUT_S3_SERVER()             \
  if (!regenfs::test::S3Server::available()) \
  GTEST_SKIP() << "no S3 server is running; see scripts/s3-server.sh"

namespace regenfs::test {

struct ServerAnswer {
  int status = 0;
  std::string body;
};

// Puts the keys in the environment, in place of all AWS_ variables and of the user's files.
void use_credentials(const ServerKeys& keys);

// One test's use of the server. It calls use_credentials(), and deletes the test's buckets when it
// ends.
class S3Server {
 public:
  static bool available();
  S3Server();
  ~S3Server();
  S3Server(const S3Server&) = delete;
  S3Server& operator=(const S3Server&) = delete;

  int port() const { return port_; }
  const ServerKeys& keys() const { return keys_; }
  // The server also takes BUCKET.s3.localhost as a bucket's host name.
  std::string endpoint() const { return "http://127.0.0.1:" + std::to_string(port_); }
  const std::string& tls_endpoint() const { return tls_endpoint_; }
  static std::filesystem::path certificate();
  // What this server needs at the end of each member, such as "&conditional_writes=no".
  static std::string member_option();
  std::unique_ptr<S3Proxy> proxy() const { return std::make_unique<S3Proxy>(port_, keys_); }

  // Returns its name, which no other test has.
  std::string make_bucket();
  // Sizes by key. These three throw if the server refuses.
  std::map<std::string, std::uint64_t> objects(const std::string& bucket) const;
  void put(const std::string& bucket, const std::string& key, const std::string& contents) const;
  void delete_objects(const std::string& bucket) const;

  // Signs and sends "METHOD /bucket/key?query", to the server or to a proxy's port.
  ServerAnswer ask(const std::string& request, const std::string& body = "",
                   const std::map<std::string, std::string>& headers = {}, int via_port = 0) const;

 private:
  std::string demand(const std::string& request, const std::string& body = "") const;

  int port_ = 0;
  std::string tls_endpoint_;
  ServerKeys keys_;
  std::vector<std::string> buckets_;
};

}  // namespace regenfs::test
