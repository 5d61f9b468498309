// The inside of a chart: maps values to pixels, and finds each label a place that covers nothing.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "fs/cli/report/svg_canvas.h"

namespace regenfs::cli {

class PlotArea {
 public:
  // `frame` is in pixels, and shows the values in `range`, with y rising upwards.
  PlotArea(SvgCanvas& canvas, const Box& frame, const Box& range)
      : canvas_(canvas), frame_(frame), range_(range) {}

  Point place(Point value) const;
  bool shows(Point value) const;

  // Through these values, as far as it lies in the frame. Labels keep off it.
  void curve(const std::vector<Point>& values, std::string_view style);
  // These three take places in pixels. Draw all dots before any label.
  void dot(Point at, double radius, std::string_view style, std::string_view tooltip = "");
  void words(Point centre, std::string_view text);
  // Puts the words at the nearest free place, with a leader if that is not close by.
  void label(Point at, const std::string& text, std::string_view colour, bool bold);

 private:
  // The price, in pixels of distance, of what a label and its leader would cover.
  double clutter(const Box& box, Point from, Point to) const;

  SvgCanvas& canvas_;
  Box frame_;
  Box range_;
  std::vector<Box> dots_;
  std::vector<Box> words_;
  std::vector<Box> lines_;    // Specks along the curves.
  std::vector<Box> leaders_;  // The same along the leaders.
};

}  // namespace regenfs::cli
