#include "fs/store/interface/overview.h"

#include <algorithm>

#include "fs/store/maintenance.h"
#include "fs/store/store.h"

namespace regenfs::store {

std::vector<MemberPlace> Overview::members() const {
  std::vector<MemberPlace> places;
  for (const auto& [number, info] : store_.maintenance().members()) {
    places.push_back({number, info.location, info.state, info.detail});
  }
  return places;
}

std::vector<MemberPlace> Overview::successors() const {
  const Maintenance store = store_.maintenance();
  const ViewRef view = store.view();
  std::vector<MemberPlace> places;
  for (const MemberHandle& handle : view->successors) {
    const MemberInfo info = store.member(handle);
    if (info.port) places.push_back({handle.number, info.location, info.state, info.detail});
  }
  return places;
}

bool Overview::lacks_a_member() const {
  const ViewRef view = store_.maintenance().view();
  if (!view->pool) return view->current.size() < view->handles.size();
  return !std::ranges::all_of(view->pool->record.voters(),
                              [&](int number) { return view->is_current(number); });
}

ChangeMark Overview::change_mark() const {
  const Maintenance store = store_.maintenance();
  const Position commit = store.last_acknowledged();
  return {store.head().epoch.id.number, commit.segment, commit.offset};
}

std::int64_t Overview::last_scrub_time() const {
  return store_.maintenance().head().epoch.last_scrub_time;
}

}  // namespace regenfs::store
