// The ends of a sprint's iterations, which the host would otherwise see to.
//
// An iteration that reaches the target is not closed. The device halts with its particles moved and
// nothing counted, and the host finishes it in the ordinary way.
#include "rules/cooperation.hpp"
#include "threads.cuh"

namespace pyopso::cuda {
namespace {

__device__ Tally sum_of_groups(const Flock& flock, const Track& track) {
  Tally sum;
  for (std::size_t g = threadIdx.x; g < flock.group_count; g += blockDim.x) {
    add(sum, track.tallies[g], 0.0);
  }
  return block_sum(sum, 0.0);
}

// For one thread. The id of `best` counts from the iteration's first evaluation.
__device__ void log_lap(const Track& track, Contender best, std::size_t evaluations,
                        std::size_t failures) {
  Board& board = *track.board;
  best.id += board.completed;
  if (precedes(board.record, best, board.tolerance)) best = board.record;
  if (reaches(best.score, board.target, board.tolerance)) {
    board.halted = board.skips_merges = true;
    return;
  }
  board.record = best;
  board.completed += evaluations;
  track.laps[board.laps++] = {best, evaluations, failures};
}

// One block.
__global__ void lap_kernel(Flock flock, Track track) {
  __shared__ bool is_record;
  if (*flock.halted) return;
  const Tally sum = sum_of_groups(flock, track);
  if (threadIdx.x == 0) {
    const std::uint64_t before = track.board->record.id;
    log_lap(track, sum.best, track.board->rows, sum.failures);
    is_record = track.board->record.id != before;
  }
  __syncthreads();
  if (!is_record) return;
  const Group& group = *group_holding(flock, &Group::first_id, sum.best.id);
  const Point point(flock, group, group.first_slot + sum.best.id - group.first_id);
  for (std::size_t j = threadIdx.x; j < flock.dim; j += blockDim.x) track.point[j] = point[j];
}

// One block. Finds the best particle, and counts the groups that beat the context.
__global__ void weigh_kernel(Flock flock, Track track) {
  if (*flock.halted) return;
  Board& board = *track.board;
  Tally gainers;
  for (std::size_t g = threadIdx.x; g < flock.group_count; g += blockDim.x) {
    if (gain_over(board.context_value, track.tallies[g].best.score.value) > 0.0) ++gainers.failures;
  }
  const std::size_t improved = block_sum(gainers, 0.0).failures;
  const Tally particles = sum_of_groups(flock, track);
  if (threadIdx.x != 0) return;
  board.particles = particles;
  board.improved = improved;
  board.skips_merges = merge_count(improved) == 0;
  board.previous_value = board.context_value;
}

// What a group found, and how far a merge goes towards it.
struct Finding {
  std::size_t slot;
  double gain, step;
};

__device__ Finding finding_of(const Flock& flock, const Track& track, const Group& group,
                              std::size_t merge) {
  const Board& board = *track.board;
  const Contender& best = track.tallies[&group - flock.groups].best;
  const double gain = gain_over(board.previous_value, best.score.value);
  const double top_gain = gain_over(board.previous_value, board.particles.best.score.value);
  return {group.first_slot + best.id - group.first_id, gain,
          merge_step(merge, gain, top_gain, best.id == board.particles.best.id)};
}

__device__ double merged(const Flock& flock, const Track& track, std::size_t merge, std::size_t j) {
  const std::size_t place = flock.places[j];
  const Group& group = *group_holding(flock, &Group::first_variable, place);
  const Finding finding = finding_of(flock, track, group, merge);
  const double candidate =
      flock.position[group.at(finding.slot) + (place - group.first_variable) * kBlock];
  return blend(flock.context[j], candidate, finding.step, merge_carry(merge) * track.point[j],
               flock.axes[place]);
}

__global__ void merge_kernel(Flock flock, Track track, Flock merges) {
  if (*merges.halted) return;
  each_coordinate(merges, [&](const Group&, std::size_t merge, std::size_t j, std::size_t at) {
    merges.position[at] = merged(flock, track, merge, j);
  });
}

// One warp. Picks the next context: the best merge, unless the best particle is as good.
__global__ void choose_kernel(Flock flock, Track track, Flock merges) {
  static_assert(kMerges <= kWarp);
  if (*flock.halted) return;
  Board& board = *track.board;
  const std::size_t count = merge_count(board.improved);
  Tally sum;
  if (threadIdx.x < count) {
    const double value = merges.value[threadIdx.x];
    sum = {{{value, 0.0}, board.rows + threadIdx.x}, value == value ? 0U : 1U};
  }
  sum = warp_sum(sum, 0.0);
  if (threadIdx.x != 0) return;
  add(sum, board.particles, 0.0);
  log_lap(track, sum.best, board.rows + count, sum.failures);
  if (board.halted || board.improved == 0) return;
  board.merge = sum.best.id < board.rows ? kBestAlone : sum.best.id - board.rows;
  board.context_value = sum.best.score.value;
}

__global__ void adopt_kernel(Flock flock, Track track) {
  const Board& board = *track.board;
  if (board.halted || board.improved == 0) return;
  each_particle(flock, [&](const Group& group, std::size_t slot) {
    const Finding finding = finding_of(flock, track, group, board.merge);
    flock.best_value[slot] +=
        rebase(board.previous_value, board.context_value, finding.gain, finding.step);
  });
  for (std::size_t j = thread_number(); j < flock.dim; j += thread_count()) {
    const double next = merged(flock, track, board.merge, j);
    track.point[j] = next - flock.context[j];
    flock.context[j] = next;
  }
}

}  // namespace

void close_swarm_lap(Queue& queue, const Flock& flock, const Track& track) {
  const std::size_t items = flock.dim > flock.group_count ? flock.dim : flock.group_count;
  queue.launch("lap_kernel", lap_kernel, {1, block_for(items)}, flock, track);
}

void propose_merges(Queue& queue, const Flock& flock, const Track& track, const Flock& merges) {
  queue.launch("weigh_kernel", weigh_kernel, {1, block_for(flock.group_count)}, flock, track);
  queue.launch("merge_kernel", merge_kernel, Queue::threads_for(merges.coordinates), flock, track,
               merges);
}

void adopt_merge(Queue& queue, const Flock& flock, const Track& track, const Flock& merges) {
  queue.launch("choose_kernel", choose_kernel, {1, kWarp}, flock, track, merges);
  queue.launch("adopt_kernel", adopt_kernel,
               Queue::threads_for(flock.slots > flock.dim ? flock.slots : flock.dim), flock, track);
}

}  // namespace pyopso::cuda
