#include "fs/repair/target.h"

namespace regenfs::repair {
namespace {

// Applies `add` to the total and to the code's own figures.
template <typename Add>
void book(Record& record, const std::string& code, Add add) {
  auto found = std::ranges::find(record.per_code, code, &Figures::code);
  if (found == record.per_code.end()) found = record.per_code.insert(found, {code});
  add(*found);
  add(record.total);
}

}  // namespace

void Target::add_traffic(const std::string& code, const HelperTraffic& traffic) {
  auto helper =
      std::ranges::lower_bound(record.helpers, traffic.member, {}, &HelperTraffic::member);
  if (helper == record.helpers.end() || helper->member != traffic.member) {
    helper = record.helpers.insert(helper, {traffic.member});
  }
  helper->symbols += traffic.symbols;
  helper->transferred_bytes += traffic.transferred_bytes;
  helper->disk_read_bytes += traffic.disk_read_bytes;
  helper->damaged_frames += traffic.damaged_frames;
  book(record, code, [&](Figures& figures) {
    figures.transferred_bytes += traffic.transferred_bytes;
    figures.disk_read_bytes += traffic.disk_read_bytes;
  });
}

void Target::add_frame(const std::string& code, std::uint64_t full_decode_bytes, Method method,
                       const std::string& reason) {
  record.method = record.total.frames == 0 || record.method == method ? method : Method::kMixed;
  if (record.reason.empty()) record.reason = reason;
  book(record, code, [&](Figures& figures) {
    ++figures.frames;
    figures.full_decode_bytes += full_decode_bytes;
  });
}

void Target::add_written(const std::string& code, std::uint64_t bytes) {
  book(record, code, [&](Figures& figures) { figures.rebuilt_bytes += bytes; });
}

}  // namespace regenfs::repair
