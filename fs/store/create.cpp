// Making a new volume.
#include <fmt/format.h>

#include <ctime>
#include <map>

#include "fs/store/membership/epochs.h"
#include "fs/store/store.h"

namespace regenfs::store {
namespace {

std::vector<Candidate> blank_members(const StoreOptions& options, const codec::Code& code) {
  if (std::cmp_not_equal(options.locations.size(), code.n())) {
    throw StoreError(StoreError::Kind::kUsage,
                     fmt::format("{} needs {} members, and {} are given", code.spec(), code.n(),
                                 options.locations.size()));
  }
  Quorum::check_setting(code, options.min_write_members);
  std::vector<Candidate> candidates = examine(options, options.locations);
  for (Candidate& candidate : candidates) require_blank(options, candidate);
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
                       fmt::format("{}: {}; empty the members and try again",
                                   candidates[i].location, error->what()));
    }
  }
}

}  // namespace

void Store::check_create(const StoreOptions& options, const codec::Code& code) {
  blank_members(options, code);
}

void Store::create(const StoreOptions& options, const std::shared_ptr<const codec::Code>& code,
                   ByteView key_envelope) {
  std::vector<Candidate> candidates = blank_members(options, *code);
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
  epoch.layouts = {Layout::make(1, code, Placement(numbers))->record()};
  epoch.key_envelope.assign(key_envelope.begin(), key_envelope.end());
  write_everywhere(candidates, std::move(label));
  warn_of_sharing(options, by_filesystem);
}

}  // namespace regenfs::store
