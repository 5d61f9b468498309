// Making a new volume.
#include <fmt/format.h>

#include <ctime>
#include <map>

#include "fs/store/membership/epochs.h"
#include "fs/store/store.h"

namespace regenfs::store {
namespace {

std::vector<Candidate> blank_members(const StoreOptions& options, const codec::Code& code,
                                     bool pool) {
  if (pool && (std::cmp_less_equal(options.locations.size(), code.n()) ||
               options.locations.size() > kMaxPoolMembers)) {
    throw StoreError(
        StoreError::Kind::kUsage,
        fmt::format("a pool with {} needs from {} to {} members, and {} are given", code.spec(),
                    code.n() + 1, kMaxPoolMembers, options.locations.size()));
  }
  if (!pool && std::cmp_not_equal(options.locations.size(), code.n())) {
    throw StoreError(StoreError::Kind::kUsage,
                     fmt::format("{} needs {} members, and {} are given", code.spec(), code.n(),
                                 options.locations.size()));
  }
  Quorum::check_setting(code, options.min_write_members);
  std::vector<Candidate> candidates = examine(options, options.locations);
  for (Candidate& candidate : candidates) {
    require_blank(options, candidate);
    if (pool && !candidate.probe.knows_pools)
      throw StoreError(StoreError::Kind::kUsage, candidate.location + ": " + kServerTooOld);
  }
  return candidates;
}

void warn_of_sharing(const StoreOptions& options,
                     const std::map<std::string, std::vector<int>>& groups) {
  for (const auto& [filesystem, numbers] : groups) {
    if (numbers.size() < 2 || !options.on_event) continue;
    options.on_event({Event::Kind::kWarning, 0,
                      name_members(numbers) + " share a filesystem, so one failed disk would take "
                                              "them all"});
  }
}

void write_everywhere(const std::vector<Candidate>& candidates, Label label) {
  std::vector<member::Ticket> tickets;
  for (const Candidate& candidate : candidates) {
    ++label.member;
    tickets.push_back(candidate.port->submit(member::Lane::kWrite, member::Weight::kSmall,
                                             [bytes = label.encode()](member::Member& one) {
                                               for (int copy = 0; copy < member::kLabelCopies;
                                                    ++copy)
                                                 one.write_label(copy, bytes);
                                             }));
  }
  for (std::size_t i = 0; i < candidates.size(); ++i) {
    if (const std::optional<member::MemberError> error = tickets[i].wait()) {
      throw StoreError(StoreError::Kind::kUnavailable,
                       fmt::format("{}: {}; empty any remote members before you try again",
                                   candidates[i].location, error->what()));
    }
  }
}

void create_volume(const StoreOptions& options, const std::shared_ptr<const codec::Code>& code,
                   ByteView key_envelope, bool pool) {
  std::vector<Candidate> candidates = blank_members(options, *code, pool);
  std::map<std::string, std::vector<int>> by_filesystem;
  std::vector<int> numbers;
  for (Candidate& candidate : candidates) {
    claim(options, candidate);
    if (candidate.label()) require_blank(options, candidate);  // Another process was quicker.
    numbers.push_back(static_cast<int>(numbers.size()) + 1);
    by_filesystem[candidate.probe.capacity.filesystem].push_back(numbers.back());
  }

  RandomSource random(options.seed);
  Label label{.generation = 1};
  random.fill(label.volume);
  Epoch& epoch = label.epoch;
  epoch.id = epoch.session = label.history.emplace_back(EpochId{1, random.token()});
  epoch.closed = true;
  epoch.time = std::time(nullptr);
  for (const int number : numbers) {
    const Candidate& candidate = candidates[number - 1];
    const member::Capacity& capacity = candidate.probe.capacity;
    const int sharing = static_cast<int>(by_filesystem[capacity.filesystem].size());
    epoch.roster.push_back({number, RosterEntry::Role::kCurrent,
                            has_own_filesystem(capacity, sharing), candidate.location});
  }
  epoch.layouts = {Layout::make(1, code, Placement(pool ? std::vector<int>() : numbers))->record()};
  if (pool) {
    label.features.readers.emplace_back(kPoolFeature);
    epoch.pool.emplace();
    for (const RosterEntry& entry : epoch.roster)
      epoch.pool->members.push_back({entry.number, true, domain_at(options, entry.location, "")});
  }
  epoch.key_envelope.assign(key_envelope.begin(), key_envelope.end());
  write_everywhere(candidates, std::move(label));
  warn_of_sharing(options, by_filesystem);
}

}  // namespace

void Store::check_create(const StoreOptions& options, const codec::Code& code) {
  blank_members(options, code, false);
}

void Store::check_create_pool(const StoreOptions& options, const codec::Code& code) {
  blank_members(options, code, true);
}

void Store::create(const StoreOptions& options, const std::shared_ptr<const codec::Code>& code,
                   ByteView key_envelope) {
  create_volume(options, code, key_envelope, false);
}

void Store::create_pool(const StoreOptions& options, const std::shared_ptr<const codec::Code>& code,
                        ByteView key_envelope) {
  create_volume(options, code, key_envelope, true);
}

}  // namespace regenfs::store
