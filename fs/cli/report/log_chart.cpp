// The chart across repairs: what each sent for a byte rebuilt, coloured by its code.
#include <fmt/format.h>

#include <algorithm>
#include <cmath>

#include "fs/cli/report/log_report.h"
#include "fs/cli/report/svg_canvas.h"
#include "fs/cli/ui/format.h"
#include "fs/store/format/basics.h"

namespace regenfs::cli {
namespace {

constexpr double kChartWidth = 960;
constexpr Box kPlot{{70, 56}, {kChartWidth - 30, 290}};
constexpr double kLegendStep = 20;
constexpr std::size_t kLongestName = 100;
constexpr std::string_view kDecodeStyle = R"(stroke="#8c939d" stroke-width="2")";

double sent_per_byte(const repair::Figures& figures) {
  return ratio(figures.transferred_bytes, figures.rebuilt_bytes);
}

double decoded_per_byte(const repair::Figures& figures) {
  return ratio(figures.full_decode_bytes, figures.rebuilt_bytes);
}

std::string dot_style(std::size_t code) { return fmt::format(R"(fill="{}")", series_colour(code)); }

class RepairChart {
 public:
  explicit RepairChart(const LogDigest& log) : log_(log) {
    for (const LogDigest::Period& period : log.periods()) {
      for (const auto& [code, figures] : period) {
        highest_ = std::max({highest_, sent_per_byte(figures), decoded_per_byte(figures)});
      }
    }
    highest_ *= 1.08;
  }

  std::string draw() {
    draw_axes();
    for (std::size_t i = 0; i < log_.periods().size(); ++i) {
      for (const auto& [code, figures] : log_.periods()[i]) {
        if (figures.rebuilt_bytes > 0) draw_repairs(i, code, figures);
      }
    }
    const double bottom = draw_legend();
    return canvas_.document({kChartWidth, bottom}, "Traffic of each repair, by code");
  }

 private:
  double period_width() const {
    return (kPlot.high.x - kPlot.low.x) / static_cast<double>(log_.periods().size());
  }
  // `repair` counts from 1.
  double x_of(double repair) const {
    return kPlot.low.x +
           (repair - 0.5) / static_cast<double>(log_.repairs_per_period()) * period_width();
  }
  double y_of(double value) const { return std::lerp(kPlot.high.y, kPlot.low.y, value / highest_); }

  void draw_axes() {
    const double step = tick_step(highest_, 8);
    for (int i = 0; i * step <= highest_; ++i) {
      const double y = y_of(i * step);
      canvas_.line({{kPlot.low.x, y}, {kPlot.high.x, y}}, kGridStyle);
      canvas_.text({kPlot.low.x - 8, y + 4}, fmt::format("{:.3g}", i * step), kFlushRight);
    }
    const auto repairs = static_cast<double>(log_.totals().lines);
    const double stride = std::max(1.0, tick_step(repairs, 10));
    for (int i = 1; i * stride <= repairs; ++i) {
      canvas_.text({x_of(i * stride), kPlot.high.y + 18}, fmt::format("{:.0f}", i * stride),
                   kCentred);
    }
    canvas_.line({kPlot.low, {kPlot.low.x, kPlot.high.y}, kPlot.high}, kAxisStyle);
    std::string caption =
        fmt::format("Repairs in order, from {} to {}", store::format_time(log_.first_time()),
                    store::format_time(log_.newest().back().time));
    if (log_.repairs_per_period() > 1) {
      caption += fmt::format("; each mark is the mean of up to {}", log_.repairs_per_period());
    }
    canvas_.text({(kPlot.low.x + kPlot.high.x) / 2, kPlot.high.y + 40}, caption, kCentred);
    canvas_.upright_text({22, (kPlot.low.y + kPlot.high.y) / 2}, "Bytes sent per byte rebuilt");
  }

  void draw_repairs(std::size_t period, std::size_t code, const repair::Figures& figures) {
    const double x = kPlot.low.x + (static_cast<double>(period) + 0.5) * period_width();
    const double radius = std::clamp(period_width() * 0.4, 2.5, 5.0);
    const Point sent{x, y_of(sent_per_byte(figures))};
    const double decoded_y = y_of(decoded_per_byte(figures));
    canvas_.line({sent, {x, decoded_y}}, R"(stroke="#c4c8ce")");
    // Wider than the dot, which lies on it if the repair decoded.
    canvas_.line({{x - 2 * radius, decoded_y}, {x + 2 * radius, decoded_y}}, kDecodeStyle);
    canvas_.circle(
        sent, radius, dot_style(code),
        fmt::format("{} rebuilt by moving {}: {:.2f} per byte", format_bytes(figures.rebuilt_bytes),
                    format_bytes(figures.transferred_bytes), sent_per_byte(figures)));
  }

  // Returns where it ends.
  double draw_legend() {
    Point at{kPlot.low.x + 6, kPlot.high.y + 66};
    for (std::size_t code = 0; code < log_.codes().size(); ++code, at.y += kLegendStep) {
      canvas_.circle(at, 5, dot_style(code));
      canvas_.text({at.x + 16, at.y + 4}, log_.codes()[code].figures.code.substr(0, kLongestName));
    }
    canvas_.line({{at.x - 5, at.y}, {at.x + 5, at.y}}, kDecodeStyle);
    canvas_.text({at.x + 16, at.y + 4}, "what decoding the same frames whole would have sent");
    return at.y + kLegendStep;
  }

  const LogDigest& log_;
  double highest_ = 1;
  SvgCanvas canvas_;
};

}  // namespace

std::string draw_repairs_by_code(const LogDigest& log) { return RepairChart(log).draw(); }

}  // namespace regenfs::cli
