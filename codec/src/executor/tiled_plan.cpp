#include "codec/src/executor/tiled_plan.h"

#include <algorithm>
#include <stdexcept>

#include "codec/src/executor/schedule.h"

namespace regenfs::codec {
namespace {

constexpr std::size_t kLineBytes = 64;
constexpr std::size_t kMinTileBytes = 256;
constexpr std::size_t kMaxTileBytes = 4096;
constexpr std::size_t kScratchBytes = std::size_t{512} * 1024;

struct alignas(kLineBytes) Line {
  std::uint8_t bytes[kLineBytes];
};

// Memory that a thread reuses from run to run. It carries nothing between them.
struct Workspace {
  std::vector<std::uint8_t*> buffers;
  std::vector<Line> scratch;
};

template <typename T>
T* at_least(std::vector<T>& items, std::size_t count) {
  if (items.size() < count) items.resize(count);
  return items.data();
}

}  // namespace

TiledPlan::TiledPlan(Program program, Kernel kernel)
    : program_(std::move(program)), kernel_(kernel) {
  for (const Program::NamedValue& input : program_.inputs()) inputs_.push_back(input.id);
  for (const Program::NamedValue& output : program_.outputs()) outputs_.push_back(output.id);

  const KernelRoutines routines = routines_of(kernel);
  const Schedule schedule = make_schedule(program_, routines.products);
  temporaries_ = schedule.temporaries;
  tile_bytes_ = std::clamp(kScratchBytes / (temporaries_ + 1) / kMinTileBytes * kMinTileBytes,
                           kMinTileBytes, kMaxTileBytes);
  for (const Step& step : schedule.steps) {
    slots_.insert(slots_.end(), step.inputs.begin(), step.inputs.end());
    slots_.insert(slots_.end(), step.outputs.begin(), step.outputs.end());
  }
  const std::uint32_t* slots = slots_.data();
  for (const Step& step : schedule.steps) {
    const Matrix& matrix = step.coefficients;
    KernelCall call{routines.add, slots, nullptr, matrix.rows(), matrix.columns()};
    if (routines.add == nullptr || !step.only_adds()) {
      Multiplier& multiplier =
          multipliers_[{call.rows, ElementRow(matrix.cells().begin(), matrix.cells().end())}];
      if (multiplier.routine == nullptr) multiplier = routines.multiplier(matrix);
      call.routine = multiplier.routine;
      call.table = multiplier.table.data();
    }
    calls_.push_back(call);
    slots += call.rows + call.columns;
  }
}

void TiledPlan::run(std::span<const std::uint8_t* const> in, std::span<std::uint8_t* const> out,
                    std::size_t bytes) const {
  if (in.size() != inputs_.size() || out.size() != outputs_.size()) {
    throw std::invalid_argument("Plan::run needs one buffer for each of inputs() and outputs()");
  }
  thread_local Workspace workspace;
  const std::size_t ports = in.size() + out.size();
  std::uint8_t** buffers = at_least(workspace.buffers, ports + temporaries_);
  std::ranges::transform(in, buffers,
                         [](const auto* buffer) { return const_cast<std::uint8_t*>(buffer); });
  std::ranges::copy(out, buffers + in.size());
  // An odd number of lines apart, temporaries fall in different cache sets.
  const std::size_t lines = ((std::min(bytes, tile_bytes_) + kLineBytes - 1) / kLineBytes) | 1U;
  auto* scratch =
      reinterpret_cast<std::uint8_t*>(at_least(workspace.scratch, temporaries_ * lines));
  for (std::size_t i = 0; i < temporaries_; ++i) {
    buffers[ports + i] = scratch + i * lines * kLineBytes;
  }

  while (bytes > 0) {
    const std::size_t tile = std::min(bytes, tile_bytes_);
    for (const KernelCall& call : calls_) call.routine(call, buffers, tile);
    bytes -= tile;
    if (bytes == 0) break;
    for (std::size_t i = 0; i < ports; ++i) buffers[i] += tile;
  }
}

std::shared_ptr<const Plan> TiledPlan::with_kernel(Kernel kernel) const {
  return std::make_shared<TiledPlan>(program_, kernel);
}

std::size_t TiledPlan::footprint_bytes() const {
  constexpr std::size_t kBytesPerValue = 64;
  std::size_t bytes =
      sizeof(*this) + calls_.size() * sizeof(KernelCall) + slots_.size() * sizeof(slots_[0]);
  for (const Program* form = &program_; form != nullptr; form = form->factored()) {
    bytes +=
        form->term_count() * sizeof(Term) + (form->values() + outputs_.size()) * kBytesPerValue;
  }
  for (const auto& [key, multiplier] : multipliers_) {
    bytes += key.second.size() + multiplier.table.size();
  }
  return bytes;
}

std::shared_ptr<const Plan> Plan::from_matrix(std::span<const std::uint8_t> coefficients,
                                              int columns) {
  if (columns <= 0 || coefficients.size() % columns != 0) {
    throw CodeError("a matrix needs at least one column, and a whole number of rows");
  }
  Program program;
  for (int column = 0; column < columns; ++column) program.add_input(column);
  for (int row = 0; !coefficients.empty(); ++row) {
    std::vector<Term> terms(columns);
    for (int column = 0; column < columns; ++column) terms[column] = {column, coefficients[column]};
    program.add_output(row, program.add_sum(std::move(terms)));
    coefficients = coefficients.subspan(columns);
  }
  return std::make_shared<TiledPlan>(std::move(program));
}

}  // namespace regenfs::codec
