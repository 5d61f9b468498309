#include "fs/member/bucket/lease_record.h"

#include <fmt/format.h>

#include <algorithm>
#include <sstream>

#include "fs/member/bucket/s3_message.h"
#include "fs/member/member_error.h"
#include "fs/member/part.h"

namespace regenfs::member::bucket {
namespace {

constexpr int kBucketFormat = 1;

std::string with_digest(const std::string& lines) {
  return fmt::format("{}digest {:016x}\n", lines, table_digest(bytes_of(lines)));
}

}  // namespace

bool LeaseRecord::voids(ChangeStamp stamp) const {
  return std::ranges::any_of(fences, [&](const TermFence& fence) {
    return stamp > fence.last_found && stamp.term < fence.term;
  });
}

std::string LeaseRecord::text() const {
  std::string lines = fmt::format(
      "regenfs {}\nterm {}\nreleased {:d}\nmilliseconds {}\ntoken {}\nrenewals {}\nhost {}\n"
      "process {}\nnetwork {}\n",
      kBucketFormat, term, released, milliseconds, token, renewals, host, process, network);
  for (const TermFence& fence : fences) {
    lines += fmt::format("fence {} {}\n", fence.last_found.text(), fence.term);
  }
  return with_digest(lines);
}

std::optional<LeaseRecord> LeaseRecord::parse(const std::string& text) {
  if (with_digest(text.substr(0, text.rfind("digest "))) != text) return std::nullopt;
  LeaseRecord record;
  int format = 0;
  std::istringstream lines(text);
  for (std::string line; std::getline(lines, line);) {
    std::istringstream words(line);
    std::string name;
    words >> name;
    const auto take = [&](const char* wanted, auto& field) {
      if (name == wanted) words >> field;
    };
    take("regenfs", format);
    take("term", record.term);
    take("released", record.released);
    take("milliseconds", record.milliseconds);
    take("token", record.token);
    take("renewals", record.renewals);
    take("host", record.host);
    take("process", record.process);
    take("network", record.network);
    if (name != "fence") continue;
    std::string stamp;
    TermFence fence;
    words >> stamp >> fence.term;
    const std::optional<ChangeStamp> last_found = ChangeStamp::parse(stamp);
    if (!last_found) return std::nullopt;
    record.fences.push_back({*last_found, fence.term});
  }
  if (format != kBucketFormat) {
    throw MemberError(MemberError::Kind::kUnreachable,
                      "a later release of regenfs laid out its objects; use that release");
  }
  return record;
}

}  // namespace regenfs::member::bucket
