// A function from pyopso.jit. One kernel interprets any tape, so nothing is compiled at run time.
#include <algorithm>

#include "tape_run.cuh"
#include "threads.cuh"

namespace pyopso::cuda {
namespace {

// One thread for each particle, or if they are `shared` one block. Either way neighbouring threads
// use neighbouring addresses. A particle's variables follow its cells.
__global__ void tape_kernel(SwarmView view, Builtin function, double* work, bool shared,
                            double commit_tolerance) {
  if (*view.halted) return;
  const Tape tape = tape_of(function);
  const auto cell_count = static_cast<std::size_t>(tape.header->cells);
  const std::size_t own = shared ? blockIdx.x : thread_number();
  const std::size_t crews = shared ? gridDim.x : thread_count();
  const Crew crew = shared ? Crew{static_cast<std::int32_t>(threadIdx.x), kScorers} : Crew{0, 1};
  const std::size_t stride = shared ? 1 : crews;
  double* const cells = work + own * (shared ? cell_count + function.dim : 1);
  double* const variables = cells + cell_count * stride;
  const TapeRun run(tape, {variables, stride}, cells, stride, crew);
  const auto output = [&](std::size_t k) {
    return plain_nan(function.sign * run.cell(tape.outputs[k]));
  };
  each_particle(view, own, crews, [&](const Group& group, std::size_t slot) {
    const Point point(view, group, slot);
    for (std::size_t j = crew.member; j < function.dim; j += crew.size) {
      variables[j * stride] = point[j];
    }
    crew.meet();
    run.run();
    if (function.outputs == 1) {
      if (crew.leads()) take_value(view, group, slot, output(0), commit_tolerance);
      return;
    }
    for (std::size_t k = crew.member; k < function.outputs; k += crew.size) {
      view.value[slot * function.outputs + k] = output(k);
    }
  });
}

}  // namespace

void score_by_tape(Queue& queue, const SwarmView& view, const ResidentFunction& function,
                   double commit_tolerance) {
  const std::size_t points = view.slots < function.points ? view.slots : function.points;
  Grid grid{points, kScorers};
  if (!function.shared && points > 0) {
    grid.threads = points < kScorers ? static_cast<unsigned>(points) : kScorers;
    // Whole blocks only, since a thread past the end of `work` would have no cells.
    grid.blocks =
        std::min((points + grid.threads - 1) / grid.threads, function.points / grid.threads);
  }
  queue.launch("tape_kernel", tape_kernel, grid, view, function.builtin, function.work,
               function.shared, commit_tolerance);
}

}  // namespace pyopso::cuda
