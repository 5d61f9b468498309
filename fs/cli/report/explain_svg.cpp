// The picture of `regenfs explain`: a column for each member, which runs through the design, the
// stored symbols, and the repair of one member.
#include <fmt/format.h>

#include <algorithm>
#include <array>

#include "fs/cli/report/explain_report.h"
#include "fs/cli/report/svg_canvas.h"
#include "fs/cli/ui/format.h"

namespace regenfs::cli {
namespace {

using Role = StoredSymbol::Role;

constexpr double kMargin = 24;
constexpr double kFirstColumn = 84;
constexpr double kLeastWidth = 780;
// A table with more rows than fit is squeezed, and then its cells have no words.
constexpr double kTallestTable = 620;
constexpr double kLeastRowForWords = 13;

constexpr std::string_view kLostInk = "#c22f21";
constexpr std::string_view kHelpInk = "#007a5a";
constexpr std::string_view kLostFill = "#fbe3e0";

struct RoleLook {
  std::string_view pale;
  std::string_view strong;  // For a symbol that a helper reads.
  std::string_view meaning;
};

const RoleLook& look_of(Role role) {
  static constexpr std::array<RoleLook, 3> kLooks = {{{"#dcebf7", "#0063a6", "D: data"},
                                                      {"#fbe9cf", "#a85a00", "P: parity"},
                                                      {"#ead9f0", "#8e3f9e", "Q: outer parity"}}};
  return kLooks.at(static_cast<int>(role));
}

std::string filled(std::string_view colour) { return fmt::format(R"(fill="{}")", colour); }
std::string centred(std::string_view colour, int size = 12) {
  return fmt::format(R"({} {} font-size="{}")", kCentred, filled(colour), size);
}

class LayoutPicture {
 public:
  explicit LayoutPicture(const Explanation& explanation)
      : explanation_(explanation),
        code_(explanation.code()),
        column_(std::clamp((kLeastWidth - kFirstColumn - kMargin) / code_.n(), 60.0, 96.0)),
        width_(std::max({kLeastWidth, kFirstColumn + code_.n() * column_ + kMargin,
                         text_width(explanation.construction()) + 2 * kMargin})) {}

  std::string draw() {
    canvas_.text({kMargin, y_}, explanation_.construction(), filled("#555555"));
    if (explanation_.design()) draw_design();
    draw_symbols();
    draw_repair();
    draw_legend();
    return canvas_.document({width_, y_ + kMargin}, code_.spec());
  }

 private:
  double left_of(int node) const { return kFirstColumn + node * column_; }
  double middle_of(int node) const { return left_of(node) + column_ / 2; }
  bool is_lost(int node) const { return node == explanation_.lost_node(); }

  void draw_heading(const std::string& words) {
    canvas_.text({kMargin, y_ += 36}, words, R"(font-weight="bold")");
    y_ += 24;
    canvas_.text({kFirstColumn - 8, y_}, explanation_.noun(), kFlushRight);
    for (int node = 0; node < code_.n(); ++node) {
      canvas_.text({middle_of(node), y_},
                   fmt::format("{}{}", explanation_.number_of(node), is_lost(node) ? " lost" : ""),
                   centred(is_lost(node) ? kLostInk : "#222222"));
    }
    y_ += 8;
  }

  // Numbers every row, or as many as have room.
  void number_rows(int rows, double height, std::string_view prefix) {
    const int stride =
        height >= kLeastRowForWords ? 1 : static_cast<int>(tick_step(24 / height, 1));
    for (int row = stride; row <= rows; row += stride) {
      canvas_.text({kFirstColumn - 8, y_ + (row - 0.5) * height + 4},
                   fmt::format("{}{}", prefix, row), R"(text-anchor="end" font-size="11")");
    }
  }

  void draw_design() {
    const std::vector<std::vector<int>>& blocks = explanation_.design()->blocks;
    const int rows = static_cast<int>(blocks.size());
    const double height = std::min(17.0, kTallestTable / rows);
    draw_heading("The design: " + describe_design(explanation_));
    number_rows(rows, height, "B");
    const int lost = explanation_.lost_node();
    canvas_.rectangle({{left_of(lost), y_}, {left_of(lost + 1), y_ + rows * height}},
                      filled(kLostFill));
    for (const std::vector<int>& block : blocks) {
      const std::string_view ink = std::ranges::count(block, lost) > 0 ? kHelpInk : "#9aa0a8";
      const double y = y_ + height / 2;
      const auto [first, last] = std::ranges::minmax(block);
      canvas_.line(
          {{middle_of(first), y}, {middle_of(last), y}},
          fmt::format(R"(stroke="{}" stroke-width="{:.2f}")", ink, std::min(1.2, height / 6)));
      for (const int node : block) {
        if (height >= 6) {
          canvas_.circle({middle_of(node), y}, std::min(4.5, 0.4 * height), filled(ink));
        } else {
          canvas_.rectangle({{middle_of(node) - 8, y_}, {middle_of(node) + 8, y_ + 0.85 * height}},
                            filled(ink));
        }
      }
      y_ += height;
    }
  }

