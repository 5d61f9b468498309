#pragma once

#include <memory>

#include "codec/src/request/request.h"
#include "regenfs/codec.h"

namespace regenfs::codec {

// Code::create without its advice on the nearest code that works.
std::shared_ptr<const Code> build_code(const Spec& spec, Effort& effort);

}  // namespace regenfs::codec
