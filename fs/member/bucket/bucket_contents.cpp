#include "fs/member/bucket/bucket_contents.h"

#include <algorithm>
#include <future>

namespace regenfs::member::bucket {
namespace {

// A writer deletes a label once it has written the next, which may be between a listing and a read.
constexpr int kLabelRounds = 8;

std::array<std::string, kLabelCopies> newest_label_keys(std::vector<LabelObject> labels,
                                                        const LeaseRecord& lease) {
  std::ranges::sort(labels, {}, &LabelObject::stamp);
  std::array<std::string, kLabelCopies> keys;
  for (const LabelObject& label : labels) {
    if (!lease.voids(label.stamp)) keys.at(label.copy) = label.key();
  }
  return keys;
}

// Returns whether all were still there.
bool read_labels(S3Client& client, const std::array<std::string, kLabelCopies>& keys,
                 Probe& probe) {
  std::array<PendingReply, kLabelCopies> replies;
  for (int copy = 0; copy < kLabelCopies; ++copy) {
    if (!keys.at(copy).empty()) replies.at(copy) = client.start({.key = keys.at(copy)});
  }
  bool all = true;
  for (int copy = 0; copy < kLabelCopies; ++copy) {
    if (!replies.at(copy).valid()) continue;
    S3Reply reply = replies.at(copy).get();
    if (reply.no_such_key()) {
      all = false;
      continue;
    }
    std::string body = require_success(std::move(reply)).body;
    const LabelObject label = LabelObject::parse(keys.at(copy)).value();
    if (label.zeros_offset <= body.size()) body.insert(label.zeros_offset, label.zero_bytes, '\0');
    probe.labels.at(copy).assign(body.begin(), body.end());
  }
  return all;
}

}  // namespace

Probe probe_bucket(S3Client& client, std::optional<LeaseRecord> lease) {
  for (int round = 1;; ++round) {
    std::vector<LabelObject> labels;
    bool ours = false;
    bool others = false;
    bool shard_folder = false;
    client.list("", true, [&](std::string_view key, std::uint64_t /*bytes*/) {
      if (const std::optional<LabelObject> label = LabelObject::parse(key)) {
        labels.push_back(*label);
      } else if (key == kLeaseKey) {
        ours = true;
      } else if (key == kShardKeyStart) {
        shard_folder = true;
      } else if (!is_member_key(key)) {
        others = true;
      }
    });
    // A server that has real folders goes on listing one that was emptied.
    if (shard_folder && !ours && labels.empty()) {
      client.list(kShardKeyStart, false, [&](std::string_view key, std::uint64_t /*bytes*/) {
        if (!key.ends_with('/')) (is_member_key(key) ? ours : others) = true;
      });
    }
    Probe probe{.contents = Probe::Contents::kEmpty};
    if (others) probe.contents = Probe::Contents::kOther;
    if (!labels.empty() || (ours && !others)) probe.contents = Probe::Contents::kMember;
    if (labels.empty()) return probe;
    if (!lease) {
      const std::optional<S3Reply> found = client.get(kLeaseKey);
      lease = LeaseRecord::parse(found ? found->body : "").value_or(LeaseRecord{});
    }
    if (read_labels(client, newest_label_keys(labels, *lease), probe) || round == kLabelRounds) {
      return probe;
    }
  }
}

BucketContents BucketContents::list(S3Client& client, const LeaseRecord& lease) {
  BucketContents contents;
  std::vector<LabelObject> labels;
  std::vector<std::pair<ShardObject, std::uint64_t>> objects;  // With the size of each.
  client.list("", false, [&](std::string_view key, std::uint64_t bytes) {
    if (const std::optional<ShardObject> object = ShardObject::parse(key);
        object && !lease.voids(object->stamp)) {
      objects.emplace_back(*object, bytes);
      contents.last_found = std::max(contents.last_found, object->stamp);
    } else if (const std::optional<LabelObject> label = LabelObject::parse(key);
               label && !lease.voids(label->stamp)) {
      labels.push_back(*label);
      contents.last_found = std::max(contents.last_found, label->stamp);
    } else if (key != kLeaseKey && is_member_key(key)) {
      contents.leftovers.emplace_back(key);
    }
  });
  contents.label_keys = newest_label_keys(labels, lease);
  for (const LabelObject& label : labels) {
    if (label.key() != contents.label_keys.at(label.copy))
      contents.leftovers.push_back(label.key());
  }
  std::ranges::sort(objects,
                    [](const auto& a, const auto& b) { return a.first.precedes(b.first); });
  for (const auto& [object, bytes] : objects) {
    contents.index.apply(object);
    if (object.kind == ShardObject::Kind::kData && bytes < object.bytes) {
      contents.index.lose(object.shard, object, object.offset + bytes);
    }
  }
  return contents;
}

}  // namespace regenfs::member::bucket
