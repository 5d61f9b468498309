#include "fs/store/membership/member_info.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <utility>

namespace regenfs::store {

const char* name_of(MemberState state) {
  constexpr std::array kNames = {"ok", "missing", "stale", "damaged", "foreign", "rebuilding"};
  return kNames.at(static_cast<std::size_t>(state));
}

void MemberInfo::observe(const Candidate& found, const VolumeId& volume) {
  using Contents = member::Probe::Contents;
  const auto set = [this](MemberState new_state, std::string why) {
    state = new_state;
    detail = std::move(why);
  };
  copies = found.copies;
  capacity = found.probe.capacity;
  knows_pools = found.probe.knows_pools;
  remote = found.port->traits().remote;
  unreachable = found.error && found.error->kind() == member::MemberError::Kind::kUnreachable;
  if (found.error) {
    set(MemberState::kMissing, found.error->what());
  } else if (found.probe.contents == Contents::kAbsent) {
    set(MemberState::kMissing, "its directory does not exist");
  } else if (found.probe.contents == Contents::kEmpty) {
    set(MemberState::kMissing,
        found.port->traits().distant ? "it holds no objects" : "its directory is empty");
  } else if (found.probe.contents == Contents::kOther) {
    set(MemberState::kForeign, "its place holds other files");
  } else if (!found.label()) {
    set(MemberState::kDamaged, "it has no intact label");
  } else if (found.label()->volume != volume) {
    set(MemberState::kForeign, "it is a member of another volume");
  } else if (found.label()->rebuilding) {
    set(MemberState::kRebuilding, "its repair has not finished");
  } else {
    set(MemberState::kStale, "the volume was written to without it");
  }
}

void MemberInfo::begin_rebuilding(const Candidate& found, const VolumeId& volume,
                                  std::uint64_t new_attachment) {
  observe(found, volume);
  location = found.location;
  listed = true;
  too_slow = false;
  state = MemberState::kRebuilding;
  detail = "it is being rebuilt";
  port = found.port;
  attachment = new_attachment;
}

void MemberInfo::presume_current() {
  state = MemberState::kOk;
  detail.clear();
}

void MemberInfo::follow() { following = port && state == MemberState::kRebuilding; }

void MemberInfo::stop_following() {
  if (std::exchange(following, false)) detail = "its repair has not finished";
}

void MemberInfo::join() {
  if (!std::exchange(following, false)) return;
  state = MemberState::kOk;
  mended_from = kEndOfLog;
  detail.clear();
}

bool MemberInfo::fail(const member::MemberError& error) {
  if (!port || (!receives_frames() && !error.fatal())) return false;
  following = false;
  detail = error.what();
  unreachable = error.kind() == member::MemberError::Kind::kUnreachable;
  if (error.fatal()) {
    state = MemberState::kMissing;
    port.reset();
  } else {
    ++errors.write;
    if (current()) state = MemberState::kStale;
  }
  return true;
}

void MemberInfo::retire_as_slow(std::string why) {
  state = MemberState::kStale;
  too_slow = true;
  detail = std::move(why);
}

std::shared_ptr<member::Port> MemberInfo::release() {
  following = false;
  if (current()) state = MemberState::kStale;
  return std::exchange(port, nullptr);
}

void MemberInfo::begin_mending(SegmentId segment) {
  // The label of a following member says how far it is complete, and so allows for holes already.
  if (!following) mended_from = std::min(mended_from, Position{segment, 0});
}

std::string list_absentees(const MemberInfos& members, const std::vector<int>& numbers) {
  std::string text;
  for (const int number : numbers) {
    if (number == 0) continue;
    const MemberInfo& info = members.at(number);
    if (info.current()) continue;
    text += fmt::format("{}{} is {} ({})", text.empty() ? "" : "; ", info.name(),
                        name_of(info.state), info.detail);
  }
  return text;
}

}  // namespace regenfs::store
