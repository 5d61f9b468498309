#include <fmt/format.h>

#include <ctime>

#include "config/compression.h"
#include "config/text.h"
#include "config/values.h"
#include "fs/cli/commands/command.h"
#include "fs/cli/maintenance/width.h"
#include "fs/cli/open/new_places.h"
#include "fs/cli/open/settings.h"
#include "fs/cli/report/new_volume.h"
#include "fs/cli/system/mount_table.h"
#include "fs/cli/ui/format.h"
#include "fs/store/format/logbook.h"
#include "fs/store/interface/logbooks.h"
#include "fs/store/store.h"
#include "fs/volume/volume.h"

namespace regenfs::cli {
namespace {

struct InitArguments {
  VolumeArguments volume;
  std::vector<std::string> members;
  std::optional<std::string> code;
  std::optional<int> tolerate;
  std::optional<int> width;
  std::optional<int> spare;
  std::vector<std::string> domains;
  bool domain_per_host = false;
  bool encrypt = false;
  bool compress = false;
};

// What the command line adds to a config that exists.
config::Edit additions_to(const config::Config& config, const InitArguments& arguments) {
  config::Edit edit{.spare = arguments.spare};
  if (arguments.compress && !config.compression_level)
    edit.compression_level = config::kDefaultCompressionLevel;
  return edit;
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

// Puts in a config that is about to be written what --domains or --domain-per-host says.
void assign_domains(const InitArguments& arguments, config::Config& config) {
  if (!arguments.domains.empty() && arguments.domains.size() != config.members.size()) {
    throw UsageError(fmt::format(
        "--domains has {} for {}; give one for each member in order, with - for none",
        counted(arguments.domains.size(), "name"), counted(config.members.size(), "member")));
  }
  for (std::size_t i = 0; i < config.members.size(); ++i) {
    const config::MemberLocation& member = config.members[i];
    if (arguments.domain_per_host) {
      config.domains[member.text()] = member.remote() ? config::lower_case(member.host) : "local";
    } else if (!arguments.domains.empty() && arguments.domains[i] != "-") {
      config.domains[member.text()] = config::parse_domain(arguments.domains[i]);
    }
  }
}

// The config as it is, or as it would be written.
config::Config config_to_use(const InitArguments& arguments) {
  const std::string& path = arguments.volume.config;
  if (!arguments.members.empty()) {
    config::Config config = config_of_members(arguments.members);
    check_config_place(path, config);
    assign_domains(arguments, config);
    config.spare = arguments.spare;
    config.compression_level = additions_to(config, arguments).compression_level;
    return config;
  }
  if (std::error_code error; !std::filesystem::exists(path, error)) {
    throw UsageError(fmt::format(
        "there is no config at {}; name the members after it to have it written", path));
  }
  if (!arguments.domains.empty() || arguments.domain_per_host) {
    throw UsageError(fmt::format(
        "the members come from {}, so give their domains there, as {{path: ..., domain: ...}}",
        path));
  }
  config::Config config = config::load(path);
  if (arguments.spare && config.spare && config.spare != arguments.spare) {
    throw UsageError(fmt::format("{} says `spare: {}`, but --spare says {}; give one only", path,
                                 *config.spare, *arguments.spare));
  }
  if (arguments.compress && config.compression_level == 0) {
    throw UsageError(
        fmt::format("{} says `compression: off`, but --compress turns it on; give one only", path));
  }
  return arguments.spare || arguments.compress
             ? config::preview_edit(path, additions_to(config, arguments))
             : config;
}

// The width for a code that does not give its own. Spare room needs that many members beyond it.
int default_width(const config::Config& config, const InitArguments& arguments) {
  const int members = static_cast<int>(config.members.size());
  if (arguments.width) {
    check_width(*arguments.width, members);
    return *arguments.width;
  }
  const int width = members - config.spare.value_or(0);
  if (width < 2 && width < members) {
    throw UsageError(fmt::format("{} cannot keep {} spare, because the data needs at least 2",
                                 counted(members, "member"), *config.spare));
  }
  const std::optional<codec::Spec> spec =
      arguments.code ? codec::Spec::parse(*arguments.code) : config.code;
  if (width > codec::kMaxNodes && !(spec && spec->keys.contains("n"))) {
    throw UsageError(fmt::format(
        "a code has 2 to {} members, and there are {}; give --width, such as --width 9, "
        "to make a pool of them",
        codec::kMaxNodes, members));
  }
  return width;
}

std::shared_ptr<const codec::Code> choose_code(const config::Config& config,
                                               const InitArguments& arguments) {
  const int members = static_cast<int>(config.members.size());
  const int n = default_width(config, arguments);
  std::shared_ptr<const codec::Code> code = config::make_code(config, n);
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
  check_code_width(*code, arguments.width, members);
  if (config.spare > members - code->n()) {
    throw UsageError(
        fmt::format("{} members at the width {} can keep at most {} spare, not {}; lower the width "
                    "or the spare",
                    members, code->n(), members - code->n(), *config.spare));
  }
  return code;
}

// Commits the empty tree, so that even a first mount that is read-only has a root.
NewVolume make_root(store::StoreOptions options, const std::optional<store::VolumeKey>& key) {
  options.on_event = nullptr;
  store::Store store(std::move(options));
  if (key) store.unlock(*key);
  volume::Volume files(store, {.background = false});
  NewVolume made{store.status(store::Look::kAsOpened), files.statfs().total_bytes};
  files.close();
  store::Logbook book{.revision = 1, .scrub_counts_from = std::time(nullptr)};
  book.add({book.scrub_counts_from, "init", 0,
            fmt::format("{} on {}", made.status.code->spec(),
                        counted(made.status.members.size(), "member"))});
  store::Logbooks(store).write(book);
  store.close();
  return made;
}

ExitCode run_init(const InitArguments& arguments, Terminal& terminal) {
  const VolumeArguments& volume = arguments.volume;
  const bool writes_config = !arguments.members.empty();
  config::Config written = config_to_use(arguments);
  const std::shared_ptr<const codec::Code> code = choose_code(written, arguments);
  const config::Config config = with_overrides(written, volume);
  store::StoreOptions options = store_options(config, store::Access::kReadWrite);
  const bool pool = code->n() < std::ssize(config.members);
  (pool ? store::Store::check_create_pool : store::Store::check_create)(options, *code);
  const NewPlaces places(options.locations);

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
  } else if (arguments.spare || arguments.compress) {
    config::edit(written.path, additions_to(config::load(written.path), arguments));
  }
  options.on_event = [&](const store::Event& event) { terminal.warn(event.text()); };
  try {
    (pool ? store::Store::create_pool : store::Store::create)(options, code, envelope);
  } catch (const store::StoreError& error) {
    // The other kinds mean that another process was quicker.
    if (error.kind() == store::StoreError::Kind::kUnavailable) places.take_back();
    std::error_code ignored;
    if (writes_config) std::filesystem::remove(written.path, ignored);
    throw;
  }
  describe_new_volume(make_root(options, key), config, options, terminal);
  if (key) terminal.print("Without the passphrase or key file, nothing can bring the data back.\n");
  // The config stays free of the key's place, which may be a stick that is plugged in to mount.
  terminal.print(
      fmt::format("Next: regenfs mount {} MOUNTPOINT{}\n", shell_word(volume.config),
                  volume.key_file.empty() ? "" : " --key-file " + shell_word(volume.key_file)));
  return ExitCode::kDone;
}

void declare_init(Syntax& syntax, InitArguments& arguments) {
  declare_volume(syntax, arguments.volume);
  syntax
      .argument("MEMBER", &arguments.members,
                "An empty directory, ssh://[user@]host[:port]/path or s3://bucket/prefix. Without "
                "any, CONFIG is read")
      .required = false;
  declare_code_choice(syntax, arguments.code, arguments.tolerate);
  syntax.option("--width", "n", &arguments.width,
                "Put each segment on n of the members, which makes a pool");
  syntax.option("--spare", "S", &arguments.spare,
                "Keep room to rebuild S members onto the others; a pool's default is 1");
  syntax
      .option("--domains", "NAME,NAME,...", &arguments.domains,
              "Each member's failure domain, in order; - for none")
      .split_at_commas = true;
  syntax.flag("--domain-per-host", arguments.domain_per_host, "Make each host a failure domain")
      .excludes = {"--domains"};
  syntax.flag("--compress", arguments.compress, "Compress the files' contents with zstd");
  syntax.flag("--encrypt", arguments.encrypt, "Encrypt contents, names and attributes");
  declare_key_file(syntax, arguments.volume, "Encrypt with this key, not a passphrase");
}

}  // namespace

Command init_command() { return make_command("init", "Make a volume", declare_init, run_init); }

}  // namespace regenfs::cli
