// Reads the kinds of values that config keys take. Every error is a ConfigError that names the file
// and the line.
#pragma once

#include <regenfs/codec.h>

#include <filesystem>
#include <functional>
#include <map>
#include <span>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "config/config_error.h"
#include "config/yaml_tree.h"

namespace regenfs::config {

// The name that a key stands for, whatever its letter case and with '_' for '-' or a space.
std::string key_name(const YamlNode& key);

// A node as an error message shows it.
std::string describe(const YamlNode& node);

// One 'key: value' of a map.
struct KeyAndValue {
  std::string name;  // As key_name() gives it.
  const YamlNode& key;
  const YamlNode& value;
};
using KeysByName = std::map<std::string, KeyAndValue, std::less<>>;

// In these functions, `what` names the value in an error.
class ValueReader {
 public:
  // Says what to do about a known key that stands in the wrong map; empty for any other name.
  using MisplacedKeyAdvice = std::string_view (*)(std::string_view name);

  // `file` is the config's real path. Relative paths start at its folder.
  ValueReader(std::filesystem::path file, MisplacedKeyAdvice misplaced_key_advice)
      : file_(std::move(file)), misplaced_key_advice_(misplaced_key_advice) {}

  const std::filesystem::path& file() const { return file_; }

  [[noreturn]] void fail(const YamlNode& node, const std::string& message) const;

  // Gives the errors of `parse` the file and line of `node`.
  template <typename Parse>
  auto at(const YamlNode& node, const Parse& parse) const {
    try {
      return parse();
    } catch (const ConfigError& error) {
      fail(node, error.what());
    } catch (const codec::CodeError& error) {
      fail(node, error.what());
    }
  }

  // Refuses a key that is repeated or not `known`. A key without a value counts as not given.
  KeysByName entries_of(const YamlNode& map, std::span<const std::string_view> known) const;

  const std::string& text(const YamlNode& node, std::string_view what,
                          std::string_view example) const;
  // A path as it is written, checked for likely typos.
  const std::string& path_text(const YamlNode& node, std::string_view what) const;
  // A path on this machine, made absolute.
  std::filesystem::path local_path(const YamlNode& node, std::string_view what) const;
  int whole_number(const YamlNode& node, std::string_view what) const;
  // A program and its arguments, from a list or from one line.
  std::vector<std::string> command(const YamlNode& node, std::string_view what) const;

 private:
  [[noreturn]] void refuse_key(const YamlNode& key, std::span<const std::string_view> known) const;

  std::filesystem::path file_;
  MisplacedKeyAdvice misplaced_key_advice_;
};

}  // namespace regenfs::config
