#include "codec/src/constructions/clay_grid.h"

#include <fmt/format.h>

#include "codec/src/designs/sets.h"

namespace regenfs::codec {
namespace {

constexpr Element kGamma = 2;

// Checks on (C, C*, U, U*). Since gamma is neither 0 nor 1, any two give the others.
Matrix pair_checks() {
  Matrix checks(2, 4);
  checks.at(0, 0) = checks.at(1, 1) = checks.at(0, 2) = checks.at(1, 3) = 1;
  checks.at(0, 1) = checks.at(1, 0) = kGamma;
  return checks;
}

}  // namespace

ClayGrid::ClayGrid(const Parameters& parameters, int subfield_size)
    : n_(parameters.n),
      k_(parameters.k),
      q_(parameters.d - k_ + 1),
      virtual_nodes_((q_ - n_ % q_) % q_),
      t_((n_ + virtual_nodes_) / q_),
      alpha_(alpha_of(parameters)),
      subfield_size_(subfield_size) {
  check_size(n_, alpha_);
}

int ClayGrid::alpha_of(const Parameters& parameters) {
  const int q = parameters.d - parameters.k + 1;
  int alpha = 1;
  for (int covered = 0; covered < parameters.n; covered += q) alpha *= q;
  return alpha;
}

int ClayGrid::weight(int y) const {
  int value = 1;
  for (int i = y + 1; i < t_; ++i) value *= q_;
  return value;
}

void ClayGrid::add_codewords(Equations& equations,
                             std::span<const std::vector<int>> first_ids) const {
  const int places = q_ * t_;
  const int plane_code = equations.add_checks(mds_checks(places, n_ - k_, subfield_size_));
  const int pair_code = equations.add_checks(pair_checks());
  for (const std::vector<int>& starts : first_ids) {
    // Both by z, then by place.
    std::vector<std::vector<int>> c(alpha_, std::vector<int>(places));
    for (int z = 0; z < alpha_; ++z) {
      for (int node = 0; node < n_; ++node) c[z][place_of(node)] = starts[node] + z;
      for (int i = 0; i < virtual_nodes_; ++i) c[z][k_ + i] = equations.add_zero();
    }
    std::vector<std::vector<int>> u = c;
    for (int z = 0; z < alpha_; ++z) {
      for (int place = 0; place < places; ++place) {
        const int x = place % q_;
        const int y = place / q_;
        const int z_y = digit(z, y);
        if (x <= z_y) continue;  // Unpaired, or already paired from the other side.
        const int other_z = z + (x - z_y) * weight(y);
        const int other_place = y * q_ + z_y;
        u[z][place] = equations.add_variable();
        u[other_z][other_place] = equations.add_variable();
        equations.add_group(pair_code, {c[z][place], c[other_z][other_place], u[z][place],
                                        u[other_z][other_place]});
      }
      equations.add_group(plane_code, u[z]);
    }
  }
}

std::vector<int> ClayGrid::repair_planes(int lost) const {
  const int place = place_of(lost);
  std::vector<int> planes;
  for (int z = 0; z < alpha_; ++z) {
    if (digit(z, place / q_) == place % q_) planes.push_back(z);
  }
  return planes;
}

NodeSet ClayGrid::required_helpers(int lost) const {
  NodeSet column = 0;
  for (int node = 0; node < n_; ++node) {
    if (node != lost && place_of(node) / q_ == place_of(lost) / q_) column |= only(node);
  }
  return column;
}

Construction code_on_grid(std::string spec, const Parameters& parameters) {
  const ClayGrid grid(parameters);
  Construction code{.spec = std::move(spec),
                    .parameters = parameters,
                    .alpha = grid.alpha(),
                    .beta = grid.beta(),
                    .data_ids = first_ids(parameters.k * grid.alpha()),
                    .equations = Equations(parameters.n * grid.alpha())};
  std::vector<int> starts = first_ids(parameters.n);
  for (int& start : starts) start *= grid.alpha();
  grid.add_codewords(code.equations, {&starts, 1});

  code.choose_helpers = [grid, d = parameters.d](int lost, NodeSet available) {
    HelperChoice choice;
    const NodeSet required = grid.required_helpers(lost);
    if (const NodeSet absent = required & ~available; absent != 0) {
      choice.why_not = fmt::format("this Clay code regenerates member {} only if member {} helps",
                                   lost + 1, std::countr_zero(absent) + 1);
      return choice;
    }
    const std::vector<int> planes = grid.repair_planes(lost);
    for (const int node : each(fill_helpers(required, d, lost, available))) {
      choice.helpers.push_back({node, planes, grid.beta(), {}});
    }
    return choice;
  };
  return code;
}

}  // namespace regenfs::codec
