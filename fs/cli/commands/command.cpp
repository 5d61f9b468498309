#include "fs/cli/commands/command.h"

namespace regenfs::cli {

void declare_volume(Syntax& syntax, VolumeArguments& volume) {
  constexpr const char* kGroup = "Remote members";
  syntax.argument("CONFIG", &volume.config, "The volume's config file");
  syntax.option("--rsh", "COMMAND", &volume.rsh, "Run this in place of ssh").group = kGroup;
  syntax.option("--remote-path", "PROGRAM", &volume.remote_path, "regenfs on the other hosts")
      .group = kGroup;
}

void declare_key_file(Syntax& syntax, VolumeArguments& volume, const std::string& purpose) {
  syntax.option("--key-file", "FILE", &volume.key_file, purpose);
}

void declare_code_choice(Syntax& syntax, std::optional<std::string>& code,
                         std::optional<int>& tolerate) {
  syntax.option("--code", "SPEC", &code, "The code, such as layered:k=7,d=8,r=3");
  syntax.option("--tolerate", "F", &tolerate, "Choose a code that survives the loss of F members")
      .excludes = {"--code"};
}

}  // namespace regenfs::cli
