#include "fs/member/bucket/conditional_writes.h"

#include <fmt/format.h>

#include <array>
#include <future>
#include <random>
#include <thread>
#include <vector>

#include "fs/member/bucket/object_names.h"
#include "fs/member/bucket/s3_verdict.h"
#include "fs/member/member_error.h"
#include "fs/util/scope_exit.h"

namespace regenfs::member::bucket {
namespace {

constexpr int kConditionRounds = 6;
// Many races of two, and not one of many: SeaweedFS lets each racer wait a second for the last.
constexpr int kRaces = 6;
constexpr int kRacers = 2;
constexpr std::chrono::milliseconds kConflictPause{50};

MemberError untrustworthy(const std::string& finding) {
  return {
      MemberError::Kind::kUnreachable,
      fmt::format("the server {}, so it cannot keep a second writer out; if you will see to that "
                  "yourself, add &conditional_writes=no to the member",
                  finding)};
}

MemberError refuses_what_holds() {
  return untrustworthy("refuses conditional writes whose condition holds");
}

std::string without_quotes(std::string tag) {
  std::erase(tag, '"');
  return tag;
}

// Whether the write was made. Throws if the server would not even weigh its condition.
bool was_written(const ConditionalWriter::Outcome& outcome) {
  if (!outcome.refusal) return outcome.written;
  const int status = outcome.refusal->status;
  if (status != 400 && status != 405 && status != 501) require_success(*outcome.refusal);
  throw untrustworthy(
      fmt::format("refuses conditional writes ({} {})", status, outcome.refusal->code));
}

}  // namespace

std::string unique_token() {
  std::random_device source;
  return fmt::format("{:08x}{:08x}", source(), source());
}

ConditionalWriter::Outcome ConditionalWriter::look(
    const std::string& key, const std::string& contents,
    std::optional<std::chrono::duration<double>> patience) {
  S3Reply reply = client_.send({.key = key, .patience = patience});
  if (reply.no_such_key()) return {};
  reply = require_success(std::move(reply));
  return {reply.body == contents, without_quotes(reply.header("etag")),
          time_in_header(reply, "last-modified"), reply};
}

ConditionalWriter::Outcome ConditionalWriter::replace(
    const std::string& key, const std::string& contents, const std::string& tag,
    std::optional<std::chrono::duration<double>> patience) {
  const std::string expected = without_quotes(tag);
  if (!trusted_) {
    if (Outcome before = look(key, contents, patience); before.tag != expected) return before;
  }
  bool bare = bare_tags_;
  for (int round = 1;; ++round) {
    S3Request request = put_request(key, contents);
    request.patience = patience;
    if (trusted_ && expected.empty()) {
      request.headers["if-none-match"] = "*";
    } else if (trusted_) {
      request.headers["if-match"] = bare ? expected : '"' + expected + '"';
    }
    S3Reply reply = client_.send(std::move(request));
    if (reply.ok()) {
      bare_tags_ = bare;
      if (!trusted_) return look(key, contents, patience);
      return {true, without_quotes(reply.header("etag")), time_in_header(reply, "date")};
    }
    if (reply.status != 412 && reply.status != 409 && !reply.no_such_key())
      return {.refusal = reply};
    // A repeated try fails against the first, if only the reply to that was lost.
    Outcome now = look(key, contents, patience);
    if (now.written || now.tag != expected || round == kConditionRounds) return now;
    if (reply.status == 412) {
      bare = !bare;
    } else {
      std::this_thread::sleep_for(kConflictPause * round);
    }
  }
}

void ConditionalWriter::race(const std::string& key, const std::string& tag) {
  std::array<std::future<Outcome>, kRacers> racers;
  for (std::future<Outcome>& racer : racers) {
    racer = std::async(std::launch::async, [&] { return replace(key, unique_token(), tag); });
  }
  int winners = 0;
  for (std::future<Outcome>& racer : racers) winners += was_written(racer.get()) ? 1 : 0;
  if (winners == 0) throw refuses_what_holds();
  if (winners > 1) throw untrustworthy("ignores the condition of conditional writes that race");
}

std::string ConditionalWriter::create_trial(const std::string& key) {
  const Outcome outcome = replace(key, unique_token(), "");
  if (!was_written(outcome)) throw refuses_what_holds();
  return outcome.tag;
}

void ConditionalWriter::examine_server() {
  std::vector<std::string> keys(1 + kRaces);
  for (std::string& key : keys) key = kTrialKeyStart + unique_token();
  const ScopeExit tidy([&] {
    try {
      if (!client_.transport().silent()) client_.remove(keys);
    } catch (const MemberError&) {
      // The first writer deletes them.
    }
  });
  create_trial(keys.back());
  for (const std::string& wrong : {std::string(), unique_token() + unique_token()}) {
    if (was_written(replace(keys.back(), unique_token(), wrong))) {
      throw untrustworthy("ignores the condition of conditional writes");
    }
  }
  // Half of the races are to make an object, and half to replace one.
  std::array<std::future<void>, kRaces> races;
  for (std::size_t i = 0; i < races.size(); ++i) {
    races.at(i) = std::async(std::launch::async,
                             [&, i] { race(keys[i], i % 2 == 0 ? "" : create_trial(keys[i])); });
  }
  for (std::future<void>& ended : races) ended.get();
}

}  // namespace regenfs::member::bucket
