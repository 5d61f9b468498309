// Lets a process learn at once that another on the same host has ended. The sign is an abstract
// socket, which carries nothing, and which the kernel closes however its process ends.
#pragma once

#include <string>

#include "fs/util/owned_descriptor.h"

namespace regenfs::member::bucket {

// Names this boot of this host, and the network namespace. Empty if they cannot be learned.
std::string this_network();
// One word.
std::string this_host_name();

// The sign lasts as long as the result, which is empty if it cannot be made.
OwnedDescriptor raise_life_sign(const std::string& token);
// False only if there is certainly no such sign in this network.
bool may_have_life_sign(const std::string& token);

}  // namespace regenfs::member::bucket
