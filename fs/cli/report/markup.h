// Foreign text made safe for HTML, SVG and CSV, and the frame that all HTML reports share.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

namespace regenfs::cli {

// For HTML and SVG, between tags or in an attribute.
std::string escape_markup(std::string_view raw);
// A CSV cell that a spreadsheet takes for text, never for a formula.
std::string csv_text_cell(std::string_view raw);

// A page that needs no other file and runs no script. `heading` and `body` are markup.
std::string html_page(std::string_view title, std::string_view heading, std::string_view body);
// A table cell with the exact count as its tooltip.
std::string bytes_cell(std::uint64_t bytes);
// A bar as long as `bytes` is of `longest`. `style` is one of the page's colours, such as "sent".
std::string html_bar(std::string_view style, std::uint64_t bytes, std::uint64_t longest);

}  // namespace regenfs::cli
