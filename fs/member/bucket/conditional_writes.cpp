#include "fs/member/bucket/conditional_writes.h"

#include <fmt/format.h>

#include <array>
#include <random>
#include <thread>

#include "fs/member/bucket/s3_verdict.h"
#include "fs/member/member_error.h"
#include "fs/util/scope_exit.h"

namespace regenfs::member::bucket {
namespace {

constexpr int kConditionRounds = 6;
constexpr int kRacers = 6;
constexpr std::chrono::milliseconds kConflictPause{50};

MemberError untrustworthy(const std::string& finding) {
  return {
      MemberError::Kind::kUnreachable,
      fmt::format("the server {}, so it cannot keep a second writer out; if you will see to that "
                  "yourself, add &conditional_writes=no to the member",
                  finding)};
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

std::string ConditionalWriter::race(const std::string& key, const std::string& tag) {
  std::array<std::future<Outcome>, kRacers> racers;
  for (std::future<Outcome>& racer : racers) {
    racer = std::async(std::launch::async, [&] { return replace(key, unique_token(), tag); });
  }
  std::vector<std::string> winners;
  for (std::future<Outcome>& racer : racers) {
    if (const Outcome outcome = racer.get(); was_written(outcome)) winners.push_back(outcome.tag);
  }
  if (winners.empty()) throw untrustworthy("refuses conditional writes whose condition holds");
  if (winners.size() > 1)
    throw untrustworthy("ignores the condition of conditional writes that race");
  return winners.front();
}

void ConditionalWriter::examine_server(const std::string& key) {
  const ScopeExit tidy([&] {
    try {
      if (!client_.transport().silent()) client_.remove({&key, 1});
    } catch (const MemberError&) {
      // The first writer deletes it.
    }
  });
  const std::string first = race(key, "");
  for (const std::string& wrong : {std::string(), unique_token() + unique_token()}) {
    if (was_written(replace(key, unique_token(), wrong))) {
      throw untrustworthy("ignores the condition of conditional writes");
    }
  }
  race(key, first);
}

}  // namespace regenfs::member::bucket
