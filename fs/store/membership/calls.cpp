#include "fs/store/membership/calls.h"

#include <vector>

namespace regenfs::store {

bool wait_or_drop(Membership& membership, const MemberHandle& handle,
                  const member::Ticket& ticket) {
  const std::optional<member::MemberError> error = ticket.wait();
  if (error) membership.drop(handle, *error);
  return !error;
}

bool call_each(Membership& membership, std::span<const MemberHandle> handles,
               const member::Port::Call& call) {
  std::vector<member::Ticket> tickets;
  tickets.reserve(handles.size());
  for (const MemberHandle& handle : handles) {
    tickets.push_back(handle.port->submit(member::Lane::kWrite, member::Weight::kSmall, call));
  }
  bool all = true;
  for (std::size_t i = 0; i < handles.size(); ++i) {
    all = wait_or_drop(membership, handles[i], tickets[i]) && all;
  }
  return all;
}

bool sync_each(Membership& membership, std::span<const MemberHandle> handles) {
  return call_each(membership, handles, [](member::Member& member) { member.sync(); });
}

void probe_written(const Turn& /*turn*/, Membership& membership, bool routine) {
  std::vector<MemberHandle> handles = membership.view()->receivers();
  std::erase_if(handles, [routine](const MemberHandle& handle) {
    return routine && handle.port->traits().distant && !handle.port->link_ended();
  });
  std::vector<member::Pending<member::Probe>> asked;
  asked.reserve(handles.size());
  for (const MemberHandle& handle : handles) {
    asked.push_back(
        handle.port->ask(member::Lane::kDemand, member::Weight::kSmall, [](member::Member& member) {
          member.check();
          return member.probe();
        }));
  }
  for (std::size_t i = 0; i < handles.size(); ++i) {
    if (!wait_or_drop(membership, handles[i], asked[i].ticket)) continue;
    const member::Probe& probe = *asked[i].value;
    membership.note_probed(handles[i], probe.capacity, LabelCopies::read(probe));
  }
}

}  // namespace regenfs::store
