// The axes are n alpha / M and d beta / M. They are the papers' up to a factor, so the cut-set
// bound is piecewise linear and sharing space between two codes is a straight line.
#include "fs/cli/report/plan_svg.h"

#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "fs/cli/report/plot_area.h"

namespace regenfs::cli {
namespace {

constexpr double kPictureWidth = 900;
constexpr Box kFrame{{78, 72}, {kPictureWidth - 24, 560}};
constexpr double kLegendLine = 20;

constexpr std::string_view kSharingStyle =
    R"(stroke="#777777" stroke-width="1.4" stroke-dasharray="6 4")";
constexpr std::string_view kRingStyle = R"(fill="none" stroke="#222222" stroke-width="1.5")";
constexpr std::string_view kExpectedStyle = R"(fill="none" stroke="#555555")";

// The codes that share one place.
struct Marker {
  Point place;
  std::string label;
  std::string specs;
  std::string_view colour;
  bool chosen = false;
};

Point value_of(const TradeOffPoint& point) { return {point.overhead, point.traffic}; }

std::vector<Point> values_of(const BoundCurve& curve) {
  std::vector<Point> values(curve.points.size());
  std::ranges::transform(curve.points, values.begin(), value_of);
  return values;
}

// Of a SPEC, or of a curve's name.
std::string_view colour_of(std::string_view name) {
  if (name == "layered-msr-2" || name.ends_with("construction=2")) return series_colour(4);
  if (name.starts_with("layered-msr")) return series_colour(2);
  if (name.starts_with("layered")) return series_colour(0);
  return series_colour(name.starts_with("reed-solomon") ? 1 : 3);
}

std::string_view describe_curve(BoundCurve::Kind kind) {
  using enum BoundCurve::Kind;
  if (kind == kLayered) return "layered codes, for each block size r (Tian et al.)";
  return kind == kLayeredMsr
             ? "layered-msr codes with an ideal inner code, for each r (Goparaju et al.)"
             : "the same with construction=2";
}

std::string describe_shape(CodeShape shape) {
  return fmt::format("n = {}, k = {}, d = {}", shape.n, shape.k, shape.d);
}

// The values that the frame shows.
Box range_of(const TradeOffChart& chart) {
  double least = value_of(cut_set_bound(chart.shapes[0]).points.front()).x;
  double most = least;
  double highest = 0;
  for (const CodeShape& shape : chart.shapes) {
    const std::vector<TradeOffPoint> corners = cut_set_bound(shape).points;
    least = std::min(least, corners.front().overhead);
    most = std::max(most, corners.back().overhead);
    highest = std::max(highest, std::min(1.0, 1.8 * corners.front().traffic));
  }
  for (const PlottedCode& plotted : chart.codes) {
    for (const TradeOffPoint& point :
         {plotted.expected, plotted.measured.value_or(plotted.expected)}) {
      most = std::max(most, point.overhead);
      highest = std::max(highest, point.traffic);
    }
  }
  const double span = std::max(most - least, 0.2);
  return {{least - 0.1 * span, 0}, {least + 1.26 * span, 1.06 * highest}};
}

class TradeOffPicture {
 public:
  explicit TradeOffPicture(const TradeOffChart& chart)
      : chart_(chart), range_(range_of(chart)), plot_(canvas_, kFrame, range_) {}

