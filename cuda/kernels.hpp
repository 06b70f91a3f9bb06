// The kernels, as the host sees them: each function here queues one or a few. All pointers are to
// device memory, which is laid out as core/hardware/layout.hpp says.
#pragma once

#include "queue.hpp"
#include "rules/distance.hpp"
#include "rules/functions.hpp"
#include "rules/group.hpp"
#include "rules/motion.hpp"
#include "rules/order.hpp"

namespace pyopso::cuda {

// Some groups of particles. Kernels take it by value.
struct SwarmView {
  const Group* groups;
  std::size_t group_count, slots, dim;
  unsigned split;  // Each particle's coordinates are dealt among 2^split threads.
  const Axis* axes;
  double *position, *velocity, *best_position;
  double *value, *violation, *best_value, *best_violation;
  bool rounds;  // Whether any variable is an integer.
  // Null unless the groups are cooperative: each variable's place in `axes`, and the reverse.
  const std::size_t *places, *variables;
  double* context;
  // While this is set, the kernels of an iteration do nothing.
  const bool* halted;
};

// A thread that takes several coordinates of one particle finds its place, guide and key only once.
// So particles are split until the device is full, or a warp covers 256 bytes in a row.
inline unsigned split_for(const Queue& queue, std::size_t slots, std::size_t widest) {
  unsigned split = 0;
  while ((std::size_t{1} << split) < widest &&
         ((kBlock << split) < kWarp || (slots << split) < queue.max_blocks() * kThreads)) {
    ++split;
  }
  return split;
}

// ---- motion.cu ----

void launch_particles(Queue& queue, const SwarmView& view, const Launch& launch);
// Particles follow `guides`, by slot, or if that is null the `leaders` of their groups.
void move_particles(Queue& queue, const SwarmView& view, const Motion& motion, const Slot* guides,
                    const BestOf* leaders);
void commit_particles(Queue& queue, const SwarmView& view, double tolerance);
void scatter_particles(Queue& queue, const SwarmView& view, std::uint64_t key,
                       const double* context_value);
void rebase_particles(Queue& queue, const SwarmView& view, const double* shifts);

// ---- score.cu and tape.cu ----

// Small blocks spread a small swarm over more multiprocessors.
constexpr unsigned kScorers = 64;

// A function whose arrays are on the device. A tape also has `work`: cells and variables for so
// many `points` at once. If those are `shared`, a whole block works on each.
struct ResidentFunction {
  Builtin builtin;
  double* work;
  std::size_t points;
  bool shared;
};

// Unless `commit_tolerance` is NaN, each thread also commits its particle. A function with several
// outputs writes them to `view.value` slot by slot.
void score_particles(Queue& queue, const SwarmView& view, const ResidentFunction& function,
                     double commit_tolerance = kNaN);
void score_by_tape(Queue& queue, const SwarmView& view, const ResidentFunction& function,
                   double commit_tolerance);

// ---- guides.cu ----

// How many blocks share a group of that size when its best is sought.
std::size_t reduction_parts(std::size_t largest);

// A search for the best of the current scores or of the personal bests. None if `out` is null.
struct Ranking {
  bool bests;
  double tolerance;
  BestOf* out;
};

// Each writes the best of every part of every group. `largest` is the most particles in a group.
void best_of_parts(Queue& queue, const SwarmView& view, std::size_t largest, const Ranking& first,
                   const Ranking& second = {});
// Turns those into the best of every group.
void join_parts(Queue& queue, const SwarmView& view, std::size_t largest, const BestOf* partial,
                double tolerance, BestOf* out);
void follow_graph(Queue& queue, const SwarmView& view, const std::uint32_t* edge_starts,
                  const Slot* edges, double tolerance, Slot* guides);

// ---- nearest.cu ----

constexpr unsigned kSeekers = 64;

struct NearestPlan {
  // The first slot of each run of up to kSeekers particles of one group. A block takes a run.
  const Slot* runs;
  std::size_t run_count, blocks;
  std::size_t others;  // The neighbours of a particle besides itself.
  Neighbor* heaps;     // Room for that many for each thread.
};

void follow_nearest(Queue& queue, const SwarmView& view, const NearestPlan& plan, double tolerance,
                    Slot* guides);

// ---- transfer.cu ----

// Some particles' numbers in a field. Those of number i begin at `first` and lie a block apart, and
// in the packed copy they begin at `packed` and end where the next extent begins.
struct Extent {
  std::size_t first, packed;
};

void fill(Queue& queue, double* numbers, std::size_t count, double value);
// Copies `size` numbers from `field` to `packed`, or back if it `unpacks`.
void repack(Queue& queue, double* field, const Extent* extents, std::size_t count, double* packed,
            std::size_t size, bool unpacks);
// Sets the scores from arrays by row. `violations` may be null.
void deal_scores(Queue& queue, const SwarmView& view, const double* values,
                 const double* violations);
// Writes the points of the particles with ids [first_id, first_id + count), row by row.
void write_rows(Queue& queue, const SwarmView& view, std::size_t first_id, std::size_t count,
                double* rows);
// Sets the positions of a swarm of one group from its rows.
void read_rows(Queue& queue, const SwarmView& view, const double* rows);

// ---- device_loop.cu ----

// What the device keeps track of during a device loop.
struct LoopState {
  ScoredId incumbent;
  std::uint64_t completed = 0;  // The id of the next evaluation.
  std::size_t rows = 0;         // The particles on all ranks.
  double target = kNaN, tolerance = 0.0;
  std::size_t records = 0;
  bool halted = false;

  // For cooperative groups.
  bool skips_merges = false;
  double context_value = kNaN, previous_value = kNaN;
  BestOf particles;
  std::size_t improved = 0, merge = 0;
};

struct LoopView {
  LoopState* state;
  // Of the current scores: one for each cooperative group, or for each part of any other.
  const BestOf* group_bests;
  std::size_t best_count;
  IterationRecord* records;
  double* point;  // The incumbent's, for a swarm; for cooperative groups, the context's last move.
};

// Ends an iteration of a swarm or of islands. Without any `group_bests` there is one small group,
// which this ranks by itself: for its best score, and for the `leader` that it follows next.
void close_swarm_iteration(Queue& queue, const SwarmView& view, const LoopView& loop,
                           std::size_t largest, const Ranking& leader);
// The two halves of a cooperative one, between which the `merges` are scored.
void propose_merges(Queue& queue, const SwarmView& view, const LoopView& loop,
                    const SwarmView& merges);
void adopt_merge(Queue& queue, const SwarmView& view, const LoopView& loop,
                 const SwarmView& merges);

}  // namespace pyopso::cuda
