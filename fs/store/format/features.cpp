#include "fs/store/format/features.h"

#include <algorithm>

#include "fs/store/format/pool_record.h"
#include "fs/store/interface/log.h"
#include "fs/store/interface/snapshots_feature.h"
#include "fs/store/interface/tree_features.h"

namespace regenfs::store {

const Features& Features::known() {
  static const Features kKnown{
      .readers = {std::string(kPoolFeature), std::string(kCompressionFeature)},
      .writers = {std::string(kLostExtentsFeature), std::string(kSnapshotsFeature),
                  std::string(kInodeFlagsFeature), std::string(kQuotasFeature)}};
  return kKnown;
}

void Features::add(const Features& more) {
  const Features fresh = more.without(*this);
  readers.insert(readers.end(), fresh.readers.begin(), fresh.readers.end());
  writers.insert(writers.end(), fresh.writers.begin(), fresh.writers.end());
}

Features Features::without(const Features& other) const {
  Features rest = *this;
  for (const std::string& name : other.readers) std::erase(rest.readers, name);
  for (const std::string& name : other.writers) std::erase(rest.writers, name);
  return rest;
}

}  // namespace regenfs::store
