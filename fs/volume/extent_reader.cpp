#include "fs/volume/extent_reader.h"

#include <fmt/format.h>

#include <algorithm>
#include <bit>
#include <iterator>
#include <optional>
#include <utility>

#include "fs/tree/format.h"
#include "fs/util/all_cores.h"

namespace regenfs::volume {
namespace {

using tree::Extent;

constexpr std::size_t kPiecesAtOnce = 16;
constexpr std::size_t kRecentPieces = 64;

// Adds `piece` to the last of `ranges`, if it starts within that one or at its end.
void add_range(std::vector<store::Piece>& ranges, store::Piece piece) {
  if (!ranges.empty() && ranges.back().address.segment == piece.address.segment) {
    store::Piece& last = ranges.back();
    if (const std::uint64_t gap = piece.address.position - last.address.position;
        gap <= last.bytes) {
      last.bytes = std::max<std::size_t>(last.bytes, gap + piece.bytes);
      return;
    }
  }
  ranges.push_back(piece);
}

template <typename Item>
std::span<Item> take_front(std::span<Item>& items, std::size_t most) {
  const std::span<Item> front = items.first(std::min(items.size(), most));
  items = items.subspan(front.size());
  return front;
}

bool holds(ByteView plain, const Extent& extent) {
  return extent.packing.skip_bytes + extent.bytes <= plain.size();
}

[[noreturn]] void throw_bad_piece(store::Address address) {
  throw store::StoreError(store::StoreError::Kind::kUnreadable,
                          fmt::format("a compressed piece in segment {} does not unpack to its "
                                      "stated length; 'regenfs scrub' names the file",
                                      address.segment));
}

}  // namespace

void ExtentReader::read(std::span<const Extent> extents, std::uint64_t offset, ByteSpan out) {
  const auto place_of = [&](const Extent& extent) {
    return out.subspan(extent.offset - offset, extent.bytes);
  };
  std::vector<Extent> compressed;
  std::size_t filled = 0;
  for (const Extent& extent : extents) {
    if (extent.lost()) {
      throw store::StoreError(store::StoreError::Kind::kUnreadable,
                              "this part of the file was lost, and 'regenfs salvage' gave it up; "
                              "overwrite the file from a backup, or delete it");
    }
    std::ranges::fill(out.subspan(filled, extent.offset - offset - filled), 0);
    if (extent.compressed()) {
      compressed.push_back(extent);
    } else {
      log_.read(extent.address, place_of(extent));
    }
    filled = extent.end() - offset;
  }
  std::ranges::fill(out.subspan(filled), 0);

  const auto deliver = [&](const Job& job) {
    for (const Extent& extent : job.extents) {
      if (!holds(job.unpacked.plain, extent)) throw_bad_piece(extent.address);
      std::copy_n(&job.unpacked.plain[extent.packing.skip_bytes], extent.bytes,
                  place_of(extent).data());
    }
  };
  std::vector<Job> jobs;
  for (Job& job : jobs_for(std::move(compressed))) {
    if (recall(job)) {
      deliver(job);
    } else {
      jobs.push_back(std::move(job));
    }
  }
  for (std::span<Job> rest = jobs; !rest.empty();) {
    const std::span<Job> step = take_front(rest, kPiecesAtOnce);
    for (Job& job : step) {
      if (job.extents.size() == 1 && job.longest.bytes == job.longest.packing.piece_bytes) {
        job.unpacked.plain = place_of(job.longest);
      } else {
        give_room(job);
      }
    }
    run(step);
    for (Job& job : step) {
      if (!job.sound) throw_bad_piece(job.longest.address);
      if (!job.unpacked.buffer) continue;
      deliver(job);
      if (job.longest.bytes < job.unpacked.plain.size()) remember(job.unpacked);
      job.unpacked = {};
    }
  }
}

void ExtentReader::prefetch(std::span<const Extent> extents) {
  std::vector<store::Piece> ranges;
  for (const Extent& extent : extents) {
    if (!extent.lost()) add_range(ranges, extent.stored());
  }
  for (const store::Piece& range : ranges) log_.prefetch(range.address, range.bytes);
}

std::vector<store::Piece> ExtentReader::find_bad_pieces(
    std::span<const Extent> extents, const std::function<bool(std::uint64_t)>& checked) {
  std::vector<Extent> compressed;
  std::ranges::copy_if(extents, std::back_inserter(compressed), &Extent::compressed);
  std::vector<Job> jobs = jobs_for(std::move(compressed));
  std::vector<store::Piece> bad;
  for (std::span<Job> rest = jobs; !rest.empty();) {
    const std::span<Job> step = take_front(rest, kPiecesAtOnce);
    for (Job& job : step) give_room(job);
    for (const Job& next : rest.first(std::min(rest.size(), kPiecesAtOnce)))
      prefetch({&next.longest, 1});
    // Bytes that the log cannot give are for a scrub of the log to find.
    const bool all_read = tree::unless_lost([&] { run(step); });
    std::uint64_t stored_bytes = 0;
    for (Job& job : step) {
      const bool was_read = all_read || tree::unless_lost([&] { run({&job, 1}); });
      if (was_read && !job.sound) bad.push_back(job.longest.stored());
      stored_bytes += job.longest.stored().bytes;
      job.unpacked = {};
    }
    if (!checked(stored_bytes)) break;
  }
  return bad;
}

std::vector<ExtentReader::Job> ExtentReader::jobs_for(std::vector<Extent> extents) {
  std::ranges::sort(extents, {}, &Extent::address);
  std::vector<Job> jobs;
  for (const Extent& extent : extents) {
    if (jobs.empty() || jobs.back().longest.address != extent.address) jobs.push_back({extent});
    Job& job = jobs.back();
    if (extent.stored().bytes > job.longest.stored().bytes) job.longest = extent;
    job.extents.push_back(extent);
  }
  return jobs;
}

void ExtentReader::give_room(Job& job) {
  const std::size_t bytes = job.longest.packing.piece_bytes;
  job.unpacked.buffer = buffers_.take(std::bit_ceil(bytes));
  job.unpacked.plain = job.unpacked.buffer->span(0, bytes);
}

void ExtentReader::run(std::span<Job> jobs) {
  std::vector<store::Piece> ranges;
  std::vector<std::size_t> starts;  // Of each job's piece, in all the ranges put end to end.
  std::size_t total_bytes = 0;
  std::size_t range_start = 0;
  for (const Job& job : jobs) {
    const std::size_t ranges_before = ranges.size();
    add_range(ranges, job.longest.stored());
    if (ranges.size() > ranges_before) range_start = total_bytes;
    starts.push_back(range_start + (job.longest.address.position - ranges.back().address.position));
    total_bytes = range_start + ranges.back().bytes;
  }
  const std::shared_ptr<Buffer> stored = buffers_.take(std::bit_ceil(total_bytes));
  std::size_t filled = 0;
  for (const store::Piece& range : ranges) {
    log_.read(range.address, stored->span(filled, range.bytes));
    filled += range.bytes;
  }
  run_on_all_cores(jobs.size(), [&](std::size_t i) {
    Job& job = jobs[i];
    Unpacked& unpacked = job.unpacked;
    unpacked.piece = job.longest.stored();
    const std::optional<std::size_t> bytes =
        codec_.unpack(stored->span(starts[i], unpacked.piece.bytes), unpacked.plain);
    if (!bytes || tree::Packing::rounded(*bytes) != job.longest.packing.piece_bytes) return;
    unpacked.plain = unpacked.plain.first(*bytes);
    job.sound = std::ranges::all_of(
        job.extents, [&](const Extent& extent) { return holds(unpacked.plain, extent); });
  });
}

bool ExtentReader::recall(Job& job) {
  const std::lock_guard lock(mutex_);
  const auto found = std::ranges::find_if(recent_, [&](const Unpacked& unpacked) {
    return unpacked.piece.address == job.longest.address &&
           unpacked.piece.bytes >= job.longest.stored().bytes;
  });
  if (found == recent_.end()) return false;
  job.unpacked = *found;
  std::rotate(recent_.begin(), found, std::next(found));
  return true;
}

void ExtentReader::remember(const Unpacked& unpacked) {
  const std::lock_guard lock(mutex_);
  recent_.push_front(unpacked);
  if (recent_.size() > kRecentPieces) recent_.pop_back();
}

}  // namespace regenfs::volume
