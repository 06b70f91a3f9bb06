// Where a run stands. The parts of the driver share it, and a checkpoint holds it.
#pragma once

#include <memory>

#include "core/driver/evaluating/evaluator.hpp"
#include "core/driver/progress.hpp"
#include "core/driver/trial_window.hpp"

namespace pyopso {

struct RunState {
  // Keeps references to all three.
  RunState(const RunContext& context, const StopRules& rules, Components& layout)
      : run(context), components(layout), progress(context.settings, rules) {}

  [[nodiscard]] Strategy& active() const { return aside ? *aside : *main; }
  // Writes the points of some of this rank's rows of the batch in hand.
  void points(std::size_t first, std::size_t count, double* out) const {
    points_of(active(), batch, first, count, run.settings.dim(), out);
  }
  // These two start a search that is no iteration: the final polish, or an evaluation of the
  // incumbent's point to see whether the objective still works.
  void begin_polish();
  void begin_recheck();
  [[nodiscard]] bool has_aside() const { return aside || (window != nullptr && window->polish); }
  // Ends either, if it is over.
  void review_aside();

  // Makes the method's strategy. `make_window` must be set.
  void begin();
  // Goes on by single trials from here, with no batch open.
  void open_window(std::unique_ptr<Search> search, Iterations iterations);
  void turn_elastic();
  std::function<std::unique_ptr<TrialWindow>(std::unique_ptr<Search>, TrialWindow::Start)>
      make_window;

  [[nodiscard]] Ending ending() const;
  // Tells the progress what the search knows of the result.
  void judge();
  // The id of a row of the open batch, and its particle or kNobody.
  [[nodiscard]] std::uint64_t id_of(std::size_t row) const {
    return window != nullptr ? window->id_of(row) : batch.evaluations().first_id + row;
  }
  [[nodiscard]] std::uint64_t particle_of(std::size_t row) const {
    return active().particle(batch.share().first + row);
  }
  // Whether that evaluation's result is part of this state.
  [[nodiscard]] bool holds(std::uint64_t id) const;
  // Makes that row the incumbent of `progress`, if it is better. `point` is room for one.
  void nominate(Progress& to, const ScoredId& scored, std::size_t row,
                std::vector<double>& point) const;
  // Takes the sizes of the outputs, and makes room for them in the open batch.
  void learn_sizes(const std::vector<std::size_t>& sizes);
  // Opens the batch that the active strategy has proposed.
  void open_batch() {
    batch.open(active().share(), completed, run.outputs());
    if (run.settings.problem.differentiable()) {
      batch.require(Need::kValue);
      for (std::size_t row = 0; row < batch.share().count; ++row)
        batch.set_need(row, active().need(batch.share().first + row));
    }
    open = true;
  }
  // A loaded batch is `asked` only if this rank's rows are those that were asked for.
  void serialize(Serializer& serializer, Shards& shards);

  const RunContext& run;
  Components& components;
  Progress progress;
  std::unique_ptr<Strategy> main, aside;
  TrialWindow* window = nullptr;  // `main`, if the run goes by single trials.
  Batch batch{run.settings.problem.traits};

  std::uint64_t completed = 0;  // Evaluations in batches that have closed.
  bool open = false;            // Whether `batch` is the batch in hand.
  bool asked = false;           // Whether its current window awaits `tell`.
  bool between_iterations = false;
  bool decided = false;  // Whether the stop rules have seen everything evaluated.

  // A limit's reserve pays for one polish, and no point is polished twice.
  bool reserve_spent = false;
  std::uint64_t polished_id = kNobody;
  bool rechecking = false;
  // The failures in a row that call for a recheck. It doubles each time, which bounds their cost.
  std::uint64_t recheck_after = 20;
};

}  // namespace pyopso
