#include "fs/member/bucket/s3_client.h"

#include <algorithm>
#include <pugixml.hpp>
#include <set>
#include <sstream>
#include <utility>

#include "fs/member/member_error.h"

namespace regenfs::member::bucket {
namespace {

constexpr std::size_t kMaxKeysToDelete = 1000;
// A server may send pages without keys, but one that sends only those is broken.
constexpr int kMaxEmptyPages = 10'000;

void set_body(S3Request& request, std::string contents) {
  const auto owned = std::make_shared<const std::string>(std::move(contents));
  request.body = bytes_of(*owned);
  request.body_owner = owned;
}

// Calls `take` for each page of a listing. `take` returns whether the page had anything. `markers`
// pairs the parameters that lead to the next page with the elements that give their values.
void for_each_page(S3Transport& transport, S3Request request,
                   std::initializer_list<std::pair<const char*, const char*>> markers,
                   const std::function<bool(pugi::xml_node)>& take) {
  for (int empty_pages = 0; empty_pages < kMaxEmptyPages;) {
    const S3Reply reply = require_success(transport.send(request));
    pugi::xml_document document;
    document.load_buffer(reply.body.data(), reply.body.size());
    const pugi::xml_node page = document.document_element();
    const bool had_keys = take(page);
    if (!page.child("IsTruncated").text().as_bool()) return;
    bool moved = false;
    for (const auto& [parameter, element] : markers) {
      const std::string value = page.child_value(element);
      if (value.empty()) continue;
      moved = std::exchange(request.query[parameter], value) != value || moved;
    }
    if (had_keys && !moved) break;
    empty_pages = had_keys ? 0 : empty_pages + (moved ? 1 : kMaxEmptyPages / 20);
  }
  throw MemberError(MemberError::Kind::kUnreachable,
                    "the server cuts its listing short, and does not say how to go on");
}

}  // namespace

S3Reply require_success(S3Reply reply) {
  if (reply.ok()) return reply;
  // Neither kind says anything of what the bucket holds.
  throw MemberError(MemberError::Kind::kUnreachable, reply.problem);
}

S3Request put_request(std::string key, std::string contents) {
  S3Request request{.method = "PUT", .key = std::move(key)};
  set_body(request, std::move(contents));
  return request;
}

PendingReply S3Client::start(S3Request request) {
  request.key.insert(0, prefix_);
  return transport_.start(std::move(request));
}

std::optional<S3Reply> S3Client::get(const std::string& key) {
  S3Reply reply = send({.key = key});
  if (reply.no_such_key()) return std::nullopt;
  return require_success(std::move(reply));
}

void S3Client::list(const std::string& start, bool shallow, const Visit& visit) {
  S3Request request{.query = {{"list-type", "2"}, {"prefix", prefix_ + start}},
                    .reply_root = "ListBucketResult"};
  if (shallow) request.query["delimiter"] = "/";
  for_each_page(transport_, request, {{"continuation-token", "NextContinuationToken"}},
                [&](pugi::xml_node page) {
                  bool any = false;
                  for (const pugi::xml_node entry : page.children()) {
                    const std::string_view kind = entry.name();
                    if (kind != "Contents" && kind != "CommonPrefixes") continue;
                    any = true;
                    const std::string_view key =
                        entry.child_value(kind == "Contents" ? "Key" : "Prefix");
                    // To skip keys that the server has mangled would make the member look empty.
                    if (!key.starts_with(prefix_)) {
                      throw MemberError(MemberError::Kind::kUnreachable,
                                        "the server lists a key that lacks the member's prefix; "
                                        "use a prefix of plain letters, digits and slashes");
                    }
                    // A console that makes a "folder" stores an object with the prefix as its key.
                    if (key != prefix_) {
                      visit(key.substr(prefix_.size()), entry.child("Size").text().as_ullong());
                    }
                  }
                  return any;
                });
}

void S3Client::remove(std::span<const std::string> keys) {
  std::vector<Version> versions;
  versions.reserve(keys.size());
  for (const std::string& key : keys) versions.push_back({key, ""});
  remove_versions(versions);
}

void S3Client::remove_versions(std::span<const Version> versions) {
  while (!versions.empty()) {
    const std::span<const Version> some =
        versions.first(std::min(versions.size(), kMaxKeysToDelete));
    versions = versions.subspan(some.size());
    std::vector<PendingReply> replies;
    for (const Version& version : remove_together(some)) {
      S3Request request{.method = "DELETE", .key = version.key};
      if (!version.id.empty()) request.query["versionId"] = version.id;
      replies.push_back(start(std::move(request)));
    }
    for (PendingReply& awaited : replies) {
      S3Reply reply = awaited.get();
      if (!reply.no_such_key() && reply.code != "NoSuchVersion") require_success(std::move(reply));
    }
  }
}

std::vector<S3Client::Version> S3Client::remove_together(std::span<const Version> versions) {
  std::vector<Version> left(versions.begin(), versions.end());
  if (versions.size() == 1) return left;
  pugi::xml_document document;
  pugi::xml_node root = document.append_child("Delete");
  root.append_child("Quiet").text() = "true";
  for (const Version& version : versions) {
    pugi::xml_node object = root.append_child("Object");
    object.append_child("Key").text() = (prefix_ + version.key).c_str();
    if (!version.id.empty()) object.append_child("VersionId").text() = version.id.c_str();
  }
  std::ostringstream text;
  document.save(text, "", pugi::format_raw);
  S3Request request{.method = "POST", .query = {{"delete", ""}}, .reply_root = "DeleteResult"};
  set_body(request, text.str());
  const S3Reply reply = transport_.send(std::move(request));
  if (!reply.ok()) return left;  // Some servers lack the call.
  document.load_buffer(reply.body.data(), reply.body.size());
  std::set<std::string> failed;
  for (const pugi::xml_node error : document.document_element().children("Error")) {
    failed.insert(error.child_value("Key"));
  }
  std::erase_if(left,
                [&](const Version& version) { return !failed.contains(prefix_ + version.key); });
  return left;
}

void S3Client::purge_versions(const std::string& start,
                              const std::function<bool(const std::string&)>& ours) {
  std::vector<Version> contents;
  std::vector<Version> markers;
  for_each_page(transport_,
                {.query = {{"prefix", prefix_ + start}, {"versions", ""}},
                 .reply_root = "ListVersionsResult"},
                {{"key-marker", "NextKeyMarker"}, {"version-id-marker", "NextVersionIdMarker"}},
                [&](pugi::xml_node page) {
                  bool any = false;
                  for (const pugi::xml_node entry : page.children()) {
                    const std::string_view kind = entry.name();
                    if (kind != "Version" && kind != "DeleteMarker") continue;
                    any = true;
                    const std::string key = entry.child_value("Key");
                    if (!key.starts_with(prefix_)) continue;
                    Version version{key.substr(prefix_.size()), entry.child_value("VersionId")};
                    if (version.id.empty() || !ours(version.key)) continue;
                    if (kind == "DeleteMarker") {
                      markers.push_back(std::move(version));
                    } else if (!entry.child("IsLatest").text().as_bool(true)) {
                      contents.push_back(std::move(version));
                    }
                  }
                  return any;
                });
  // Deleting a marker first would bring its object back.
  remove_versions(contents);
  remove_versions(markers);
}

}  // namespace regenfs::member::bucket
