// The axes are n alpha / M and d beta / M. They are the papers' up to a factor, so the cut-set
// bound is piecewise linear and sharing space between two codes is a straight line.
#include "fs/cli/report/plan_svg.h"

#include <fmt/core.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <numbers>

namespace regenfs::cli {
namespace {

constexpr double kWidth = 900;
constexpr double kHeight = 640;
constexpr double kLeft = 78;
constexpr double kRight = kWidth - 24;
constexpr double kTop = 56;
constexpr double kBottom = kHeight - 60;
constexpr double kLetterWidth = 7.2;
constexpr double kLineHeight = 15;

constexpr std::string_view kInk = "#222222";
constexpr std::string_view kBoundStyle = R"(stroke="#222222" stroke-width="1.6")";
constexpr std::string_view kSharingStyle =
    R"(stroke="#777777" stroke-width="1.4" stroke-dasharray="6 4")";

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

Box around(Point point, double radius) {
  return {{point.x - radius, point.y - radius}, {point.x + radius, point.y + radius}};
}

// The codes that share one place.
struct Marker {
  Point place;
  std::string label;
  std::string specs;
  std::string_view colour;
  bool chosen = false;
};

// The corners of the cut-set bound, from MSR to MBR.
std::vector<Point> cut_set_corners(int n, int k, int d) {
  std::vector<Point> corners;
  for (int alpha = d - k + 1; alpha <= d; ++alpha) {
    double data = 0;
    for (int i = 0; i < k; ++i) data += std::min(alpha, d - i);
    corners.push_back({n * alpha / data, d / data});
  }
  return corners;
}

std::string_view colour_of(std::string_view spec) {
  if (spec.starts_with("layered-msr")) return "#007a5a";
  if (spec.starts_with("layered")) return "#0063a6";
  if (spec.starts_with("reed-solomon")) return "#b84a00";
  return "#8e3f9e";
}

// The SPEC without what the title says.
std::string short_name(const codec::Code& code, int d) {
  const std::string& spec = code.spec();
  if (spec.starts_with("reed-solomon")) return "Reed-Solomon";
  std::string name = spec.substr(0, spec.find(':'));
  if (code.d() != d) name += fmt::format(" d={}", code.d());
  const std::size_t rest = spec.find(',', spec.find(",d=") + 1);
  return rest == std::string::npos ? name : name + ' ' + spec.substr(rest + 1);
}

class Picture {
 public:
  // The range shown, in the units of the axes.
  explicit Picture(const Box& range) : range_(range) {}

  Point place(Point value) const {
    return {kLeft + (value.x - range_.low.x) / (range_.high.x - range_.low.x) * (kRight - kLeft),
            kBottom - (value.y - range_.low.y) / (range_.high.y - range_.low.y) * (kBottom - kTop)};
  }

  void text(Point at, std::string_view words, std::string_view attributes = "") {
    body_ += fmt::format("<text x=\"{:.1f}\" y=\"{:.1f}\" {}>{}</text>\n", at.x, at.y, attributes,
                         words);
  }

