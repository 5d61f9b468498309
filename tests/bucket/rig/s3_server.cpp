#include "tests/bucket/rig/s3_server.h"

#include <fmt/format.h>
#include <unistd.h>

#include <cstdlib>
#include <random>

#include "tests/support/files.h"

namespace regenfs::test {
namespace {

std::filesystem::path server_folder() {
  const char* named = getenv("REGENFS_S3_SERVER");
  return named != nullptr ? named : REGENFS_S3_SERVER_FOLDER;
}

std::string server_setting(const std::string& name) {
  const std::string text = read_file(server_folder() / "environment");
  const std::size_t found = text.find(" " + name + "=");
  if (found == text.npos) return "";
  const std::size_t start = found + name.size() + 2;
  return text.substr(start, text.find('\n', start) - start);
}

}  // namespace

void use_credentials(const ServerKeys& keys) {
  std::vector<std::string> names;
  for (char** entry = environ; *entry != nullptr; ++entry) {
    const std::string variable = *entry;
    if (variable.starts_with("AWS_")) names.push_back(variable.substr(0, variable.find('=')));
  }
  for (const std::string& name : names) unsetenv(name.c_str());
  setenv("AWS_ACCESS_KEY_ID", keys.id.c_str(), 1);
  setenv("AWS_SECRET_ACCESS_KEY", keys.secret.c_str(), 1);
  setenv("AWS_SHARED_CREDENTIALS_FILE", "/dev/null", 1);
  setenv("AWS_CONFIG_FILE", "/dev/null", 1);
  setenv("no_proxy", "*", 1);
}

bool S3Server::available() {
  if (exists(server_folder() / "environment")) return true;
  const char* in_ci = getenv("CI");
  if (in_ci != nullptr && *in_ci != '\0') throw std::runtime_error("CI needs the S3 server");
  return false;
}

S3Server::S3Server()
    : tls_endpoint_(server_setting("S3_TLS_ENDPOINT")),
      keys_{server_setting("AWS_ACCESS_KEY_ID"), server_setting("AWS_SECRET_ACCESS_KEY")} {
  const std::string address = server_setting("S3_ENDPOINT");
  port_ = std::stoi(address.substr(address.rfind(':') + 1));
  use_credentials(keys_);
}

S3Server::~S3Server() {
  try {
    for (const std::string& bucket : buckets_) ask("DELETE /" + bucket);
  } catch (const WireEnded&) {
    ADD_FAILURE() << "the S3 server has ended";
  }
}

std::filesystem::path S3Server::certificate() { return server_folder() / "certificate.pem"; }

std::string S3Server::member_option() {
  const std::string option = server_setting("S3_MEMBER_OPTION");
  return option.empty() ? "" : "&" + option;
}

std::string S3Server::make_bucket() {
  std::string name = fmt::format("test-{}-{:08x}", getpid(), std::random_device()());
  demand("PUT /" + name);
  buckets_.push_back(name);
  return name;
}

std::map<std::string, std::uint64_t> S3Server::objects(const std::string& bucket) const {
  std::map<std::string, std::uint64_t> sizes;
  for (std::string token;;) {
    const std::string page = demand(fmt::format("GET /{}?{}list-type=2", bucket, token));
    for (const std::string& entry : xml_elements(page, "Contents")) {
      sizes[xml_elements(entry, "Key").at(0)] = std::stoull(xml_elements(entry, "Size").at(0));
    }
    if (xml_elements(page, "IsTruncated").at(0) != "true") return sizes;
    token = fmt::format("continuation-token={}&",
                        percent_encoded(xml_elements(page, "NextContinuationToken").at(0)));
  }
}

void S3Server::put(const std::string& bucket, const std::string& key,
                   const std::string& contents) const {
  demand(fmt::format("PUT /{}/{}", bucket, percent_encoded(key, "/")), contents);
}

void S3Server::delete_objects(const std::string& bucket) const {
  for (const auto& [key, bytes] : objects(bucket)) {
    demand(fmt::format("DELETE /{}/{}", bucket, percent_encoded(key, "/")));
  }
}

ServerAnswer S3Server::ask(const std::string& request, const std::string& body,
                           const std::map<std::string, std::string>& headers, int via_port) const {
  const int to_port = via_port != 0 ? via_port : port_;
  WireHead head{request + " HTTP/1.1", {headers.begin(), headers.end()}};
  head.set("host", fmt::format("127.0.0.1:{}", to_port));
  head.set("content-length", std::to_string(body.size()));
  sign_request(head, keys_);
  Wire wire = Wire::to_loopback(to_port);
  wire.write(head.text() + body);
  WireHead reply = wire.read_head();
  return {std::stoi(reply.word(1)), head.word(0) == "HEAD" ? "" : wire.read_body(reply)};
}

std::string S3Server::demand(const std::string& request, const std::string& body) const {
  const ServerAnswer answer = ask(request, body);
  if (answer.status / 100 != 2) {
    throw std::runtime_error(fmt::format("{}: {} {}", request, answer.status, answer.body));
  }
  return answer.body;
}

}  // namespace regenfs::test
