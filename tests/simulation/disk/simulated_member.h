#pragma once

#include <memory>

#include "fs/member/member.h"

namespace regenfs::member::simulated {

struct DiskState;
struct Machine;

// `disk` is one of the machine's. Tests get members from DiskSet::factory().
std::shared_ptr<Member> make_simulated_member(std::shared_ptr<Machine> machine, DiskState& disk);

}  // namespace regenfs::member::simulated
