#include "fs/member/bucket/s3_verdict.h"

#include <curl/curl.h>
#include <fmt/format.h>

#include <algorithm>
#include <cstdlib>
#include <ctime>
#include <pugixml.hpp>

#include "config/text.h"
#include "fs/util/text.h"

namespace regenfs::member::bucket {
namespace {

constexpr std::size_t kMaxQuotedBytes = 240;
// Servers allow 15 minutes, and some only five.
constexpr std::int64_t kTolerableSkewSeconds = 300;

bool is_one_of(std::string_view code, std::initializer_list<std::string_view> codes) {
  return std::ranges::find(codes, code) != codes.end();
}

std::string safe_to_show(const BucketAccess& access, const std::string& text) {
  return printable(access.credentials.redact(text).substr(0, kMaxQuotedBytes));
}

// Empty unless the server objects to the region.
std::string region_problem(const BucketAccess& access, const S3Reply& reply, pugi::xml_node error) {
  std::string wanted = error.child_value("Region");
  if (wanted.empty()) wanted = reply.header("x-amz-bucket-region");
  const std::string message = config::lower_case(error.child_value("Message"));
  if (!wanted.empty() && wanted != access.region && reply.status != 404) {
    wanted = safe_to_show(access, wanted);
    return fmt::format("the bucket is in the region {}, not {}; give &region={}", wanted,
                       access.region, wanted);
  }
  if (message.find("region") == std::string::npos &&
      !is_one_of(reply.code, {"PermanentRedirect", "AuthorizationHeaderMalformed", "InvalidRegion",
                              "IllegalLocationConstraintException"})) {
    return "";
  }
  return fmt::format("the server does not take the region {}; give the bucket's with &region=",
                     access.region);
}

std::string cause_of_refusal(const BucketAccess& access, const S3Request& request,
                             const S3Reply& reply, pugi::xml_node error) {
  const std::string& source = access.credentials.source;
  const std::int64_t now = std::time(nullptr);
  const std::int64_t ahead = now - time_in_header(reply, "date").value_or(now);
  const bool denied = reply.status == 401 || reply.status == 403;
  if (denied && std::abs(ahead) > kTolerableSkewSeconds) {
    return fmt::format("this host's clock is {} min {} the server's; set the clock",
                       (std::abs(ahead) + 30) / 60, ahead > 0 ? "ahead of" : "behind");
  }
  if (is_one_of(reply.code, {"RequestTimeTooSkewed", "RequestExpired"})) {
    return "this host's clock is too far from the server's; set the clock";
  }
  if (reply.code == "NoSuchBucket") {
    return fmt::format("the bucket {} does not exist at {}; make it, or correct its name",
                       access.bucket, access.server);
  }
  if (std::string region = region_problem(access, reply, error); !region.empty()) return region;
  if (reply.code == "InvalidAccessKeyId") {
    return fmt::format("the server does not know the access key; check the credentials in {}",
                       source);
  }
  if (reply.code == "SignatureDoesNotMatch") {
    return fmt::format(
        "the server refuses the signature; check the secret key of the credentials in {}, and the "
        "region {}",
        source, access.region);
  }
  if (is_one_of(reply.code, {"ExpiredToken", "InvalidToken", "TokenRefreshRequired"})) {
    return fmt::format("the session token has expired or is wrong; renew the credentials in {}",
                       source);
  }
  if (reply.status == 507 || reply.code.find("Quota") != std::string::npos) {
    return "the bucket is full; raise its quota, or lower &size= to match";
  }
  if (denied) {
    const bool reads = request.method == "GET";
    const bool deletes = request.method == "DELETE" || request.query.contains("delete");
    return fmt::format("access is denied: the credentials in {} may not {} the bucket {}", source,
                       reads     ? "read"
                       : deletes ? "delete from"
                                 : "write to",
                       access.bucket);
  }
  if (reply.status / 100 == 3) return "the server points elsewhere; check &endpoint= and &region=";
  if (reply.code.empty()) {
    return fmt::format("{} does not answer as an S3 server does; check &endpoint=", access.server);
  }
  return "the server refuses a request";
}

// Fewer bytes than were asked for will do only if the server says that the object ends there.
bool has_whole_range(const S3Request& request, const S3Reply& reply) {
  const std::uint64_t end = request.offset + reply.filled_bytes;
  return reply.filled_bytes == request.into.size() ||
         (reply.filled_bytes > 0 &&
          reply.header("content-range").ends_with(fmt::format("-{}/{}", end - 1, end)));
}

// Empty if a reply that claims success is what was asked for.
std::string flaw_in_success(const S3Request& request, const S3Reply& reply, pugi::xml_node root) {
  if (!request.reply_root.empty() && request.reply_root != root.name()) {
    return "the reply is not one of an S3 server; check &endpoint=";
  }
  if (!request.into.empty()) {
    return has_whole_range(request, reply)
               ? ""
               : "the server did not send the range of bytes that was asked for";
  }
  // A gateway's page of apology may have the status 200, and must not pass for a stored object.
  if (!request.key.empty() && request.method != "DELETE" && reply.header("etag").empty()) {
    return "the reply has no ETag, so it is not one of an S3 server; check &endpoint=";
  }
  return "";
}

}  // namespace

S3Verdict judge_reply(const BucketAccess& access, const S3Request& request, S3Reply& reply) {
  pugi::xml_document document;
  if (!document.load_buffer(reply.body.data(), reply.body.size())) document.reset();
  const pugi::xml_node error = document.child("Error");
  const bool claims_success = reply.status / 100 == 2;
  if (claims_success && !error) {
    reply.problem = flaw_in_success(request, reply, document.document_element());
    return reply.problem.empty() ? S3Verdict::kAnswer : S3Verdict::kPassing;
  }
  reply.code = safe_to_show(access, error.child_value("Code"));
  const bool busy =
      claims_success || reply.status == 408 || reply.status == 429 ||
      (reply.status >= 500 && reply.status != 501 && reply.status != 507) ||
      is_one_of(reply.code, {"RequestTimeout", "SlowDown", "OperationAborted", "IncompleteBody",
                             "BadDigest", "XAmzContentSHA256Mismatch"});
  const std::string message = safe_to_show(access, error.child_value("Message"));
  reply.problem =
      fmt::format("{} ({}{}{})",
                  busy ? "the server is failing" : cause_of_refusal(access, request, reply, error),
                  reply.status, reply.code.empty() ? "" : " " + reply.code,
                  message.empty() ? "" : ": " + message);
  if (busy) return S3Verdict::kPassing;
  // A gateway answers so while the server behind it restarts.
  return reply.status == 404 && reply.code.empty() ? S3Verdict::kNobodyThere : S3Verdict::kAnswer;
}

S3Verdict judge_failure(const BucketAccess& access, int curl_code, const std::string& detail,
                        S3Reply& reply) {
  const auto say = [&](S3Verdict verdict, const std::string& cause) {
    reply.problem = fmt::format("{} ({})", cause, safe_to_show(access, detail));
    return verdict;
  };
  switch (curl_code) {
    case CURLE_PEER_FAILED_VERIFICATION:
      return say(
          S3Verdict::kHopeless,
          fmt::format("the TLS certificate of {} cannot be verified; check its host name, or "
                      "name a private CA in AWS_CA_BUNDLE",
                      access.server));
    case CURLE_SSL_CACERT_BADFILE:
      return say(S3Verdict::kHopeless,
                 access.ca_bundle.empty()
                     ? "the system's CA certificates cannot be read; install ca-certificates"
                     : "AWS_CA_BUNDLE names no readable file of certificates: " + access.ca_bundle);
    case CURLE_SSL_CONNECT_ERROR:
      return say(S3Verdict::kNobodyThere,
                 fmt::format("TLS with {} fails; if it has none, give its endpoint with http://",
                             access.server));
    case CURLE_COULDNT_RESOLVE_HOST:
    case CURLE_COULDNT_RESOLVE_PROXY:
      return say(S3Verdict::kNobodyThere,
                 fmt::format("the name of {} cannot be resolved{}", access.server,
                             access.virtual_host ? "; try &addressing=path" : ""));
    case CURLE_COULDNT_CONNECT:
      return say(S3Verdict::kNobodyThere, "cannot connect to " + access.server);
    case CURLE_UNSUPPORTED_PROTOCOL:
    case CURLE_WEIRD_SERVER_REPLY:
      return say(S3Verdict::kNobodyThere, access.server + " does not speak HTTP; check &endpoint=");
    default:
      return say(S3Verdict::kPassing, fmt::format("the connection to {} fails", access.server));
  }
}

std::optional<std::int64_t> time_in_header(const S3Reply& reply, const std::string& name) {
  const std::time_t time = curl_getdate(reply.header(name).c_str(), nullptr);
  return time < 0 ? std::nullopt : std::optional<std::int64_t>(time);
}

}  // namespace regenfs::member::bucket
