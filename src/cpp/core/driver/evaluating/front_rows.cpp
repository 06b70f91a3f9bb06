#include "core/driver/evaluating/front_rows.hpp"

namespace pyopso {
namespace {

pareto::Solution solution_in(const RunState& state, const pareto::Front& front, std::size_t row) {
  std::vector<double> point(state.run.settings.dim());
  state.points(row, 1, point.data());
  return front.solution_of(state.batch.evaluations()[row], std::move(point),
                           state.batch.annotation(row).details);
}

}  // namespace

void add_to_front(const RunState& state, std::size_t slot, Progress& progress) {
  if (!progress.front || !progress.front->eligible(state.batch.evaluations()[slot])) return;
  progress.front->add(solution_in(state, *progress.front, slot));
}

void gather_front_rows(RunState& state) {
  if (!state.progress.front || !state.open || state.window != nullptr) return;
  pareto::Front& front = *state.progress.front;
  const Batch& batch = state.batch;
  Ranks& ranks = state.run.ranks;
  front.pending.clear();
  for (std::size_t row = 0; row < batch.share().count; ++row) {
    if (batch.done(row) && !batch.reused(row) && front.eligible(batch.evaluations()[row]))
      front.pending.push_back(solution_in(state, front, row));
  }
  if (ranks.alone()) return;

  // This takes no roll call, which would replace the reports of the last.
  std::vector<pareto::Solution> own = std::exchange(front.pending, {});
  const std::vector<std::size_t> counts = ranks.gather(own.size());
  for (std::size_t rank = 0; rank < counts.size(); ++rank) {
    if (counts[rank] == 0) continue;
    std::vector<pareto::Solution> part;
    if (static_cast<int>(rank) == ranks.rank()) part.swap(own);
    ranks.share(static_cast<int>(rank), part);
    std::move(part.begin(), part.end(), std::back_inserter(front.pending));
  }
}

}  // namespace pyopso
