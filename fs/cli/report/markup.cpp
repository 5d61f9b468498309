#include "fs/cli/report/markup.h"

#include <fmt/format.h>

#include "fs/cli/ui/format.h"

namespace regenfs::cli {
namespace {

constexpr std::string_view kHead = R"(<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<style>
:root { color-scheme: light dark; --rule: #8884; --faint: #767d87; }
body { font: 15px/1.45 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 0 1rem; }
h1 { margin-bottom: 0; }
h3 { margin: 0; }
p { margin: .3rem 0; overflow-wrap: anywhere; }
.faint, thead th { color: var(--faint); font-weight: normal; }
.tiles { display: flex; flex-wrap: wrap; gap: 1rem; margin: 1.2rem 0; }
.tiles div, section { border: 1px solid var(--rule); border-radius: 8px; padding: .8rem 1rem; }
.tiles div { flex: 1 1 8rem; }
.tiles b { display: block; font-size: 1.5rem; }
section { margin: 1rem 0; break-inside: avoid; }
.columns { display: flex; flex-wrap: wrap; gap: 1rem 2.5rem; align-items: start; margin-top: .7rem; }
.columns table { flex: 1 1 22rem; width: auto; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .5rem; text-align: left; white-space: nowrap; font-weight: normal; }
thead th, .scroll td { border-bottom: 1px solid var(--rule); }
.number { text-align: right; }
.bars { width: 100%; min-width: 4rem; }
.bar { height: .5rem; margin: 1px 0; min-width: 1px; border-radius: 2px; print-color-adjust: exact; }
.bar:only-child { height: .9rem; }
i.bar { display: inline-block; width: .8rem; height: .6rem; margin-right: .3rem; }
.sent { background: #2673c9; }
.read { background: #e59a2f; }
.bound { background: #3c9d6b; }
.written { background: #9560c8; }
.stack { display: flex; }
.stack .bar { height: .9rem; min-width: 0; border-radius: 0; }
.whole { background: #8c939d; }
.failed, .interrupted { color: #d23f31; }
svg { max-width: 100%; height: auto; border-radius: 8px; }
</style>
)";

}  // namespace

std::string escape_markup(std::string_view raw) {
  std::string text;
  for (const char byte : printable(raw)) {
    const bool special = std::string_view("&<>\"'").find(byte) != std::string_view::npos;
    text += special ? fmt::format("&#{};", static_cast<int>(byte)) : std::string(1, byte);
  }
  return text;
}

// Always in quotes, since a spreadsheet may split at semicolons too.
std::string csv_text_cell(std::string_view raw) {
  const std::string text = printable(raw);
  if (text.empty()) return "";
  const std::size_t start = text.find_first_not_of(' ');
  const bool like_formula = start != std::string::npos && text.find_first_of("=+-@") == start;
  std::string cell = like_formula ? "\"'" : "\"";
  for (const char byte : text) cell.append(byte == '"' ? 2 : 1, byte);
  return cell + '"';
}

std::string html_page(std::string_view title, std::string_view heading, std::string_view body) {
  return fmt::format("{}<title>{}</title>\n</head>\n<body>\n<h1>{}</h1>\n{}</body>\n</html>\n",
                     kHead, escape_markup(title), heading, body);
}

std::string bytes_cell(std::uint64_t bytes) {
  return fmt::format(R"(<td class="number" title="{} bytes">{}</td>)", bytes, format_bytes(bytes));
}

std::string html_bar(std::string_view style, std::uint64_t bytes, std::uint64_t longest) {
  return fmt::format(R"(<div class="bar {}" style="width:{:.1f}%"></div>)", style,
                     100 * ratio(bytes, longest));
}

}  // namespace regenfs::cli
