// The built-in functions, one kernel each so that each gets only the registers that it needs.
#include "threads.cuh"

namespace pyopso::cuda {
namespace {

// Small blocks spread a small swarm over more multiprocessors.
constexpr unsigned kScorers = 64;

struct Shifted {
  Point point;
  const double* offset;

  PYOPSO_RULE double operator()(std::size_t j) const { return point[j] - offset[j]; }
};

// One thread for each particle, since a sum in any other order would have other bits.
template <class Function>
__global__ void score_kernel(Flock flock, Builtin function) {
  if (*flock.halted) return;
  each_particle(flock, [&](const Group& group, std::size_t slot) {
    const Shifted x{Point(flock, group, slot), function.offset};
    flock.value[slot] = function.sign * Function::template value<double>(x, function);
    if (flock.violation != nullptr) flock.violation[slot] = 0.0;
  });
}

template <class... Members>
auto kernel_among(FunctionList<Members...> /*list*/, std::size_t place) {
  void (*const kernels[])(Flock, Builtin) = {score_kernel<Members>...};
  return kernels[place];
}

}  // namespace

void score_particles(Queue& queue, const Flock& flock, const Builtin& function) {
  queue.launch("score_kernel", kernel_among(Functions{}, function.function),
               Queue::threads_for(flock.slots, kScorers), flock, function);
}

}  // namespace pyopso::cuda