  void draw_symbol(int node, int index, double height) {
    const StoredSymbol& symbol = explanation_.symbol(node, index);
    const codec::HelperStep* step = explanation_.step_of(node);
    const bool is_read = step != nullptr && std::ranges::binary_search(step->reads, index);
    const double gap = height >= 6 ? 1 : 0;
    const Box cell{{left_of(node) + 2, y_ + index * height + gap},
                   {left_of(node + 1) - 2, y_ + (index + 1) * height - gap}};
    const std::string in_block = symbol.block > 0 ? fmt::format("B{}", symbol.block) : "";
    const std::string both = in_block.empty() ? symbol.name() : symbol.name() + " in " + in_block;
    const RoleLook& look = look_of(symbol.role);
    canvas_.rectangle(
        cell, filled(is_read ? look.strong : look.pale) + R"( shape-rendering="crispEdges")", both);
    if (height < kLeastRowForWords) return;
    const std::string_view ink = is_read ? "white" : "#222222";
    const double middle = (cell.low.y + cell.high.y) / 2;
    if (height >= 30 && !in_block.empty()) {
      canvas_.text({middle_of(node), middle - 2}, symbol.name(), centred(ink));
      canvas_.text({middle_of(node), middle + 11}, in_block, centred(ink, 10));
    } else {
      canvas_.text({middle_of(node), middle + 4}, symbol.name(), centred(ink, 11));
    }
  }

  void draw_symbols() {
    const int alpha = code_.alpha();
    const double height = std::min(34.0, kTallestTable / alpha);
    draw_heading(fmt::format("One frame: {} of data, stored as {} on each {}.",
                             counted(code_.data_symbols(), "symbol"), alpha, explanation_.noun()));
    number_rows(alpha, height, "");
    for (int node = 0; node < code_.n(); ++node) {
      for (int index = 0; index < alpha; ++index) draw_symbol(node, index, height);
    }
    const int lost = explanation_.lost_node();
    canvas_.rectangle({{left_of(lost) + 1, y_}, {left_of(lost + 1) - 1, y_ + alpha * height}},
                      fmt::format(R"(fill="none" stroke="{}" stroke-width="2")", kLostInk));
    y_ += alpha * height;
  }

  // A wire gathers what the helpers send, and leads it up into the lost member.
  void draw_repair() {
    const double reads_y = y_ + 20;
    const double sends_y = y_ + 38;
    const double wire_y = y_ + 66;
    const std::string wire = fmt::format(R"(stroke="{}" stroke-width="1.6")", kHelpInk);
    canvas_.text({kFirstColumn - 8, reads_y}, "reads", kFlushRight);
    canvas_.text({kFirstColumn - 8, sends_y}, "sends", kFlushRight);
    const double lost_x = middle_of(explanation_.lost_node());
    for (const codec::HelperStep& step : explanation_.repair().helpers) {
      const double x = middle_of(step.node);
      canvas_.text({x, reads_y}, std::to_string(step.reads.size()), kCentred);
      canvas_.text({x, sends_y}, std::to_string(step.sends), centred(kHelpInk));
      canvas_.line({{x, sends_y + 7}, {x, wire_y}, {lost_x, wire_y}}, wire);
    }
    canvas_.line({{lost_x, wire_y}, {lost_x, y_ + 6}}, wire);
    canvas_.line({{lost_x - 5, y_ + 14}, {lost_x, y_ + 5}, {lost_x + 5, y_ + 14}}, wire);
    y_ = wire_y + 26;
    canvas_.text({kMargin, y_}, describe_repair_traffic(explanation_), R"(font-weight="bold")");
  }

  void draw_legend() {
    y_ += 28;
    double x = kMargin;
    for (const Role role : {Role::kData, Role::kParity, Role::kOuterParity}) {
      if (explanation_.count_of(role) == 0) continue;
      const RoleLook& look = look_of(role);
      canvas_.rectangle({{x, y_ - 11}, {x + 14, y_ + 3}}, filled(look.pale));
      canvas_.rectangle({{x + 14, y_ - 11}, {x + 28, y_ + 3}}, filled(look.strong));
      canvas_.text({x + 34, y_}, look.meaning);
      x += 56 + text_width(look.meaning);
    }
    canvas_.text({x, y_}, "Helpers read the dark symbols.");
    if (explanation_.design()) {
      canvas_.text({kMargin, y_ += 20},
                   fmt::format("B: a block, whose symbols form a short code. The green blocks "
                               "include the lost {}.",
                               explanation_.noun()));
    }
    if (explanation_.symbols_read() > explanation_.symbols_sent()) {
      canvas_.text({kMargin, y_ += 20},
                   "A helper combines the symbols that it reads, so the saving is on the link, not "
                   "on its disk.");
    }
  }

  const Explanation& explanation_;
  const codec::Code& code_;
  double column_;
  double width_;
  double y_ = 54;  // Where the drawing has got to.
  SvgCanvas canvas_;
};

}  // namespace

std::string draw_explanation(const Explanation& explanation) {
  return LayoutPicture(explanation).draw();
}

}  // namespace regenfs::cli