  void axes() {
    constexpr std::string_view kGridStyle = R"(stroke="#e4e4e4")";
    double step = 0.05;
    for (int i = 0; (range_.high.x - range_.low.x) / step > 12; ++i) step *= i % 3 == 2 ? 2.5 : 2;
    for (auto i = static_cast<int>(std::ceil(range_.low.x / step)); i * step < range_.high.x; ++i) {
      const double x = place({i * step, 0}).x;
      line({{x, kTop}, {x, kBottom}}, kGridStyle);
      text({x, kBottom + 18}, fmt::format("{:.3g}", i * step), R"(text-anchor="middle")");
    }
    for (int percent = 0; percent <= 100; percent += 10) {
      const double y = place({0, percent / 100.0}).y;
      line({{kLeft, y}, {kRight, y}}, kGridStyle);
      text({kLeft - 8, y + 4}, fmt::format("{}%", percent), R"(text-anchor="end")");
    }
    line({{kLeft, kTop}, {kLeft, kBottom}, {kRight, kBottom}}, R"(stroke="#888888")");
    text({(kLeft + kRight) / 2, kHeight - 16}, "Storage: bytes stored per byte of data (nα/M)",
         R"(text-anchor="middle" font-size="14")");
    text({-(kTop + kBottom) / 2, 24},
         "Repair traffic for one member, as a share of the data (dβ/M)",
         R"svg(text-anchor="middle" font-size="14" transform="rotate(-90)")svg");
  }

  void line(const std::vector<Point>& points, std::string_view style) {
    std::string list;
    for (const Point& point : points) list += fmt::format("{:.1f},{:.1f} ", point.x, point.y);
    body_ += fmt::format("<polyline points=\"{}\" fill=\"none\" {}/>\n", list, style);
  }

  // A line that labels keep off.
  void curve(const std::vector<Point>& points, std::string_view style) {
    line(points, style);
    for (std::size_t i = 1; i < points.size(); ++i) {
      for (const Box& box : trail(points[i - 1], points[i])) lines_.push_back(box);
    }
  }

  void circle(Point at, double radius, std::string_view style, std::string_view tooltip = "") {
    body_ +=
        fmt::format("<circle cx=\"{:.1f}\" cy=\"{:.1f}\" r=\"{}\" {}><title>{}</title></circle>\n",
                    at.x, at.y, radius, style, tooltip);
    reserve(around(at, radius + 1));
  }

  void reserve(const Box& box) { taken_.push_back(box); }

  // Puts the words at the nearest free place, with a leader if that is not close by.
  void label(Point at, const std::string& words, std::string_view colour, bool bold) {
    constexpr int kDirections = 16;
    constexpr int kNearest = 12;
    const double width = static_cast<double>(words.size()) * kLetterWidth * (bold ? 1.12 : 1);
    Box best_box;
    Point best_end;
    double best_cost = std::numeric_limits<double>::infinity();
    for (int distance = kNearest; distance < 300 && distance < best_cost; distance += 8) {
      for (int direction = 0; direction < kDirections; ++direction) {
        const double angle = 2 * std::numbers::pi * direction / kDirections;
        const Point end{at.x + distance * std::cos(angle), at.y - distance * std::sin(angle)};
        const double left = std::cos(angle) > -0.1 ? end.x : end.x - width;
        const Box box{{left, end.y - kLineHeight / 2}, {left + width, end.y + kLineHeight / 2}};
        const double cost = distance + direction * 0.5 + clutter(box, at, end);
        if (cost >= best_cost) continue;
        best_cost = cost;
        best_box = box;
        best_end = end;
      }
    }
    if (std::hypot(best_end.x - at.x, best_end.y - at.y) > kNearest + 1) {
      curve({at, best_end}, fmt::format(R"(stroke="{}" stroke-width="0.6")", colour));
    }
    const bool is_right = best_box.low.x == best_end.x;
    text({best_end.x + (is_right ? 2 : -2), best_end.y + 4}, words,
         fmt::format(R"(fill="{}" text-anchor="{}" font-weight="{}")", colour,
                     is_right ? "start" : "end", bold ? "bold" : "normal"));
    reserve(best_box);
  }

  std::string document(std::string_view title) const {
    return fmt::format(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{0}\" height=\"{1}\" "
        "viewBox=\"0 0 {0} {1}\" font-family=\"sans-serif\" font-size=\"12\" fill=\"{2}\">\n"
        "<title>{3}</title>\n<rect width=\"{0}\" height=\"{1}\" fill=\"white\"/>\n"
        "<text x=\"{4}\" y=\"32\" font-size=\"17\">{3}</text>\n{5}</svg>\n",
        kWidth, kHeight, kInk, title, kLeft, body_);
  }

 private:
  static std::vector<Box> trail(Point from, Point to) {
    const int steps = 1 + static_cast<int>(std::hypot(to.x - from.x, to.y - from.y) / 5);
    std::vector<Box> boxes;
    for (int i = 0; i <= steps; ++i) {
      const double share = static_cast<double>(i) / steps;
      boxes.push_back(around({std::lerp(from.x, to.x, share), std::lerp(from.y, to.y, share)}, 1));
    }
    return boxes;
  }

  // The price, in pixels of distance, of what a label and its leader would cover.
  double clutter(const Box& box, Point from, Point to) const {
    if (box.low.x < kLeft || box.high.x > kRight || box.low.y < kTop || box.high.y > kBottom) {
      return 1e6;
    }
    const auto meets_box = [&](const Box& other) { return other.meets(box); };
    double cost = std::ranges::any_of(lines_, meets_box) ? 200 : 0;
    const std::vector<Box> leader = trail(from, to);
    for (const Box& other : taken_) {
      if (other.meets(box)) cost += 1000;
      if (other.meets(around(from, 1))) continue;
      if (std::ranges::any_of(leader, [&](const Box& dot) { return dot.meets(other); })) cost += 60;
    }
    return cost;
  }

  Box range_;
  std::string body_;
  std::vector<Box> taken_;  // By markers and words.
  std::vector<Box> lines_;
};

Point value_of(const codec::Code& code) {
  return {code.overhead(), static_cast<double>(code.d() * code.beta()) / code.data_symbols()};
}

std::vector<Marker> markers_of(const CodeList& codes, const codec::Code& chosen, int d,
                               const Picture& picture) {
  std::vector<Marker> markers;
  for (const auto& code : codes) {
    const Point place = picture.place(value_of(*code));
    auto marker = std::ranges::find_if(markers, [&](const Marker& other) {
      return around(other.place, 0.1).meets(around(place, 0.1));
    });
    if (marker == markers.end()) {
      marker = markers.insert(marker, {place, "", "", colour_of(code->spec())});
    }
    marker->label += (marker->label.empty() ? "" : ", ") + short_name(*code, d);
    marker->specs += (marker->specs.empty() ? "" : " ") + code->spec();
    marker->chosen = marker->chosen || code->spec() == chosen.spec();
  }
  return markers;
}

void draw_legend(Picture& picture, const codec::Code& chosen) {
  constexpr double kX = kRight - 330;
  constexpr double kY = kTop + 52;
  picture.line({{kX, kY}, {kX + 30, kY}}, kBoundStyle);
  picture.text({kX + 38, kY + 4}, "cut-set bound: no code lies below it");
  picture.line({{kX, kY + 20}, {kX + 30, kY + 20}}, kSharingStyle);
  picture.text({kX + 38, kY + 24}, "sharing space between MSR and MBR");
  picture.circle({kX + 15, kY + 40}, 7, R"(fill="none" stroke="#222222" stroke-width="1.5")");
  picture.text({kX + 38, kY + 44}, chosen.spec());
  picture.reserve({{kX - 4, kY - 10}, {kWidth, kY + 52}});
}

}  // namespace

std::string draw_trade_off(const CodeList& codes, const codec::Code& chosen, int d) {
  const std::vector<Point> corners = cut_set_corners(chosen.n(), chosen.k(), d);
  const double least = corners.front().x;
  double most = std::max(corners.back().x, least + 0.2);
  for (const auto& code : codes) most = std::max(most, code->overhead());
  Picture picture({{least - 0.09 * (most - least), 0}, {most + 0.26 * (most - least), 1.05}});
  picture.axes();

  const Point msr = picture.place(corners.front());
  const Point mbr = picture.place(corners.back());
  std::vector<Point> bound{{msr.x, kTop}};
  for (const Point& corner : corners) bound.push_back(picture.place(corner));
  bound.push_back({kRight, mbr.y});
  picture.curve(bound, kBoundStyle);
  picture.curve({msr, mbr}, kSharingStyle);
  draw_legend(picture, chosen);
  picture.text({msr.x - 11, msr.y + 4}, "MSR", R"(text-anchor="end")");
  picture.text({mbr.x, mbr.y + 22}, "MBR", R"(text-anchor="middle")");
  picture.reserve(around({msr.x - 24, msr.y}, 14));
  picture.reserve(around({mbr.x, mbr.y + 20}, 14));

  const std::vector<Marker> markers = markers_of(codes, chosen, d, picture);
  for (const Marker& marker : markers) {
    picture.circle(marker.place, 4, fmt::format(R"(fill="{}")", marker.colour), marker.specs);
    if (marker.chosen) {
      picture.circle(marker.place, 8, R"(fill="none" stroke="#222222" stroke-width="1.5")");
    }
  }
  for (const Marker& marker : markers) {
    picture.label(marker.place, marker.label, marker.colour, marker.chosen);
  }
  return picture.document(fmt::format("Storage against repair traffic: n = {}, k = {}, d = {}",
                                      chosen.n(), chosen.k(), d));
}

}  // namespace regenfs::cli
