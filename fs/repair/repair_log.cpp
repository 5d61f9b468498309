#include "fs/repair/repair_log.h"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <cstring>
#include <ctime>
#include <nlohmann/json.hpp>
#include <optional>
#include <system_error>

#include "config/text.h"
#include "fs/store/format/basics.h"
#include "fs/util/text.h"

namespace regenfs::repair {
namespace {

namespace fs = std::filesystem;
using Json = nlohmann::ordered_json;
// An ordered object copies all its fields each time that it grows, which slows a long log down.
using ParsedJson = nlohmann::json;
using member::Descriptor;

constexpr std::array<std::string_view, 3> kResults = {"ok", "interrupted", "failed"};
constexpr std::array<std::string_view, 4> kMethods = {"regenerate", "decode", "mixed", "copy"};
constexpr std::size_t kMaxLineBytes = std::size_t{1} << 20;
constexpr std::size_t kReadBytes = std::size_t{256} << 10;
// Bounds the memory that parsing one line takes.
constexpr int kMaxBrackets = 20'000;

void put_figures(const Figures& figures, Json& object) {
  object["frames"] = figures.frames;
  object["rebuilt_bytes"] = figures.rebuilt_bytes;
  object["transferred_bytes"] = figures.transferred_bytes;
  object["disk_read_bytes"] = figures.disk_read_bytes;
  object["full_decode_bytes"] = figures.full_decode_bytes;
}

std::uint64_t count_in(const ParsedJson& object, const char* key) {
  const auto found = object.find(key);
  if (found == object.end()) return 0;
  if (!found->is_number_unsigned()) throw std::invalid_argument(key);
  return found->get<std::uint64_t>();
}

// Copying a list would recurse as deep as it is nested.
const ParsedJson& list_in(const ParsedJson& object, const char* key) {
  static const ParsedJson kNone;
  const auto found = object.find(key);
  return found == object.end() ? kNone : *found;
}

Figures figures_in(const ParsedJson& object) {
  return {object.at("code"),
          count_in(object, "frames"),
          count_in(object, "rebuilt_bytes"),
          count_in(object, "transferred_bytes"),
          count_in(object, "disk_read_bytes"),
          count_in(object, "full_decode_bytes")};
}

template <typename Enum>
Enum named(std::span<const std::string_view> names, const std::string& name) {
  const auto found = std::ranges::find(names, name);
  if (found == names.end()) throw std::invalid_argument(name);
  return static_cast<Enum>(found - names.begin());
}

std::int64_t parse_time(const std::string& text) {
  std::tm parts{};
  const char* rest = strptime(text.c_str(), "%Y-%m-%dT%H:%M:%S", &parts);
  if (rest == nullptr) throw std::invalid_argument(text);
  const std::int64_t local = timegm(&parts);
  std::tm zone{};
  if (strptime(rest + std::strspn(rest, ".0123456789"), "%z", &zone) == nullptr) {
    throw std::invalid_argument(text);
  }
  return local - zone.tm_gmtoff;
}

std::optional<Record> parse_record(std::string_view line) {
  const auto opens = [](char byte) { return byte == '[' || byte == '{'; };
  if (std::count_if(line.begin(), line.end(), opens) > kMaxBrackets) return std::nullopt;
  try {
    const ParsedJson object = ParsedJson::parse(line);
    Record record;
    record.time = parse_time(object.at("time"));
    record.seconds = object.at("seconds");
    record.member = static_cast<int>(count_in(object, "member"));
    record.path = object.at("path");
    record.result = named<Result>(kResults, object.at("result"));
    record.error = object.value("error", "");
    record.method = named<Method>(kMethods, object.at("method"));
    record.reason = object.value("reason", "");
    record.total = figures_in(object);
    record.lost_frames = count_in(object, "lost_frames");
    record.small_frames = count_in(object, "small_frames");
    record.small_frame_bytes = count_in(object, "small_frame_bytes");
    record.shared_bytes = count_in(object, "shared_bytes");
    for (const ParsedJson& other : list_in(object, "shared_with")) {
      record.shared_with.insert(other.get<int>());
    }
    for (const ParsedJson& code : list_in(object, "codes")) {
      record.per_code.push_back(figures_in(code));
    }
    for (const ParsedJson& helper : object.at("helpers")) {
      record.helpers.push_back({static_cast<int>(count_in(helper, "member")),
                                count_in(helper, "symbols"), count_in(helper, "transferred_bytes"),
                                count_in(helper, "disk_read_bytes"),
                                count_in(helper, "damaged_frames"), count_in(helper, "requests")});
    }
    for (const ParsedJson& target : list_in(object, "targets")) {
      record.targets.push_back(
          {static_cast<int>(count_in(target, "member")), count_in(target, "rebuilt_bytes")});
    }
    return record;
  } catch (const ParsedJson::exception&) {
    return std::nullopt;
  } catch (const std::invalid_argument&) {
    return std::nullopt;
  }
}

// Cuts text that arrives in pieces into lines, and tells the visitor of each.
class LineSplitter {
 public:
  explicit LineSplitter(const LogVisitor& visitor) : visitor_(visitor) {}

