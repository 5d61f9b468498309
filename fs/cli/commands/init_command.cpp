#include <fmt/core.h>

#include "fs/cli/commands/command.h"
#include "fs/cli/open/settings.h"
#include "fs/cli/report/plan_report.h"
#include "fs/cli/system/mount_table.h"
#include "fs/cli/ui/format.h"
#include "fs/store/store.h"
#include "fs/volume/volume.h"

namespace regenfs::cli {
namespace {

struct InitArguments {
  VolumeArguments volume;
  std::vector<std::string> members;
  std::optional<std::string> code;
  std::optional<int> tolerate;
  bool encrypt = false;
};

std::shared_ptr<const codec::Code> choose_code(const config::Config& config,
                                               const InitArguments& arguments) {
  const int n = static_cast<int>(config.members.size());
  std::shared_ptr<const codec::Code> code = config::make_code(config);
  if (code && ((arguments.code && !names_code(codec::Spec::parse(*arguments.code), *code)) ||
               (arguments.tolerate && *arguments.tolerate != code->n() - code->k()))) {
    throw config::ConfigError(
        config.path, config.code_line,
        fmt::format("the config says {}, but the command line asks for another code; give one only",
                    code->spec()));
  }
  if (!code) {
    code = arguments.code ? codec::Code::create(codec::Spec::parse(*arguments.code), n)
                          : codec::default_code(n, arguments.tolerate);
  }
  if (code->n() != n) {
    throw UsageError(
        fmt::format("{} needs {} members, but there are {}; leave n out, or change them",
                    code->spec(), code->n(), n));
  }
  return code;
}

void check_config_place(const std::string& path, const config::Config& config) {
  refuse_existing_config(path, "choose another name, or leave the members out to use it as it is");
  for (const std::string& location : locations_of(config)) {
    if (is_within(config::resolve_path(path), location)) {
      throw UsageError(
          fmt::format("the config would be inside the member {}; keep it elsewhere", location));
    }
  }
}

// Commits the empty tree, so that even a first mount that is read-only has a root.
void make_root(store::StoreOptions options, const std::optional<store::VolumeKey>& key) {
  options.on_event = nullptr;
  store::Store store(std::move(options));
  if (key) store.unlock(*key);
  volume::Volume(store, {.background = false}).close();
  store.close();
}

ExitCode run_init(const InitArguments& arguments, Terminal& terminal) {
  const VolumeArguments& volume = arguments.volume;
  const bool writes_config = !arguments.members.empty();
  if (std::error_code error; !writes_config && !std::filesystem::exists(volume.config, error)) {
    throw UsageError(fmt::format(
        "there is no config at {}; name the members after it to have it written", volume.config));
  }
  config::Config written =
      writes_config ? config_of_members(arguments.members) : config::load(volume.config);
  if (writes_config) check_config_place(volume.config, written);
  const std::shared_ptr<const codec::Code> code = choose_code(written, arguments);
  const config::Config config = with_overrides(written, volume);
  store::StoreOptions options = store_options(config, store::Access::kReadWrite);
  store::Store::check_create(options, *code);

  std::optional<store::VolumeKey> key;
  Bytes envelope;
  if (arguments.encrypt || !config.key_file.empty()) {
    terminal.use_key_files({}, config.key_file);
    key = store::VolumeKey::generate();
    envelope = key->wrap(terminal.secret(SecretKind::kNew).value().bytes());
  }

  // The config comes first, because it is the easier one to take back.
  if (writes_config) {
    written.code = codec::Spec::parse(code->spec());
    apply_remote_flags(volume, written);
    written = config::write_new(volume.config, written);
  }
  options.on_event = [&](const store::Event& event) { terminal.warn(event.message); };
  try {
    store::Store::create(options, code, envelope);
  } catch (const std::exception&) {
    std::error_code ignored;
    if (writes_config) std::filesystem::remove(written.path, ignored);
    throw;
  }
  make_root(options, key);

  terminal.print(fmt::format("Made {} volume on {} members.\n{}", key ? "an encrypted" : "a",
                             code->n(), describe_cost(*code)));
  if (key) terminal.print("Without the passphrase or key file, nothing can bring the data back.\n");
  terminal.print(fmt::format("Next: regenfs mount {} MOUNTPOINT\n", shell_word(volume.config)));
  return ExitCode::kDone;
}

void declare_init(Syntax& syntax, InitArguments& arguments) {
  declare_volume(syntax, arguments.volume);
  syntax
      .argument("MEMBER", &arguments.members,
                "An empty directory, or ssh://[user@]host[:port]/path. Without any, CONFIG is read")
      .required = false;
  declare_code_choice(syntax, arguments.code, arguments.tolerate);
  syntax.flag("--encrypt", arguments.encrypt, "Encrypt contents, names and attributes");
  declare_key_file(syntax, arguments.volume, "Encrypt with this key, not a passphrase");
}

}  // namespace

Command init_command() { return make_command("init", "Make a volume", declare_init, run_init); }

}  // namespace regenfs::cli
