#include "fs/repair/target.h"

#include <algorithm>
#include <functional>
#include <numeric>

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

void add_helper(Record& record, const HelperTraffic& traffic) {
  auto helper =
      std::ranges::lower_bound(record.helpers, traffic.member, {}, &HelperTraffic::member);
  if (helper == record.helpers.end() || helper->member != traffic.member) {
    helper = record.helpers.insert(helper, {traffic.member});
  }
  helper->symbols += traffic.symbols;
  helper->transferred_bytes += traffic.transferred_bytes;
  helper->disk_read_bytes += traffic.disk_read_bytes;
  helper->damaged_frames += traffic.damaged_frames;
  helper->requests += traffic.requests;
}

// Each target's share of `count`. Over many calls, the shares differ by at most 1 for each helper.
std::vector<std::uint64_t> deal(const std::vector<Target*>& targets, Arrears Target::*arrears,
                                int helper, std::uint64_t count) {
  constexpr std::int64_t kUnit = 720'720;  // Every number up to 16 divides it.
  std::vector<std::uint64_t> shares(targets.size(), count / targets.size());
  const auto odd_units = static_cast<std::int64_t>(count % targets.size());
  if (odd_units == 0) return shares;
  std::vector<std::size_t> order(targets.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::stable_sort(order, std::greater{}, [&](std::size_t i) {
    Arrears& owed = targets[i]->*arrears;
    return std::pair(owed.by_helper[helper], owed.in_all);
  });
  for (std::int64_t rank = 0; rank < std::ssize(order); ++rank) {
    const int extra = rank < odd_units ? 1 : 0;
    shares[order[rank]] += extra;
    const std::int64_t change = odd_units * kUnit / std::ssize(targets) - extra * kUnit;
    Arrears& owed = targets[order[rank]]->*arrears;
    owed.by_helper[helper] += change;
    owed.in_all += change;
  }
  return shares;
}

}  // namespace

HelperTraffic traffic_of(int helper, const member::IoCounts& counts, std::uint64_t symbols) {
  return {.member = helper,
          .symbols = symbols,
          .transferred_bytes = counts.sent_bytes,
          .disk_read_bytes = counts.disk_read_bytes,
          .requests = counts.requests};
}

void share_traffic(const std::vector<Target*>& targets, const std::string& code,
                   HelperTraffic traffic) {
  if (targets.empty()) return;
  const std::vector<std::uint64_t> symbols =
      deal(targets, &Target::symbols_owed, traffic.member, traffic.symbols);
  for (std::size_t i = 0; i < targets.size(); ++i) {
    const auto take_share = [sharers = targets.size() - i](std::uint64_t& rest) {
      const std::uint64_t share = rest / sharers;
      rest -= share;
      return share;
    };
    const HelperTraffic its_share{traffic.member,
                                  symbols[i],
                                  take_share(traffic.transferred_bytes),
                                  take_share(traffic.disk_read_bytes),
                                  traffic.damaged_frames,
                                  take_share(traffic.requests)};
    targets[i]->add_traffic(code, its_share);
    if (targets.size() == 1 || traffic.symbols == 0) continue;
    Record& record = targets[i]->record;
    record.shared_bytes += its_share.transferred_bytes;
    for (const Target* other : targets) {
      if (other != targets[i]) record.shared_with.insert(other->number);
    }
  }
}

std::uint64_t full_decode_bytes(const codec::Code& code, const member::PartHeader& header) {
  return std::uint64_t{header.symbol_bytes} * code.data_symbols() + header.shape().header_bytes();
}

void add_figures(Record& sum, const Record& part) {
  if (part.total.frames > 0)
    sum.method = sum.total.frames == 0 || sum.method == part.method ? part.method : Method::kMixed;
  if (sum.reason.empty()) sum.reason = part.reason;
  sum.lost_frames += part.lost_frames;
  sum.small_frames += part.small_frames;
  sum.small_frame_bytes += part.small_frame_bytes;
  sum.shared_with.insert(part.shared_with.begin(), part.shared_with.end());
  sum.shared_bytes += part.shared_bytes;
  for (const HelperTraffic& helper : part.helpers) add_helper(sum, helper);
  for (const Figures& more : part.per_code) {
    book(sum, more.code, [&](Figures& figures) { figures.add(more); });
  }
}

void Target::add_traffic(const std::string& code, const HelperTraffic& traffic) {
  add_helper(record, traffic);
  book(record, code, [&](Figures& figures) {
    figures.transferred_bytes += traffic.transferred_bytes;
    figures.disk_read_bytes += traffic.disk_read_bytes;
  });
}

void Target::add_frame(const std::string& code, const member::PartShape& shape,
                       std::uint64_t full_decode_bytes, Method method, const std::string& reason) {
  record.method = record.total.frames == 0 || record.method == method ? method : Method::kMixed;
  if (record.reason.empty()) record.reason = reason;
  if (shape.symbol_bytes % member::kPageBytes != 0) {
    ++record.small_frames;
    record.small_frame_bytes += shape.part_bytes();
  }
  book(record, code, [&](Figures& figures) {
    ++figures.frames;
    figures.full_decode_bytes += full_decode_bytes;
  });
}

void Target::add_written(const std::string& code, std::uint64_t bytes) {
  book(record, code, [&](Figures& figures) { figures.rebuilt_bytes += bytes; });
}

}  // namespace regenfs::repair
