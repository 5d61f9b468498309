#include "fs/cli/commands/command.h"
#include "fs/member/serve.h"

namespace regenfs::cli {
namespace {

ExitCode run_serve(const member::ServeOptions& options, Terminal& /*terminal*/) {
  return static_cast<ExitCode>(member::serve(options));
}

void declare_serve(Syntax& syntax, member::ServeOptions& options) {
  syntax.option("--restrict-to-path", "DIR", &options.restrict_to_paths,
                "Allow only this directory and those below it; may be repeated");
}

}  // namespace

Command serve_command() {
  return make_command("serve", "Serve a member to another host; ssh runs this", declare_serve,
                      run_serve, StopSignals::kLeftAlone);
}

}  // namespace regenfs::cli
