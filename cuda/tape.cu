// A function from pyopso.jit. One kernel interprets any tape, so nothing is compiled at run time.
#include <algorithm>

#include "rules/tape.hpp"
#include "threads.cuh"

namespace pyopso::cuda {
namespace {

// One thread for each particle. A warp's threads part only where a loop ends, and their cells are
// interleaved so that they use neighbouring addresses. A thread's variables follow its cells.
__global__ void tape_kernel(SwarmView view, Builtin function, double* work,
                            double commit_tolerance) {
  if (*view.halted) return;
  const Tape tape = tape_of(function);
  const std::size_t stride = thread_count();
  double* const cells = work + thread_number();
  double* const variables = cells + static_cast<std::size_t>(tape.header->cells) * stride;
  const TapeRun run(tape, {variables, stride}, cells, stride);
  each_particle(view, [&](const Group& group, std::size_t slot) {
    const Point point(view, group, slot);
    for (std::size_t j = 0; j < function.dim; ++j) variables[j * stride] = point[j];
    run.run();
    const auto output = [&](std::size_t k) {
      return plain_nan(function.sign * run.cell(tape.outputs[k]));
    };
    if (function.outputs == 1) return take_value(view, group, slot, output(0), commit_tolerance);
    for (std::size_t k = 0; k < function.outputs; ++k)
      view.value[slot * function.outputs + k] = output(k);
  });
}

}  // namespace

void score_by_tape(Queue& queue, const SwarmView& view, const ResidentFunction& function,
                   double commit_tolerance) {
  const std::size_t threads = view.slots < function.threads ? view.slots : function.threads;
  const unsigned block = threads < kScorers ? static_cast<unsigned>(threads) : kScorers;
  // Whole blocks only, since a thread past the end of `work` would have no cells.
  const std::size_t blocks =
      threads == 0 ? 0 : std::min((threads + block - 1) / block, function.threads / block);
  queue.launch("tape_kernel", tape_kernel, {blocks, block}, view, function.builtin, function.work,
               commit_tolerance);
}

}  // namespace pyopso::cuda
