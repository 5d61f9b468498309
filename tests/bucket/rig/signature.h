#pragma once

#include <string>

#include "tests/bucket/rig/http_wire.h"

namespace regenfs::test {

struct ServerKeys {
  std::string id;
  std::string secret;
};

// Signs a request as of now with AWS Signature Version 4, in place of any signature that it has.
// Its path and query must be percent-encoded already.
void sign_request(WireHead& request, const ServerKeys& keys);

}  // namespace regenfs::test
