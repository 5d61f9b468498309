#include "fs/cli/report/forecast_report.h"

#include <fmt/format.h>

#include <array>
#include <nlohmann/json.hpp>

#include "fs/cli/ui/format.h"

namespace regenfs::cli {
namespace {

struct WorkWords {
  const char* name;
  const char* would_be;
};

WorkWords words_for(repair::MemberForecast::Work work) {
  constexpr std::array<WorkWords, 5> kWords = {{{"rebuild", "rebuilt"},
                                                {"catch_up", "brought up to date"},
                                                {"copy", "copied there"},
                                                {"mend", "checked and mended"},
                                                {"spread", "rebuilt on the other members"}}};
  return kWords.at(static_cast<std::size_t>(work));
}

}  // namespace

std::string forecast_as_text(const repair::RepairForecast& forecast) {
  if (forecast.members.empty() && forecast.most_bytes == 0) return "Nothing to repair.\n";
  std::string text;
  for (const repair::MemberForecast& member : forecast.members) {
    text += fmt::format("Member {} ({}) {}.\n", member.member, printable(member.path),
                        member.obstacle.empty()
                            ? fmt::format("would be {}", words_for(member.work).would_be)
                            : "cannot be repaired: " + printable(member.obstacle));
  }
  return text + fmt::format("Up to {} would be checked or written. Nothing was changed.\n",
                            format_bytes(forecast.most_bytes));
}

std::string forecast_as_json(const repair::RepairForecast& forecast) {
  using Json = nlohmann::ordered_json;
  Json members = Json::array();
  for (const repair::MemberForecast& member : forecast.members) {
    members.push_back(
        {{"member", member.member},
         {"path", printable(member.path, KeptText::kUtf8)},
         {"work", words_for(member.work).name},
         {"obstacle",
          member.obstacle.empty() ? Json() : Json(printable(member.obstacle, KeptText::kUtf8))}});
  }
  return Json{{"dry_run", true}, {"most_bytes", forecast.most_bytes}, {"members", members}}.dump() +
         '\n';
}

}  // namespace regenfs::cli
