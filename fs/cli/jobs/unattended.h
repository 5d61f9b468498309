#pragma once

#include <atomic>
#include <functional>
#include <optional>
#include <string_view>
#include <utility>

#include "fs/cli/ui/console.h"

namespace regenfs::cli {

// The console of a job that nobody watches.
class Unattended final : public Console {
 public:
  Unattended(Console& journal, const std::atomic<bool>& stopping,
             std::function<bool()> gives_way = {})
      : journal_(journal), stopping_(stopping), gives_way_(std::move(gives_way)) {}

  void print(std::string_view /*text*/) override {}
  void tell(Severity severity, std::string_view message) override {
    journal_.tell(severity, message);
  }
  void show(const Meter& /*meter*/) override {}
  bool cancelled() override { return stopping_ || (gives_way_ && gives_way_()); }
  std::optional<Secret> secret(SecretKind /*kind*/) override { return std::nullopt; }

 private:
  Console& journal_;
  const std::atomic<bool>& stopping_;
  std::function<bool()> gives_way_;
};

}  // namespace regenfs::cli