  void add(std::string_view text) {
    while (true) {
      const std::size_t end = text.find('\n');
      // One byte past the limit is enough to refuse the line.
      line_.append(text.substr(0, std::min(end, kMaxLineBytes + 1 - line_.size())));
      if (end == std::string_view::npos) return;
      end_line();
      text.remove_prefix(end + 1);
    }
  }

  void end_line() {
    ++number_;
    const std::string_view text = config::trim(line_);
    std::optional<Record> record;
    if (!text.empty() && line_.size() <= kMaxLineBytes) record = parse_record(text);
    if (record) {
      visitor_.entry({std::move(*record), std::string(text)});
    } else if (!text.empty() && visitor_.skipped) {
      visitor_.skipped(number_);
    }
    line_.clear();
  }

 private:
  const LogVisitor& visitor_;
  std::string line_;
  std::uint64_t number_ = 0;
};

std::string lines_of(std::span<const Record> records) {
  std::string lines;
  for (const Record& record : records) lines += to_json(record) + '\n';
  return lines;
}

[[noreturn]] void fail(const char* action, const fs::path& path) {
  throw std::system_error(errno, std::generic_category(),
                          fmt::format("cannot {} the repair log {}", action, path.string()));
}

fs::path side_path(fs::path path) { return path += ".running"; }

std::uint64_t size_of(const fs::path& path) {
  struct stat status {};
  return stat(path.c_str(), &status) == 0 ? status.st_size : 0;
}

std::string read_all(const Descriptor& file, const fs::path& path) {
  std::string text(size_of(path), '\0');
  std::size_t have = 0;
  while (const ssize_t got = read(file.get(), text.data() + have, text.size() - have)) {
    if (got < 0) fail("read", path);
    have += got;
  }
  text.resize(have);
  return text;
}

void append(const fs::path& path, std::string lines) {
  if (lines.empty()) return;
  const Descriptor file(open(path.c_str(), O_RDWR | O_APPEND | O_CREAT | O_CLOEXEC, 0644));
  if (!file) fail("write", path);
  const off_t size = lseek(file.get(), 0, SEEK_END);
  char last = '\n';
  // A torn line must not swallow the next.
  if (size > 0 && pread(file.get(), &last, 1, size - 1) == 1 && last != '\n') lines.insert(0, "\n");
  for (std::string_view rest = lines; !rest.empty();) {
    const ssize_t put = write(file.get(), rest.data(), rest.size());
    if (put < 0) fail("write", path);
    rest.remove_prefix(put);
  }
  if (fsync(file.get()) != 0 && errno != EINVAL) fail("write", path);
}

std::vector<LogEntry> owed(const std::string& side, const fs::path& log) {
  std::uint64_t log_bytes = 0;
  const auto [rest, error] = std::from_chars(side.data(), side.data() + side.size(), log_bytes);
  std::vector<LogEntry> entries;
  if (error != std::errc() || size_of(log) > log_bytes) return entries;
  const LogVisitor keep{[&](LogEntry entry) { entries.push_back(std::move(entry)); }};
  LineSplitter lines(keep);
  lines.add(rest);
  lines.end_line();
  return entries;
}

}  // namespace

std::string_view name_of(Result result) { return kResults.at(static_cast<int>(result)); }
std::string_view name_of(Method method) { return kMethods.at(static_cast<int>(method)); }

std::string as_utf8(std::string_view bytes) { return printable(bytes, KeptText::kUtf8); }

std::string to_json(const Record& record) {
  Json object;
  object["time"] = store::format_time(record.time);
  object["seconds"] = std::round(record.seconds * 1e6) / 1e6;
  object["member"] = record.member;
  object["path"] = as_utf8(record.path);
  object["code"] = as_utf8(record.total.code);
  object["result"] = name_of(record.result);
  if (!record.error.empty()) object["error"] = as_utf8(record.error);
  object["method"] = name_of(record.method);
  if (record.method == Method::kDecode || record.method == Method::kMixed)
    object["reason"] = as_utf8(record.reason);
  put_figures(record.total, object);
  object["lost_frames"] = record.lost_frames;
  if (record.small_frames > 0) {
    object["small_frames"] = record.small_frames;
    object["small_frame_bytes"] = record.small_frame_bytes;
  }
  if (!record.shared_with.empty()) {
    object["shared_with"] = record.shared_with;
    object["shared_bytes"] = record.shared_bytes;
  }
  Json& helpers = object["helpers"] = Json::array();
  for (const HelperTraffic& helper : record.helpers) {
    Json& entry = helpers.emplace_back();
    entry["member"] = helper.member;
    entry["symbols"] = helper.symbols;
    entry["transferred_bytes"] = helper.transferred_bytes;
    entry["disk_read_bytes"] = helper.disk_read_bytes;
    entry["damaged_frames"] = helper.damaged_frames;
    entry["requests"] = helper.requests;
  }
  for (const TargetTraffic& target : record.targets) {
    Json& entry = object["targets"].emplace_back();
    entry["member"] = target.member;
    entry["rebuilt_bytes"] = target.rebuilt_bytes;
  }
  Json& codes = object["codes"] = Json::array();
  for (const Figures& figures : record.per_code) {
    Json& entry = codes.emplace_back();
    entry["code"] = as_utf8(figures.code);
    put_figures(figures, entry);
  }
  return object.dump(-1, ' ', false, Json::error_handler_t::replace);
}

void visit_log(const fs::path& path, const LogVisitor& visitor) {
  const Descriptor log(open(path.c_str(), O_RDONLY | O_NONBLOCK | O_CLOEXEC));
  if (!log && errno != ENOENT) fail("read", path);
  LineSplitter lines(visitor);
  std::string piece(kReadBytes, '\0');
  for (std::uint64_t left = log ? size_of(path) : 0; left > 0;) {
    const ssize_t got = read(log.get(), piece.data(), std::min<std::uint64_t>(left, piece.size()));
    if (got < 0) fail("read", path);
    if (got == 0) break;
    lines.add(std::string_view(piece).substr(0, got));
    left -= got;
  }
  lines.end_line();
  std::vector<LogEntry> of_killed_repair;
  // The lock is released before the visitor runs, because a repair that starts waits only briefly.
  if (const Descriptor side(open(side_path(path).c_str(), O_RDONLY | O_NONBLOCK | O_CLOEXEC));
      side && flock(side.get(), LOCK_SH | LOCK_NB) == 0) {
    of_killed_repair = owed(read_all(side, side_path(path)), path);
  }
  for (LogEntry& entry : of_killed_repair) visitor.entry(std::move(entry));
}

void LogTotals::add(const Record& record) {
  ++lines_by_result[record.result];
  ++lines;
  figures.add(record.total);
}

LogTotals total_of_log(const fs::path& path) {
  LogTotals totals;
  visit_log(path, {[&](const LogEntry& entry) { totals.add(entry.record); }});
  return totals;
}

LogWriter::LogWriter(fs::path path) : path_(std::move(path)) {
  Descriptor side(open(side_path(path_).c_str(), O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0644));
  // The log itself may still be writable.
  if (!side) return;
  // A reader holds the lock for a moment only.
  for (int tries = 0; flock(side.get(), LOCK_EX | LOCK_NB) != 0; ++tries) {
    if (tries == 20) return;
    usleep(10'000);
  }
  const std::string left = read_all(side, side_path(path_));
  std::string lines;
  for (const LogEntry& entry : owed(left, path_)) lines += entry.json + '\n';
  append(path_, lines);
  side_ = std::move(side);
  side_bytes_ = left.size();
}

void LogWriter::update(std::span<const Record> so_far) {
  if (!side_) return;
  // One write that covers the last, so that no kill comes between two halves.
  std::string text = fmt::format("{}\n{}", size_of(path_), lines_of(so_far));
  side_bytes_ = std::max(side_bytes_, text.size());
  text.resize(side_bytes_, '\n');
  if (pwrite(side_.get(), text.data(), text.size(), 0) < 0) fail("write", side_path(path_));
}

void LogWriter::finish(std::span<const Record> records) {
  append(path_, lines_of(records));
  if (side_) unlink(side_path(path_).c_str());
  side_ = Descriptor();
}

}  // namespace regenfs::repair
