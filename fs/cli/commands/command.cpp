#include "fs/cli/commands/command.h"

namespace regenfs::cli {
namespace {

void declare_remote_options(Syntax& syntax, VolumeArguments& volume) {
  constexpr const char* kGroup = "Remote members";
  syntax.option("--rsh", "COMMAND", &volume.rsh, "Run this in place of ssh").group = kGroup;
  syntax.option("--remote-path", "PROGRAM", &volume.remote_path, "regenfs on the other hosts")
      .group = kGroup;
}

}  // namespace

void declare_volume(Syntax& syntax, VolumeArguments& volume) {
  syntax.argument("CONFIG", &volume.config, "The volume's config file, or its mount point");
  declare_remote_options(syntax, volume);
}

void declare_optional_volume(Syntax& syntax, VolumeArguments& volume) {
  syntax.argument("CONFIG", &volume.config, "Take the code of this volume").required = false;
  declare_remote_options(syntax, volume);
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

void declare_code_shape(Syntax& syntax, std::optional<int>& k, std::optional<int>& d,
                        std::optional<std::string>& blocks) {
  syntax.option("-k", "K", &k, "How many members hold all the data");
  syntax.option("-d", "D", &d, "How many members help in a repair (default all the others)");
  syntax.option("--blocks", "LIST", &blocks, "A design of your own, such as '1,2,4;2,3,5;...'");
}

}  // namespace regenfs::cli
