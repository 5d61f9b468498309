// Plain words on a volume's width and its failure domains.
#pragma once

#include <regenfs/codec.h>

#include <string>
#include <vector>

#include "fs/store/format/capacity.h"
#include "fs/store/interface/status.h"

namespace regenfs::cli {

// Listed locations that hold no member do not count.
int count_members(const store::Status& status);
bool has_domains(const store::Status& status);

// Why the volume cannot be laid out so that any one domain may fail. Empty if it can, or if no
// member has a domain.
std::string domain_shortfall(const store::Status& status);

// Names a host that has more members than the code can lose, and no domain. Empty if there is none.
std::string undeclared_host(const store::Status& status);

struct NarrowerWidth {
  int width = 0;    // 0 if none would hold clearly more.
  double gain = 1;  // Its capacity, over that with `code`.
};

// The width below the code's that holds the most on these members, surviving as many losses and
// with as many spare. A width is not offered if it only gains by another kind of code.
NarrowerWidth best_narrower_width(const std::vector<store::MemberRoom>& rooms,
                                  const codec::Code& code, int spare);

}  // namespace regenfs::cli
