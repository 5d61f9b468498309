#include "fs/store/interface/logbooks.h"

#include <algorithm>
#include <map>
#include <memory>
#include <utility>
#include <vector>

#include "fs/store/format/logbook.h"
#include "fs/store/maintenance.h"
#include "fs/store/membership/calls.h"
#include "fs/store/parts.h"
#include "fs/store/store.h"

namespace regenfs::store {
namespace {

// The first logbook makes a label longer, and on a filesystem that copies on write each takes room.
constexpr std::uint64_t kLeastFreeBytes = std::uint64_t{1} << 20;

void keep_if_newer(Logbook& newest, const std::optional<Label>& label) {
  if (!label || !label->logbook) return;
  try {
    Logbook book = Logbook::parse(*label->logbook);
    if (book.revision > newest.revision) newest = std::move(book);
  } catch (const FormatError&) {
    // The next write replaces it.
  }
}

// Writes only the older copy, so that a failure or a crash leaves the newer one as it is. A label
// that grows is written twice, so that no epoch will need room. Gives how many copies were written.
member::Pending<int> start_writing(const MemberInfo& info, const Label& label) {
  return info.port->ask(
      member::Lane::kWrite, member::Weight::kSmall,
      [bytes = label.encode(), newer = info.copies.newer_copy,
       wanted = info.copies.label->logbook ? 1 : member::kLabelCopies](member::Member& member) {
        int written = 0;
        try {
          for (; written < wanted; ++written) {
            member.write_label(written == 0 ? 1 - newer : newer, bytes);
          }
        } catch (const member::MemberError& error) {
          if (error.fatal()) throw;
        }
        return written;
      });
}

}  // namespace

Logbooks::Logbooks(Store& store) : parts_(store.maintenance().parts_) {}

Logbook Logbooks::read() const {
  Logbook newest;
  for (const auto& [number, info] : parts_.membership.members()) {
    if (info.copies.label && info.copies.label->volume == parts_.opened_at.volume) {
      keep_if_newer(newest, info.copies.label);
    }
  }
  return newest;
}

std::optional<Logbook> Logbooks::inspect(const StoreOptions& options) {
  struct OfVolume {
    int labels = 0;
    Logbook newest;
  };
  std::map<VolumeId, OfVolume> volumes;  // A config may list another volume's member by mistake.
  for (const Candidate& candidate : examine(options, options.locations)) {
    if (!candidate.label()) continue;
    OfVolume& volume = volumes[candidate.label()->volume];
    ++volume.labels;
    keep_if_newer(volume.newest, candidate.copies.label);
  }
  if (volumes.empty()) return std::nullopt;
  return std::ranges::max_element(volumes, {}, [](const auto& one) { return one.second.labels; })
      ->second.newest;
}

void Logbooks::write(const Logbook& book) {
  if (parts_.options.access != Access::kReadWrite) return;
  struct Write {
    MemberHandle handle;
    LabelCopies copies;
    member::Pending<int> written;
  };
  const auto encoded = std::make_shared<const Bytes>(book.encode());
  parts_.writer.with_turn([&](const Turn& /*turn*/) {
    std::vector<Write> writes;
    for (const auto& [number, info] : parts_.membership.members()) {
      if (!info.current() || !info.copies.label || info.capacity.free_bytes < kLeastFreeBytes) {
        continue;
      }
      Label label = *info.copies.label;
      if (!label.why_unwritable().empty()) continue;
      ++label.generation;
      label.logbook = encoded;
      member::Pending<int> written = start_writing(info, label);
      writes.push_back(
          {info.handle(), {std::move(label), 1 - info.copies.newer_copy}, std::move(written)});
    }
    for (Write& write : writes) {
      if (wait_or_drop(parts_.membership, write.handle, write.written.ticket) &&
          *write.written.value > 0) {
        parts_.membership.note_label_written(write.handle, std::move(write.copies));
      }
    }
  });
}

std::optional<std::uint64_t> Logbooks::recorded_session() const {
  const std::uint64_t token = parts_.epochs.session().token;
  return parts_.epochs.head().epoch.session.token == token ? std::optional(token) : std::nullopt;
}

std::optional<std::uint64_t> Logbooks::unclosed_session() const {
  const Epoch& epoch = parts_.opened_at.epoch;
  return epoch.closed ? std::nullopt : std::optional(epoch.session.token);
}

}  // namespace regenfs::store
