#include "fs/cli/jobs/job_message.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <nlohmann/json.hpp>
#include <string_view>

#include "config/text.h"

namespace regenfs::cli {
namespace {

using Json = nlohmann::ordered_json;

constexpr std::array<std::string_view, 6> kFixedLayoutCommands = {
    "status", "repair", "scrub", "gc", "reshape", "passphrase"};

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

Bytes to_fixed_layout(const JobRequest& job) {
  const auto command = std::ranges::find(kFixedLayoutCommands, job.command);
  if (command == kFixedLayoutCommands.end()) throw_daemon_too_old("`regenfs " + job.command + "`");
  // The layout has room for this flag, but that release's repair ignores it.
  if (job.command == "repair" && job.dry_run) throw_daemon_too_old("`regenfs repair --dry-run`");
  ByteWriter out;
  out.u8(static_cast<std::uint8_t>(command - kFixedLayoutCommands.begin()));
  out.text(job.config);
  out.u8(static_cast<std::uint8_t>(job.format));
  for (const bool flag : {job.dry_run, job.force, job.key_given}) out.u8(flag ? 1 : 0);
  out.u64(job.limit_rate);
  for (const auto* text : {&job.member, &job.to, &job.code}) put(out, *text);
  for (const auto* texts : {&job.helpers, &job.add, &job.remove, &job.rsh}) put(out, *texts);
  out.text(job.remote_path);
  out.u8(job.tolerate ? 1 : 0);
  if (job.tolerate) out.u32(*job.tolerate);
  return out.bytes();
}

JobRequest from_fixed_layout(ByteView bytes) {
  ByteReader in(bytes);
  JobRequest job;
  const std::uint8_t command = in.u8();
  if (command >= kFixedLayoutCommands.size()) throw FormatError("the command is unknown");
  job.command = kFixedLayoutCommands.at(command);
  job.config = in.text();
  job.format = static_cast<OutputFormat>(in.u8());
  for (bool* flag : {&job.dry_run, &job.force, &job.key_given}) *flag = in.u8() != 0;
  job.limit_rate = in.u64();
  for (auto* text : {&job.member, &job.to, &job.code}) take(in, *text);
  for (auto* texts : {&job.helpers, &job.add, &job.remove, &job.rsh}) take(in, *texts);
  job.remote_path = in.text();
  if (in.u8() != 0) job.tolerate = static_cast<int>(in.u32());
  return job;
}

// The value of a field, which for an optional is what it holds.
template <typename Value>
Value& value_in(Value& field) {
  return field;
}

template <typename Value>
Value& value_in(std::optional<Value>& field) {
  return field ? *field : field.emplace();
}

Bytes to_named_fields(JobRequest job) {
  const JobRequest defaults;
  Json object = Json::object();
  JobRequest::for_each_field([&](const char* name, auto field) {
    if (job.*field != defaults.*field) object[name] = value_in(job.*field);
  });
  return Json::to_cbor(object);
}

JobRequest from_named_fields(const Bytes& bytes) {
  JobRequest job;
  try {
    Json object = Json::from_cbor(bytes);
    if (!object.is_object()) throw FormatError("the job is malformed: it is no map");
    JobRequest::for_each_field([&](const char* name, auto field) {
      if (!object.contains(name)) return;
      object.at(name).get_to(value_in(job.*field));
      object.erase(name);
    });
    if (!object.empty())
      throw_daemon_too_old("the option " + config::in_quotes(object.begin().key()));
  } catch (const Json::exception& error) {
    throw FormatError(fmt::format("the job is malformed: {}", error.what()));
  }
  return job;
}

}  // namespace

ControlMessage encode_job(const JobRequest& job, bool receiver_takes_named_fields) {
  ControlMessage message = receiver_takes_named_fields
                               ? ControlMessage{MessageKind::kNamedFieldsJob, to_named_fields(job)}
                               : ControlMessage{MessageKind::kFixedLayoutJob, to_fixed_layout(job)};
  if (decode_job(message) != job) throw_daemon_too_old("one of these options");
  return message;
}

JobRequest decode_job(const ControlMessage& message) {
  return message.kind == MessageKind::kNamedFieldsJob ? from_named_fields(message.body)
                                                      : from_fixed_layout(message.body);
}

void throw_daemon_too_old(const std::string& what) {
  throw std::runtime_error(fmt::format(
      "an earlier release of regenfs has the volume open, and does not know {}; nothing was "
      "changed. Unmount the volume, and try again",
      what));
}

}  // namespace regenfs::cli
