// The shapes that every picture is made of. Places are in pixels from the top left corner.
#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

namespace regenfs::cli {

struct Point {
  double x = 0;
  double y = 0;
};

struct Box {
  Point low;
  Point high;

  bool meets(const Box& other) const {
    return low.x < other.high.x && other.low.x < high.x && low.y < other.high.y &&
           other.low.y < high.y;
  }
};

inline constexpr std::string_view kCentred = R"(text-anchor="middle")";
inline constexpr std::string_view kFlushRight = R"(text-anchor="end")";
inline constexpr std::string_view kGridStyle = R"(stroke="#e4e4e4")";
inline constexpr std::string_view kAxisStyle = R"(stroke="#888888")";

// Words and tooltips are plain text. A `style` is a list of SVG attributes.
class SvgCanvas {
 public:
  // `at` is on the baseline.
  void text(Point at, std::string_view words, std::string_view style = "");
  // Reads upwards, and is centred on `at`.
  void upright_text(Point at, std::string_view words, std::string_view style = "");
  void line(const std::vector<Point>& points, std::string_view style);
  void rectangle(const Box& box, std::string_view style, std::string_view tooltip = "");
  void circle(Point at, double radius, std::string_view style, std::string_view tooltip = "");

  // With the title written at the top left.
  std::string document(Point size, std::string_view title) const;

 private:
  std::string body_;
};

// Generous, since the viewer chooses the font.
double text_width(std::string_view words, double font_size = 12);
// The least of 1, 2 and 5 times a power of ten that cuts `range` into at most `most_steps`.
double tick_step(double range, int most_steps);
// Colours that stay apart for colour-blind readers. They repeat after eight.
std::string_view series_colour(std::size_t index);

}  // namespace regenfs::cli
