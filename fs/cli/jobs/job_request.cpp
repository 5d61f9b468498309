#include "fs/cli/jobs/job_request.h"

#include <array>

namespace regenfs::cli {
namespace {

constexpr std::array kNames = {"status", "repair", "scrub", "gc", "reshape", "passphrase"};

void put(ByteWriter& out, const std::optional<std::string>& text) {
  out.u8(text ? 1 : 0);
  if (text) out.text(*text);
}

void put(ByteWriter& out, const std::vector<std::string>& texts) {
  out.u32(texts.size());
  for (const std::string& text : texts) out.text(text);
}

void take(ByteReader& in, std::optional<std::string>& text) {
  if (in.u8() != 0) text = in.text();
}

void take(ByteReader& in, std::vector<std::string>& texts) {
  texts.resize(in.count(sizeof(std::uint32_t)));
  for (std::string& text : texts) text = in.text();
}

}  // namespace

std::string Job::name() const { return kNames.at(static_cast<std::size_t>(kind)); }

Bytes Job::encode() const {
  ByteWriter out;
  out.u8(static_cast<std::uint8_t>(kind));
  out.text(config);
  out.u8(static_cast<std::uint8_t>(format));
  for (const bool flag : {dry_run, force, key_given}) out.u8(flag ? 1 : 0);
  out.u64(limit_rate);
  for (const auto* text : {&member, &to, &code}) put(out, *text);
  for (const auto* texts : {&helpers, &add, &remove, &rsh}) put(out, *texts);
  out.text(remote_path);
  out.u8(tolerate ? 1 : 0);
  if (tolerate) out.u32(*tolerate);
  return out.bytes();
}

Job Job::decode(ByteView bytes) {
  ByteReader in(bytes);
  Job job;
  const std::uint8_t kind = in.u8();
  if (kind >= kNames.size()) throw FormatError("the command is unknown");
  job.kind = static_cast<Kind>(kind);
  job.config = in.text();
  job.format = static_cast<Format>(in.u8());
  for (bool* flag : {&job.dry_run, &job.force, &job.key_given}) *flag = in.u8() != 0;
  job.limit_rate = in.u64();
  for (auto* text : {&job.member, &job.to, &job.code}) take(in, *text);
  for (auto* texts : {&job.helpers, &job.add, &job.remove, &job.rsh}) take(in, *texts);
  job.remote_path = in.text();
  if (in.u8() != 0) job.tolerate = static_cast<int>(in.u32());
  return job;
}

}  // namespace regenfs::cli