  std::string draw() {
    const CodeShape shape = chart_.shapes[0];
    draw_axes();
    draw_bounds();
    if (chart_.with_constructions) {
      for (const BoundCurve& curve : construction_curves(shape)) draw_construction(curve);
    }
    draw_codes();
    if (!chart_.remark.empty())
      canvas_.text({kFrame.low.x, next_legend_line().y + 8}, chart_.remark);
    std::string title = "Storage against repair traffic";
    std::string guide = "Lower and further left is better.";
    if (one_shape()) {
      title += ": " + describe_shape(shape);
      guide = fmt::format("Any {} of {} members hold the data, and {} can help to rebuild one. {}",
                          shape.k, shape.n, shape.d, guide);
    }
    canvas_.text({24, 54}, guide, R"(fill="#555555")");
    return canvas_.document({kPictureWidth, legend_y_ + 22}, title);
  }

 private:
  bool one_shape() const { return chart_.shapes.size() == 1; }

  void draw_axes() {
    const double x_step = tick_step(range_.high.x - range_.low.x, 14);
    for (auto i = std::llround(std::ceil(range_.low.x / x_step));; ++i) {
      const double value = static_cast<double>(i) * x_step;
      if (value >= range_.high.x) break;
      const double x = plot_.place({value, 0}).x;
      canvas_.line({{x, kFrame.low.y}, {x, kFrame.high.y}}, kGridStyle);
      canvas_.text({x, kFrame.high.y + 18}, fmt::format("{:.6g}", value), kCentred);
    }
    const double y_step = tick_step(range_.high.y, 12);
    for (int i = 0; i * y_step < range_.high.y; ++i) {
      const double y = plot_.place({0, i * y_step}).y;
      canvas_.line({{kFrame.low.x, y}, {kFrame.high.x, y}}, kGridStyle);
      canvas_.text({kFrame.low.x - 8, y + 4}, fmt::format("{:.5g}%", 100 * i * y_step),
                   kFlushRight);
    }
    canvas_.line({kFrame.low, {kFrame.low.x, kFrame.high.y}, kFrame.high}, kAxisStyle);
    canvas_.text({(kFrame.low.x + kFrame.high.x) / 2, kFrame.high.y + 42},
                 "Storage: bytes stored per byte of data (nα/M)",
                 R"(text-anchor="middle" font-size="14")");
    canvas_.upright_text({20, (kFrame.low.y + kFrame.high.y) / 2},
                         chart_.lost_members == 1
                             ? "Traffic to rebuild one member, as a share of the data (dβ/M)"
                             : fmt::format("Traffic to rebuild {} members, as a share of the data",
                                           chart_.lost_members),
                         R"(font-size="14")");
  }

  // The middle of the place for its sample.
  Point next_legend_line() { return {kFrame.low.x + 15, legend_y_ += kLegendLine}; }

  void explain_line(std::string_view style, std::string_view words) {
    const Point at = next_legend_line();
    canvas_.line({{at.x - 15, at.y}, {at.x + 15, at.y}}, style);
    canvas_.text({at.x + 24, at.y + 4}, words);
  }

  void explain_dot(double radius, std::string_view style, std::string_view words) {
    const Point at = next_legend_line();
    canvas_.circle(at, radius, style);
    canvas_.text({at.x + 24, at.y + 4}, words);
  }

  void draw_bounds() {
    for (std::size_t i = 0; i < chart_.shapes.size(); ++i) {
      std::vector<Point> values = values_of(cut_set_bound(chart_.shapes[i]));
      values.insert(values.begin(), {values.front().x, range_.high.y});
      values.push_back({range_.high.x, values.back().y});
      const std::string style =
          fmt::format(R"(stroke="#222222" stroke-width="1.6" stroke-dasharray="{}")",
                      i == 0 ? "none" : fmt::format("{} 3", 2 + 5 * (i - 1)));
      plot_.curve(values, style);
      explain_line(style, fmt::format("cut-set bound{}{}: no {}code lies below it or to its left",
                                      one_shape() ? "" : " for " + describe_shape(chart_.shapes[i]),
                                      chart_.lost_members == 1 ? "" : ", with one member lost",
                                      one_shape() ? "" : "such "));
    }
    if (!one_shape()) return;
    plot_.curve(values_of(space_sharing_line(chart_.shapes[0])), kSharingStyle);
    explain_line(kSharingStyle,
                 "mixing MSR and MBR, the codes with the least storage and with the least traffic");
  }

  void draw_construction(const BoundCurve& curve) {
    const std::string_view colour = colour_of(curve.name());
    const std::string style = fmt::format(R"(stroke="{}" stroke-opacity="0.55")", colour);
    plot_.curve(values_of(curve), style);
    explain_line(style, describe_curve(curve.kind));
    for (const TradeOffPoint& point : curve.points) {
      if (!plot_.shows(value_of(point))) continue;
      canvas_.circle(plot_.place(value_of(point)), 1.8, fmt::format(R"(fill="{}")", colour),
                     fmt::format("{} r={}", curve.name(), point.r));
    }
  }

  // The SPEC without what the title says.
  std::string short_name(const codec::Code& code) const {
    const std::string& spec = code.spec();
    const bool is_baseline = spec.starts_with("reed-solomon");
    std::string name = is_baseline ? "Reed-Solomon" : spec.substr(0, spec.find(':'));
    if (!one_shape()) name += fmt::format(" n={},k={}", code.n(), code.k());
    if (!is_baseline && code.d() != (one_shape() ? chart_.shapes[0].d : code.n() - 1)) {
      name += fmt::format(" d={}", code.d());
    }
    const std::size_t rest = spec.find(',', spec.find(",d=") + 1);
    return rest == std::string::npos ? name : name + ' ' + spec.substr(rest + 1);
  }

  std::vector<Marker> markers() const {
    constexpr double kLongestLabel = 330;
    std::vector<Marker> all;
    for (const PlottedCode& plotted : chart_.codes) {
      const std::string& spec = plotted.code->spec();
      const std::string name = short_name(*plotted.code);
      const Point place = plot_.place(value_of(plotted.measured.value_or(plotted.expected)));
      auto marker = std::ranges::find_if(all, [&](const Marker& other) {
        return std::hypot(other.place.x - place.x, other.place.y - place.y) < 1 &&
               text_width(other.label + name) < kLongestLabel;
      });
      if (marker == all.end()) marker = all.insert(marker, {place, "", "", colour_of(spec)});
      marker->label += (marker->label.empty() ? "" : ", ") + name;
      marker->specs += (marker->specs.empty() ? "" : " ") + spec;
      marker->chosen = marker->chosen || plotted.chosen;
    }
    return all;
  }

  void draw_codes() {
    bool any_measured = false;
    for (const PlottedCode& plotted : chart_.codes) {
      if (plotted.chosen) explain_dot(7, kRingStyle, "the chosen code, " + plotted.code->spec());
      if (!plotted.measured) continue;
      any_measured = true;
      const Point expected = value_of(plotted.expected);
      plot_.curve({expected, value_of(*plotted.measured)},
                  R"(stroke="#999999" stroke-width="0.6")");
      plot_.dot(plot_.place(expected), 7, kExpectedStyle);
    }
    if (any_measured) {
      explain_dot(4, R"(fill="#555555")", "measured in a real repair");
      explain_dot(7, kExpectedStyle, "expected from the code's parameters alone");
    } else if (!chart_.codes.empty()) {
      explain_dot(4, R"(fill="#555555")", "a code that regenfs can build");
    }
    std::vector<Marker> all = markers();
    // Labels lie to the right by choice, so in a row of dots each can pass below the one before.
    std::ranges::stable_sort(all, {}, [](const Marker& marker) { return -marker.place.x; });
    for (const Marker& marker : all) {
      plot_.dot(marker.place, 4, fmt::format(R"(fill="{}")", marker.colour), marker.specs);
      if (marker.chosen) plot_.dot(marker.place, 8, kRingStyle);
    }
    if (one_shape()) name_corners();
    for (const Marker& marker : all) {
      plot_.label(marker.place, marker.label, marker.colour, marker.chosen);
    }
  }

  void name_corners() {
    const std::vector<Point> ends = values_of(space_sharing_line(chart_.shapes[0]));
    const Point msr = plot_.place(ends.front());
    const Point mbr = plot_.place(ends.back());
    // No code lies to the left of the one or below the other.
    plot_.words({msr.x - 26, msr.y}, "MSR");
    plot_.words({mbr.x, std::min(mbr.y + 20, kFrame.high.y - 8)}, "MBR");
  }

  const TradeOffChart& chart_;
  SvgCanvas canvas_;
  Box range_;
  PlotArea plot_;
  double legend_y_ = kFrame.high.y + 50;
};

}  // namespace

std::string draw_trade_off(const TradeOffChart& chart) { return TradeOffPicture(chart).draw(); }

}  // namespace regenfs::cli
