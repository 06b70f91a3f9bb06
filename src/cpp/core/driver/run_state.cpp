#include "core/driver/run_state.hpp"

#include "core/methods/policies/policies.hpp"

namespace pyopso {
namespace {

std::unique_ptr<Strategy> make_recheck(const RunContext& run) {
  return by_batches(run, search_by(std::make_unique<GivenPointsSolver>(run.tally->incumbent.x,
                                                                       run.settings.dim())));
}

}  // namespace

void RunState::begin() {
  const Settings& settings = run.settings;
  const Method& method = *settings.method;
  std::unique_ptr<Search> search =
      method.make_search != nullptr ? method.make_search(run) : nullptr;
  if (!search) {
    main = method.make_swarm(run);
  } else if (settings.problem.concurrency != 0) {
    open_window(std::move(search), {});
  } else {
    main = by_batches(run, std::move(search), settings.fixed_iterations ? settings.population : 0);
  }
}

void RunState::open_window(std::unique_ptr<Search> search, Iterations iterations) {
  std::unique_ptr<TrialWindow> made =
      make_window(std::move(search), {iterations, completed, progress.reused});
  window = made.get();
  main = std::move(made);
  open_batch();
}

void RunState::turn_elastic() {
  Iterations iterations;
  std::unique_ptr<Search> search = main->release(iterations);
  Serializer::require(search != nullptr, "trials");
  open_window(std::move(search), iterations);
}

void RunState::begin_polish() {
  std::unique_ptr<Search> polish = search::make_polish(run);
  if (polish->ending() != Ending::kNone) return;
  if (window != nullptr) {
    window->polish = std::move(polish);
  } else {
    aside = by_batches(run, std::move(polish));
  }
}

void RunState::begin_recheck() {
  rechecking = true;
  recheck_after = 2 * progress.failures_in_a_row();
  if (window != nullptr) {
    window->insert(progress.incumbent.x);
  } else {
    aside = make_recheck(run);
  }
}

void RunState::review_aside() {
  if (aside && aside->converged()) {
    aside.reset();
    if (std::exchange(rechecking, false)) return;
  } else if (window != nullptr && window->polish && window->polish->ending() != Ending::kNone) {
    window->polish.reset();
  } else {
    return;
  }
  polished_id = progress.incumbent.best.id;
}

Ending RunState::ending() const {
  if (const Search* search = main->search()) return search->ending();
  return main->converged() ? Ending::kAgreed : Ending::kNone;
}

void RunState::judge() {
  const std::vector<Axis>& axes = run.settings.problem.axes;
  const Search* search = main->search();
  progress.ending = ending();
  progress.saw_noise = search != nullptr && search->saw_noise();
  progress.on_plateau =
      (window != nullptr ? window->used() : completed) >= 2 && main->on_plateau() &&
      std::any_of(axes.begin(), axes.end(), [](const Axis& axis) { return axis.range > 0.0; });
  if (!progress.on_plateau || !open || !run.ranks.alone()) return;
  // The search has not seen the rows of a batch that is unfinished.
  for (std::size_t row = 0; row < batch.share().count; ++row) {
    const double value = batch.evaluations().values[row];
    if (batch.done(row) && value < kInfinity && value != progress.incumbent.best.score.value)
      progress.on_plateau = false;
  }
}

bool RunState::holds(std::uint64_t id) const {
  if (window == nullptr) return id < completed;
  const auto slot = window->outstanding().find(id);
  if (slot != window->outstanding().end()) return batch.done(slot->second);
  return id < window->used() + window->outstanding().size();
}

void RunState::nominate(Progress& to, const ScoredId& scored, std::size_t row,
                        std::vector<double>& point) const {
  Incumbent& incumbent = to.incumbent;
  if (!precedes(scored, incumbent.best, run.settings.problem.constraint_tol)) return;
  points(row, 1, point.data());  // A device may fail halfway through it.
  incumbent.x = point;
  incumbent.best = scored;
  if (!open) return;  // A fused step has no more to it.
  const double* outputs = batch.evaluations()[row].outputs;
  incumbent.outputs.assign(outputs, outputs + run.outputs());
  incumbent.residuals = batch.evaluations().local(row).residuals;
  const Annotation& annotation = batch.annotation(row);
  incumbent.details = annotation.raised ? "" : annotation.details;
}

void RunState::learn_sizes(const std::vector<std::size_t>& sizes) {
  const bool sized = components.sized();
  const std::size_t kept = components.fixed_columns();
  components.learn(sizes);
  if (!sized && open) batch.widen(run.outputs(), kept);
}

void RunState::serialize(Serializer& serializer, Shards& shards) {
  std::vector<double> asked_of = asked ? run.rank_speeds : std::vector<double>{};
  components.serialize(serializer);
  serializer.section("progress", [&] { serializer(progress); });
  if (progress.front) serializer.section("front", [&] { serializer(*progress.front); });
  serializer.section("loop", [&] {
    serializer(completed, asked_of, between_iterations, decided, reserve_spent, polished_id);
    serializer.optional_section("recheck", true, [&] { serializer(rechecking, recheck_after); });
  });
  const Incumbent& incumbent = progress.incumbent;
  for (std::size_t j = 0; incumbent.best.id != kNobody && j < incumbent.x.size(); ++j) {
    const Axis& axis = run.settings.problem.axes[j];
    Serializer::require(incumbent.x[j] >= axis.low && incumbent.x[j] <= axis.high, "best point");
  }
  Serializer::require(progress.nfev + progress.reused >= completed, "counts");
  serializer.optional_section(
      "elastic", window != nullptr && run.settings.problem.concurrency == 0, [&] {
        Serializer::require(run.settings.problem.concurrency == 0, "trials");
        if (!run.ranks.alone())
          refuse(Subject{"comm"},
                 "this run went by suggest and observe, so it cannot go on with comm");
        if (serializer.loading()) turn_elastic();
      });
  serializer.section("method", [&] { main->serialize(serializer, shards); });
  serializer.optional_section(rechecking ? "recheck" : "polish", aside != nullptr, [&] {
    Serializer::require(completed > 0 && incumbent.best.id != kNobody, "counts");
    if (serializer.loading())
      aside = rechecking ? make_recheck(run) : by_batches(run, search::make_polish(run));
    aside->serialize(serializer, shards);
  });
  if (Findings* findings = run.settings.problem.findings.get()) {
    serializer.section("findings", [&] { serializer(*findings); });
  }
  if (Minima* minima = run.settings.problem.minima.get()) {
    serializer.optional_section("minima", !minima->all().empty(), [&] { serializer(*minima); });
  }
  serializer.optional_section("batch", open, [&] {
    Serializer::require(active().proposed(), "batch");
    if (serializer.loading()) open_batch();
    batch.serialize(serializer, shards);
    asked = asked_of == run.rank_speeds;
  });
  Serializer::require(window == nullptr ? aside || !rechecking : open && !aside, "state");
  Serializer::require(window == nullptr || window->agrees_with(progress.nfev), "trials");
}

}  // namespace pyopso
