#include "fs/store/membership/candidate.h"

#include <fmt/format.h>
#include <unistd.h>

#include <map>
#include <thread>

namespace regenfs::store {
namespace {

using member::Lane;
using member::Member;
using member::MemberError;
using member::Probe;
using member::Weight;
using Kind = StoreError::Kind;

// Runs `call` on all that have not failed, at once, and hands each its result.
template <typename Call, typename Take>
void ask_all(std::span<Candidate* const> candidates, Call call, Take take) {
  std::vector<std::pair<Candidate*, member::Pending<decltype(call(std::declval<Member&>()))>>>
      asked;
  for (Candidate* candidate : candidates) {
    if (candidate->error) continue;
    asked.emplace_back(candidate, candidate->port->ask(Lane::kWrite, Weight::kSmall, call));
  }
  for (auto& [candidate, pending] : asked) {
    candidate->error = pending.ticket.wait();
    if (!candidate->error) take(*candidate, *pending.value);
  }
}

void probe_all(std::span<Candidate* const> candidates) {
  ask_all(
      candidates, [](Member& member) { return member.probe(); },
      [](Candidate& candidate, Probe& probe) {
        try {
          candidate.copies = LabelCopies::read(probe);
        } catch (const StoreError& error) {
          throw StoreError(error.kind(), candidate.location + ": " + error.what());
        }
        probe.labels = {};
        candidate.probe = std::move(probe);
      });
  for (Candidate* candidate : candidates) {
    if (candidate->error) candidate->copies = {};
  }
}

void throw_if_failed(const Candidate& candidate, Kind kind) {
  if (candidate.error) throw StoreError(kind, candidate.location + ": " + candidate.error->what());
}

}  // namespace

LabelCopies LabelCopies::read(const Probe& probe) {
  LabelCopies copies;
  for (int copy = 0; copy < member::kLabelCopies; ++copy) {
    try {
      Label label = Label::parse(probe.labels[copy]);
      if (!copies.label || label.generation > copies.label->generation) {
        copies.label = std::move(label);
        copies.newer_copy = copy;
      }
    } catch (const FormatError&) {
      ++copies.damaged;
    }
  }
  return copies;
}

std::vector<Candidate> examine(const StoreOptions& options,
                               std::span<const std::string> locations) {
  std::vector<Candidate> candidates(locations.size());
  std::vector<Candidate*> all;
  for (std::size_t i = 0; i < locations.size(); ++i) {
    candidates[i].location = locations[i];
    candidates[i].port = std::make_shared<member::Port>(
        options.open_member(locations[i]), options.threads,
        std::chrono::duration<double>(options.member_timeout_seconds));
    all.push_back(&candidates[i]);
  }
  probe_all(all);
  std::map<std::string, std::string> seen;
  for (const Candidate& candidate : candidates) {
    const std::string& identity = candidate.probe.identity;
    const auto [first, fresh] =
        seen.emplace(identity.empty() ? candidate.location : identity, candidate.location);
    if (!fresh) {
      throw StoreError(Kind::kUsage,
                       fmt::format("{} and {} are the same directory; list each member once",
                                   first->second, candidate.location));
    }
  }
  return candidates;
}

void lock_all(const StoreOptions& options, std::span<Candidate* const> candidates) {
  const bool exclusive = options.access != Access::kShared;
  Candidate* busy = nullptr;
  member::LockHolder holder;
  const auto try_each = [&](std::span<Candidate* const> some) {
    busy = nullptr;
    ask_all(
        some,
        [exclusive](Member& member) {
          return member.try_lock(exclusive) ? std::nullopt : std::optional(member.holder());
        },
        [&](Candidate& candidate, const std::optional<member::LockHolder>& in_the_way) {
          // One that can name its holder makes the better message.
          if (!in_the_way ||
              (busy != nullptr && (in_the_way->name.empty() || !holder.name.empty())))
            return;
          busy = &candidate;
          holder = *in_the_way;
        });
  };
  for (int round = 0;; ++round) {
    // Locking a bucket takes many requests, so the one that was busy is tried alone first.
    std::vector<Candidate*> rest(candidates.begin(), candidates.end());
    if (busy != nullptr) {
      std::erase(rest, busy);
      try_each(std::array{busy});
    }
    if (busy == nullptr) try_each(rest);
    if (busy == nullptr) break;
    // Holding some while waiting for the rest could deadlock with another process that does.
    ask_all(
        candidates, [](Member& member) { return member.unlock(), true; },
        [](const Candidate&, bool) {});
    if (!options.keep_waiting || !options.keep_waiting(busy->location) || holder.stays) {
      throw StoreError(Kind::kBusy,
                       fmt::format("{} is in use by {}; unmount it, or wait", busy->location,
                                   holder.name.empty() ? "another regenfs" : holder.name));
    }
    if (round == 0 && !holder.name.empty()) {
      options.announce(
          Event::Kind::kWarning, 0,
          fmt::format("waiting, because {} is in use by {}", busy->location, holder.name));
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(std::min(5 << std::min(round, 5), 90) +
                                                          (getpid() + round * 7) % 13));
  }
  probe_all(candidates);
}

void claim(const StoreOptions& options, Candidate& candidate) {
  const std::array<Candidate*, 1> one = {&candidate};
  ask_all(
      one, [](Member& member) { return member.create(), true; }, [](const Candidate&, bool) {});
  lock_all(options, one);
  throw_if_failed(candidate, Kind::kUnavailable);
}

void require_blank(const StoreOptions& options, Candidate& candidate,
                   const std::function<bool(const Label&)>& unused) {
  throw_if_failed(candidate, Kind::kUsage);
  if (candidate.blank()) return;
  if (candidate.probe.contents == Probe::Contents::kOther) {
    if (candidate.port->traits().distant) {
      throw StoreError(Kind::kUsage, candidate.location +
                                         " holds other objects; a new member needs a prefix that "
                                         "nothing else uses");
    }
    throw StoreError(Kind::kUsage, candidate.location +
                                       " is not an empty directory; a new member needs one that "
                                       "holds no files of yours");
  }
  if (candidate.label() && unused && unused(*candidate.label())) return;
  if (!candidate.label()) {
    const std::array<Candidate*, 1> one = {&candidate};
    lock_all(options, one);
    bool bare = false;
    ask_all(
        one, [](Member& member) { return member.list_shards(false).empty(); },
        [&bare](const Candidate& probed, bool empty) { bare = empty && !probed.label(); });
    if (bare) return;
  }
  throw StoreError(Kind::kUsage, candidate.location +
                                     " already holds a member of a regenfs volume; if its data "
                                     "is not needed, empty it first");
}

}  // namespace regenfs::store
