// The Code behind every family: chooses what to read, asks the solver, and caches the plans.
#pragma once

#include <memory>

#include "codec/src/constructions/construction.h"
#include "regenfs/codec.h"

namespace regenfs::codec {

std::shared_ptr<const Code> make_linear_code(Construction construction);

}  // namespace regenfs::codec
