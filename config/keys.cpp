#include "config/keys.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <optional>

#include "config/cache_key.h"
#include "config/code_reader.h"
#include "config/compression.h"
#include "config/member_reader.h"
#include "config/snapshots_key.h"
#include "config/text.h"
#include "config/values.h"
#include "config/writer.h"

namespace regenfs::config {
namespace {

constexpr double kDaySeconds = 24 * 60 * 60;

std::string write_members(const Config& config) {
  std::string yaml;
  for (const MemberLocation& member : config.members) {
    yaml += "\n  - " + yaml_member(member, config.domain_of(member.text()));
  }
  return yaml;
}

void read_code(const ValueReader& in, const KeyAndValue& given, Config& config) {
  config.code = read_spec(in, given.value);
  config.code_line = given.key.line;
}

std::string write_code(const Config& config) {
  if (!config.code) return {};
  std::string yaml = "  # Change it with 'regenfs reshape', not here.";
  for (const auto& [key, value] : yaml_code_entries(*config.code)) {
    yaml += fmt::format("\n  {}: {}", key, value);
  }
  return yaml;
}

void read_min_write_members(const ValueReader& in, const KeyAndValue& given, Config& config) {
  const int number = in.whole_number(given.value, given.name);
  if (number < 1 || number > std::ssize(config.members)) {
    in.fail(given.value, fmt::format("{} is {}, with {} members; change it or remove it",
                                     given.name, number, config.members.size()));
  }
  config.min_write_members = number;
}

std::string write_min_write_members(const Config& config) {
  return config.min_write_members ? fmt::format(" {}", *config.min_write_members) : "";
}

void read_member_timeout(const ValueReader& in, const KeyAndValue& given, Config& config) {
  const std::string& time = in.text(given.value, given.name, "30s");
  config.member_timeout_seconds = in.at(given.value, [&] { return parse_seconds(time); });
  if (config.member_timeout_seconds < 0.001) {
    in.fail(given.value, given.name + " must be at least 1ms; write it like 30s");
  }
}

std::string write_member_timeout(const Config& config) {
  if (config.member_timeout_seconds == Config::kDefaultMemberTimeoutSeconds) return {};
  return fmt::format(" {}s", config.member_timeout_seconds);
}

bool is_one_of(std::string_view text, std::initializer_list<std::string_view> words) {
  return std::ranges::count(words, lower_case(trim(text))) > 0;
}

bool means_off(std::string_view text) {
  return is_one_of(text, {"never", "none", "no", "off", "false", "disabled"});
}

void read_spare(const ValueReader& in, const KeyAndValue& given, Config& config) {
  const bool none =
      is_one_of(in.text(given.value, given.name, "1"), {"none", "no", "off", "false"});
  config.spare = none ? 0 : in.whole_number(given.value, given.name);
  if (*config.spare >= std::ssize(config.members)) {
    in.fail(given.value, fmt::format("spare is {}, with {} members; it counts members, so lower it",
                                     *config.spare, config.members.size()));
  }
}

std::string write_spare(const Config& config) {
  return config.spare ? fmt::format(" {}", *config.spare) : "";
}

void read_auto_repair(const ValueReader& in, const KeyAndValue& given, Config& config) {
  const std::string& time = in.text(given.value, given.name, "30min");
  if (means_off(time)) return;
  // 0 means "off" to some and "at once" to others.
  if (is_one_of(time, {"0", "yes", "on", "true", "enabled", "always"})) {
    in.fail(given.value, fmt::format("auto_repair is how long to wait for a missing member, and {} "
                                     "does not say; write it like 30min, 0s or never",
                                     describe(given.value)));
  }
  config.auto_repair_seconds = in.at(given.value, [&] { return parse_seconds(time); });
}

std::string write_auto_repair(const Config& config) {
  return config.auto_repair_seconds ? fmt::format(" {}s", *config.auto_repair_seconds) : "";
}

void read_drop_slow_after(const ValueReader& in, const KeyAndValue& given, Config& config) {
  const std::string& time = in.text(given.value, given.name, "10min");
  if (means_off(time)) return;
  config.drop_slow_seconds = in.at(given.value, [&] { return parse_seconds(time); });
  if (*config.drop_slow_seconds < 1) {
    in.fail(given.value, given.name + " must be at least 1s; write it like 10min, or never");
  }
}

std::string write_drop_slow_after(const Config& config) {
  return config.drop_slow_seconds ? fmt::format(" {}s", *config.drop_slow_seconds) : "";
}

void read_compression(const ValueReader& in, const KeyAndValue& given, Config& config) {
  config.compression_level = parse_compression(in.text(given.value, given.name, "zstd"));
  if (config.compression_level) return;
  in.fail(given.value,
          fmt::format("compression is {}; write off, zstd, or zstd:LEVEL with a level from 1 to {}",
                      describe(given.value), kMaxCompressionLevel));
}

std::string write_compression(const Config& config) {
  return config.compression_level ? " " + compression_name(*config.compression_level) : "";
}

// In "1m" or "3M", which elsewhere are minutes, a scrub's period may well mean months.
bool has_unit_m(const std::string& time) {
  for (std::size_t at = 0; (at = time.find('m', at)) != std::string::npos; ++at) {
    const auto is_letter = [&](std::size_t place) {
      return place < time.size() && time[place] >= 'a' && time[place] <= 'z';
    };
    if (!is_letter(at + 1) && (at == 0 || !is_letter(at - 1))) return true;
  }
  return false;
}

// In days. Empty for text that does not speak of the calendar.
std::optional<int> days_of_period(const std::string& time) {
  constexpr int kMonthDays = 30;
  constexpr int kYearMonths = 12;
  if (time == "daily") return 1;
  if (time == "weekly") return 7;
  if (time == "monthly") return kMonthDays;
  if (is_one_of(time, {"yearly", "1y", "1 y", "1year", "1 year"})) return kYearMonths * kMonthDays;
  for (const std::string_view unit : {"month", "months", "mo"}) {
    if (!time.ends_with(unit)) continue;
    const std::optional<int> months =
        parse_count(trim(std::string_view(time).substr(0, time.size() - unit.size())));
    if (months && *months <= kYearMonths) return *months * kMonthDays;
  }
  return std::nullopt;
}

void read_scrub_every(const ValueReader& in, const KeyAndValue& given, Config& config) {
  const std::string time = lower_case(trim(in.text(given.value, given.name, "30d")));
  if (means_off(time)) return;
  const auto refuse = [&](std::string_view fault) {
    in.fail(given.value, fmt::format("{} is {}, which {}; write it like 30d, 2 months or never",
                                     given.name, describe(given.value), fault));
  };
  // Whoever writes 30 means days, and would get a scrub without end.
  if (time.find_first_not_of("0123456789.") == std::string::npos) refuse("needs a unit");
  if (has_unit_m(time)) refuse("could be minutes or months");
  try {
    const std::optional<int> days = days_of_period(time);
    config.scrub_every_seconds = days ? *days * kDaySeconds : parse_seconds(time);
  } catch (const ConfigError&) {
    refuse("is no length of time of up to a year");
  }
  if (*config.scrub_every_seconds < 1) refuse("must be at least 1s");
}

std::string write_scrub_every(const Config& config) {
  if (!config.scrub_every_seconds) return {};
  const double seconds = *config.scrub_every_seconds;
  return std::fmod(seconds, kDaySeconds) == 0 ? fmt::format(" {}d", seconds / kDaySeconds)
                                              : fmt::format(" {}s", seconds);
}

void read_status_group(const ValueReader& in, const KeyAndValue& given, Config& config) {
  config.status_group = trim(in.text(given.value, given.name, "nagios"));
  if (given.value.plain && means_off(config.status_group)) {
    config.status_group.clear();
  }
  if (config.status_group.find_first_of(std::string_view(",:\n\0", 4)) != std::string::npos) {
    in.fail(given.value, given.name + " takes one group; write it like nagios");
  }
}

std::string write_status_group(const Config& config) {
  if (means_off(config.status_group)) {
    return fmt::format(" \"{}\"", config.status_group);
  }
  return config.status_group.empty() ? "" : " " + yaml_scalar(config.status_group);
}

// The functions below serve any key of their kind. `field` is where Config keeps its value.

template <auto field>
void read_local_path(const ValueReader& in, const KeyAndValue& given, Config& config) {
  config.*field = in.local_path(given.value, given.name);
}

template <auto field>
void read_remote_path(const ValueReader& in, const KeyAndValue& given, Config& config) {
  config.*field = in.path_text(given.value, given.name);
}

template <auto field>
std::string write_path(const Config& config) {
  const std::string path = config.*field;
  return path.empty() ? "" : " " + yaml_scalar(path);
}

template <auto field>
void read_command(const ValueReader& in, const KeyAndValue& given, Config& config) {
  config.*field = in.command(given.value, given.name);
}

template <auto field>
std::string write_command(const Config& config) {
  return (config.*field).empty() ? "" : " " + yaml_words(config.*field);
}

constexpr std::array kConfigKeys = {
    ConfigKey{"members", read_members, write_members},
    ConfigKey{"code", read_code, write_code},
    ConfigKey{"compression", read_compression, write_compression},
    ConfigKey{"spare", read_spare, write_spare},
    ConfigKey{"auto_repair", read_auto_repair, write_auto_repair},
    ConfigKey{"scrub_every", read_scrub_every, write_scrub_every},
    ConfigKey{"status_group", read_status_group, write_status_group},
    ConfigKey{"repair_log", read_local_path<&Config::repair_log>, write_path<&Config::repair_log>},
    ConfigKey{"min_write_members", read_min_write_members, write_min_write_members},
    ConfigKey{"member_timeout", read_member_timeout, write_member_timeout},
    ConfigKey{"drop_slow_after", read_drop_slow_after, write_drop_slow_after},
    ConfigKey{"cache", read_cache, write_cache},
    ConfigKey{"snapshots", read_snapshots, write_snapshots},
    ConfigKey{"rsh", read_command<&Config::rsh>, write_command<&Config::rsh>},
    ConfigKey{"remote_path", read_remote_path<&Config::remote_path>,
              write_path<&Config::remote_path>},
    ConfigKey{"on_event", read_command<&Config::on_event>, write_command<&Config::on_event>},
    ConfigKey{"key_file", read_local_path<&Config::key_file>, write_path<&Config::key_file>},
};

}  // namespace

std::span<const ConfigKey> config_keys() { return kConfigKeys; }

std::vector<std::string_view> config_key_names() {
  std::vector<std::string_view> names;
  for (const ConfigKey& key : kConfigKeys) names.push_back(key.name);
  return names;
}

std::string yaml_document(const Config& config) {
  std::string text =
      "# A regenfs volume; regenfs(5) has the keys. If this file is lost, 'regenfs import'\n"
      "# writes it again from the members.\n";
  for (const ConfigKey& key : kConfigKeys) {
    const std::string yaml = key.write(config);
    if (!yaml.empty()) text += fmt::format("{}:{}\n", key.name, yaml);
  }
  return text;
}

}  // namespace regenfs::config
