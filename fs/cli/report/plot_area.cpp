#include "fs/cli/report/plot_area.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>
#include <limits>
#include <numbers>
#include <tuple>

namespace regenfs::cli {
namespace {

constexpr double kLabelHeight = 15;

Box around(Point point, double radius) {
  return {{point.x - radius, point.y - radius}, {point.x + radius, point.y + radius}};
}

Point between(Point from, Point to, double share) {
  return {std::lerp(from.x, to.x, share), std::lerp(from.y, to.y, share)};
}

void add_trail(Point from, Point to, std::vector<Box>& specks) {
  const int steps = 1 + static_cast<int>(std::hypot(to.x - from.x, to.y - from.y) / 4);
  for (int i = 0; i <= steps; ++i) {
    specks.push_back(around(between(from, to, static_cast<double>(i) / steps), 2));
  }
}

// Cuts a line down to its part in `box`. False if it has none.
bool clip(Point& from, Point& to, const Box& box) {
  double first = 0;
  double last = 1;
  for (const auto axis : {&Point::x, &Point::y}) {
    const double run = to.*axis - from.*axis;
    const double to_low = box.low.*axis - from.*axis;
    const double to_high = box.high.*axis - from.*axis;
    if (run == 0) {
      if (to_low > 0 || to_high < 0) return false;
      continue;
    }
    first = std::max(first, std::min(to_low / run, to_high / run));
    last = std::min(last, std::max(to_low / run, to_high / run));
  }
  if (first > last) return false;
  std::tie(from, to) = std::pair(between(from, to, first), between(from, to, last));
  return true;
}

bool meets_any(const Box& box, const std::vector<Box>& others) {
  return std::ranges::any_of(others, [&](const Box& other) { return other.meets(box); });
}

}  // namespace

Point PlotArea::place(Point value) const {
  return {std::lerp(frame_.low.x, frame_.high.x,
                    (value.x - range_.low.x) / (range_.high.x - range_.low.x)),
          std::lerp(frame_.high.y, frame_.low.y,
                    (value.y - range_.low.y) / (range_.high.y - range_.low.y))};
}

bool PlotArea::shows(Point value) const { return range_.meets(around(value, 0)); }

void PlotArea::curve(const std::vector<Point>& values, std::string_view style) {
  std::vector<std::vector<Point>> pieces;
  for (std::size_t i = 1; i < values.size(); ++i) {
    Point from = values[i - 1];
    Point to = values[i];
    if (!clip(from, to, range_)) continue;
    if (pieces.empty() || !shows(values[i - 1])) pieces.push_back({place(from)});
    pieces.back().push_back(place(to));
    add_trail(place(from), place(to), lines_);
  }
  for (const std::vector<Point>& piece : pieces) canvas_.line(piece, style);
}

void PlotArea::dot(Point at, double radius, std::string_view style, std::string_view tooltip) {
  canvas_.circle(at, radius, style, tooltip);
  dots_.push_back(around(at, radius + 1));
}

void PlotArea::words(Point centre, std::string_view text) {
  canvas_.text({centre.x, centre.y + 4}, text, kCentred);
  const Point half{text_width(text) / 2 + 3, kLabelHeight / 2};
  words_.push_back(
      {{centre.x - half.x, centre.y - half.y}, {centre.x + half.x, centre.y + half.y}});
}

void PlotArea::label(Point at, const std::string& text, std::string_view colour, bool bold) {
  constexpr int kDirections = 24;
  constexpr int kNearest = 12;
  constexpr int kFarthest = 600;
  const double width = text_width(text) * (bold ? 1.12 : 1) + 2;
  Box best_box;
  Point best_end;
  double best_cost = std::numeric_limits<double>::infinity();
  for (int distance = kNearest; distance < kFarthest && distance < best_cost; distance += 8) {
    for (int direction = 0; direction < kDirections; ++direction) {
      const double angle = 2 * std::numbers::pi * direction / kDirections;
      const Point end{at.x + distance * std::cos(angle), at.y - distance * std::sin(angle)};
      const double left = std::cos(angle) > -0.1 ? end.x : end.x - width;
      const Box box{{left, end.y - kLabelHeight / 2}, {left + width, end.y + kLabelHeight / 2}};
      double cost = distance + direction * 0.3;
      if (cost < best_cost) cost += clutter(box, at, end);
      if (cost >= best_cost) continue;
      best_cost = cost;
      best_box = box;
      best_end = end;
    }
  }
  if (std::hypot(best_end.x - at.x, best_end.y - at.y) > kNearest + 1) {
    canvas_.line({at, best_end}, fmt::format(R"(stroke="{}" stroke-width="0.6")", colour));
    add_trail(at, best_end, leaders_);
  }
  const bool is_right = best_box.low.x == best_end.x;
  canvas_.text({best_end.x + (is_right ? 2 : -2), best_end.y + 4}, text,
               fmt::format(R"(fill="{}" text-anchor="{}" font-weight="{}")", colour,
                           is_right ? "start" : "end", bold ? "bold" : "normal"));
  words_.push_back(best_box);
}

double PlotArea::clutter(const Box& box, Point from, Point to) const {
  if (box.low.x < frame_.low.x || box.high.x > frame_.high.x || box.low.y < frame_.low.y ||
      box.high.y > frame_.high.y) {
    return 1e6;
  }
  if (meets_any(box, dots_) || meets_any(box, words_)) return 1e4;
  if (meets_any(box, lines_) || meets_any(box, leaders_)) return 1e3;
  std::vector<Box> leader;
  add_trail(from, to, leader);
  // Every dot lies on or near a curve, so only the far part of a leader can be said to cross one.
  const auto crosses = [&](const std::vector<Box>& trails) {
    return std::ranges::any_of(leader, [&](const Box& speck) {
      return !speck.meets(around(from, 12)) && meets_any(speck, trails);
    });
  };
  double cost = (crosses(lines_) ? 30 : 0) + (crosses(leaders_) ? 60 : 0);
  for (const Box& other : words_) {
    if (meets_any(other, leader)) cost += 500;
  }
  const Box halo{{box.low.x - 8, box.low.y - 4}, {box.high.x + 8, box.high.y + 4}};
  for (const Box& other : dots_) {
    if (other.meets(around(from, 8))) continue;
    if (meets_any(other, leader)) cost += 90;
    // A label next to another dot seems to name that one.
    if (other.meets(halo)) cost += 25;
  }
  return cost;
}

}  // namespace regenfs::cli
