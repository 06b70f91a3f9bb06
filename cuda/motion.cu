// The kernels that place and move particles and keep their personal bests.
#include "rules/cooperation.hpp"
#include "threads.cuh"

namespace pyopso::cuda {
namespace {

__global__ void launch_kernel(Flock flock, Launch how) {
  each_coordinate(flock,
                  [&](const Group& group, std::size_t member, std::size_t j, std::size_t at) {
                    double x = 0.0;
                    double v = 0.0;
                    launch(x, v, flock.axes[group.first_variable + j], how, group.first_id + member,
                           group.base_id, group.size, j);
                    flock.position[at] = x;
                    flock.velocity[at] = v;
                  });
}

// No personal best changes in this kernel, so guides are read where they lie.
__global__ void move_kernel(Flock flock, Motion motion, const Slot* guides, const Tally* leaders) {
  if (*flock.halted) return;
  each_coordinate(
      flock, [&](const Group& group, std::size_t member, std::size_t j, std::size_t at) {
        const std::size_t guide =
            guides != nullptr
                ? guides[group.first_slot + member]
                : group.first_slot + leaders[&group - flock.groups].best.id - group.first_id;
        const std::uint64_t id = group.first_id + member;
        const Pulls<double> pulls = draw_pulls<double>(motion, branch(motion.flight_key, id),
                                                       motion.draws_per_particle ? 0 : j);
        double x = flock.position[at];
        double v = flock.velocity[at];
        fly<false>(x, v, flock.best_position[at], flock.best_position[group.at(guide) + j * kBlock],
                   pulls, flock.axes[group.first_variable + j], motion, id, j);
        flock.position[at] = x;
        flock.velocity[at] = v;
      });
}

// A warp takes a block of slots. Eight lanes judge them, and all copy four coordinates at a time.
__global__ void commit_kernel(Flock flock, double tolerance) {
  if (*flock.halted) return;
  const unsigned lane = threadIdx.x % kWarp;
  for (std::size_t block = thread_number() / kWarp; block < flock.slots / kBlock;
       block += thread_count() / kWarp) {
    const std::size_t slot = block * kBlock + lane % kBlock;
    bool takes = false;
    if (lane < kBlock) {
      const Score score{flock.value[slot], flock.violation[slot]};
      takes = !better(best_of(flock, slot), score, tolerance);
      if (takes) {
        flock.best_value[slot] = score.value;
        flock.best_violation[slot] = score.violation;
      }
    }
    if ((__ballot_sync(kAllLanes, takes) & (1U << (lane % kBlock))) == 0) continue;
    const Group& group = *group_holding(flock, &Group::first_slot, slot);
    const std::size_t first = group.at(slot);
    for (std::size_t j = lane / kBlock; j < group.width; j += kWarp / kBlock) {
      flock.best_position[first + j * kBlock] = flock.position[first + j * kBlock];
    }
  }
}

__global__ void scatter_kernel(Flock flock, std::uint64_t key, const double* context_value) {
  if (*flock.halted) return;
  each_coordinate(
      flock, [&](const Group& group, std::size_t member, std::size_t j, std::size_t at) {
        const std::size_t place = group.first_variable + j;
        const double context = flock.context[flock.variables[place]];
        double x = 0.0;
        double v = 0.0;
        scatter(x, v, context, flock.axes[place], key, group.first_id + member, j, group.width);
        flock.position[at] = x;
        flock.velocity[at] = v;
        if (member == 0) flock.best_position[at] = context;
        if (j == 0)
          flock.best_value[group.first_slot + member] = member == 0 ? *context_value : kNaN;
      });
}

__global__ void rebase_kernel(Flock flock, const double* shifts) {
  each_particle(flock, [&](const Group& group, std::size_t slot) {
    flock.best_value[slot] += shifts[&group - flock.groups];
  });
}

}  // namespace

void launch_particles(Queue& queue, const Flock& flock, const Launch& launch) {
  queue.launch("launch_kernel", launch_kernel, Queue::threads_for(flock.coordinates), flock,
               launch);
}

void move_particles(Queue& queue, const Flock& flock, const Motion& motion, const Slot* guides,
                    const Tally* leaders) {
  queue.launch("move_kernel", move_kernel, Queue::threads_for(flock.coordinates), flock, motion,
               guides, leaders);
}

void commit_particles(Queue& queue, const Flock& flock, double tolerance) {
  queue.launch("commit_kernel", commit_kernel, Queue::threads_for(flock.slots / kBlock * kWarp),
               flock, tolerance);
}

void scatter_particles(Queue& queue, const Flock& flock, std::uint64_t key,
                       const double* context_value) {
  queue.launch("scatter_kernel", scatter_kernel, Queue::threads_for(flock.coordinates), flock, key,
               context_value);
}

void rebase_particles(Queue& queue, const Flock& flock, const double* shifts) {
  queue.launch("rebase_kernel", rebase_kernel, Queue::threads_for(flock.slots), flock, shifts);
}

}  // namespace pyopso::cuda
