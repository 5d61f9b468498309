#include "fs/cli/report/svg_canvas.h"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>

#include "fs/cli/report/markup.h"

namespace regenfs::cli {
namespace {

std::string end_of_shape(std::string_view name, std::string_view tooltip) {
  if (tooltip.empty()) return "/>\n";
  return fmt::format("><title>{}</title></{}>\n", escape_markup(tooltip), name);
}

}  // namespace

void SvgCanvas::text(Point at, std::string_view words, std::string_view style) {
  body_ += fmt::format("<text x=\"{:.1f}\" y=\"{:.1f}\" {}>{}</text>\n", at.x, at.y, style,
                       escape_markup(words));
}

void SvgCanvas::upright_text(Point at, std::string_view words, std::string_view style) {
  text({-at.y, at.x}, words, fmt::format("{} {} transform=\"rotate(-90)\"", kCentred, style));
}

void SvgCanvas::line(const std::vector<Point>& points, std::string_view style) {
  std::string list;
  for (const Point& point : points) list += fmt::format("{:.1f},{:.1f} ", point.x, point.y);
  body_ += fmt::format("<polyline points=\"{}\" fill=\"none\" {}/>\n", list, style);
}

void SvgCanvas::rectangle(const Box& box, std::string_view style, std::string_view tooltip) {
  body_ += fmt::format(R"(<rect x="{:.2f}" y="{:.2f}" width="{:.2f}" height="{:.2f}" {}{})",
                       box.low.x, box.low.y, box.high.x - box.low.x, box.high.y - box.low.y, style,
                       end_of_shape("rect", tooltip));
}

void SvgCanvas::circle(Point at, double radius, std::string_view style, std::string_view tooltip) {
  body_ += fmt::format(R"(<circle cx="{:.1f}" cy="{:.1f}" r="{:.3g}" {}{})", at.x, at.y, radius,
                       style, end_of_shape("circle", tooltip));
}

std::string SvgCanvas::document(Point size, std::string_view title) const {
  return fmt::format(
      "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{0:.0f}\" height=\"{1:.0f}\" "
      "viewBox=\"0 0 {0:.0f} {1:.0f}\" font-family=\"sans-serif\" font-size=\"12\" "
      "fill=\"#222222\">\n<title>{2}</title>\n<rect width=\"{0:.0f}\" height=\"{1:.0f}\" "
      "fill=\"white\"/>\n<text x=\"24\" y=\"32\" font-size=\"17\">{2}</text>\n{3}</svg>\n",
      size.x, size.y, escape_markup(title), body_);
}

double text_width(std::string_view words, double font_size) {
  const auto letters =
      std::ranges::count_if(words, [](unsigned char byte) { return (byte & 0xc0) != 0x80; });
  return static_cast<double>(letters) * 0.62 * font_size;
}

double tick_step(double range, int most_steps) {
  const double least = range / most_steps;
  const double power = std::pow(10.0, std::floor(std::log10(least)));
  for (const double factor : {1, 2, 5}) {
    if (factor * power >= least) return factor * power;
  }
  return 10 * power;
}

std::string_view series_colour(std::size_t index) {
  constexpr std::array<std::string_view, 8> kColours = {"#0063a6", "#b84a00", "#007a5a", "#8e3f9e",
                                                        "#c98f00", "#3fa3d9", "#cc5c8f", "#555555"};
  return kColours[index % kColours.size()];
}

}  // namespace regenfs::cli
