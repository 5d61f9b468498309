// The repair log: one line of JSON for each Record. docs/commands.md has the fields.
// Failures to read or write are thrown as std::system_error.
#pragma once

#include <cstdint>
#include <filesystem>
#include <functional>
#include <map>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "fs/member/descriptor.h"
#include "fs/repair/record.h"

namespace regenfs::repair {

std::string_view name_of(Result result);
std::string_view name_of(Method method);

// `bytes` with each byte that is not UTF-8 spelt as \xNN.
std::string as_utf8(std::string_view bytes);

// Without a newline.
std::string to_json(const Record& record);

struct LogEntry {
  Record record;
  std::string json;  // The line itself, which may have fields of a later release.
};

// A log may be far larger than memory, so it is read a line at a time.
struct LogVisitor {
  std::function<void(LogEntry)> entry;
  std::function<void(std::uint64_t line)> skipped;  // Torn, or not a record. From 1. May be empty.
};

// Oldest first, and ends with the last figures of a repair that was killed. A missing log is empty.
void visit_log(const std::filesystem::path& path, const LogVisitor& visitor);

// The sums over a log, or over some of its lines.
struct LogTotals {
  std::map<Result, std::uint64_t> lines_by_result;
  std::uint64_t lines = 0;
  Figures figures;

  void add(const Record& record);
};

LogTotals total_of_log(const std::filesystem::path& path);

// Logs one repair so that it gets its lines even if the process is killed.
//
// While the repair runs, a locked side file holds the log's size and the repair's figures so far.
// If that file is later found unlocked, and the log has not grown, the repair was killed. Its lines
// are then added to the log.
class LogWriter {
 public:
  // Adds to the log the lines that a killed repair left in the side file.
  explicit LogWriter(std::filesystem::path path);
  LogWriter(const LogWriter&) = delete;
  LogWriter& operator=(const LogWriter&) = delete;
  // Without finish(), the figures of the last update() stay in the side file.
  ~LogWriter() = default;

  void update(std::span<const Record> so_far);
  // Durable on return.
  void finish(std::span<const Record> records);

 private:
  std::filesystem::path path_;
  member::Descriptor side_;  // Empty if another repair that shares the log has it.
  std::size_t side_bytes_ = 0;
};

}  // namespace regenfs::repair
