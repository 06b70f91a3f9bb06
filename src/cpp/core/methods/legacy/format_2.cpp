// Those formats do not hold the points of a batch, but the private fields of whichever search made
// it. So this makes them again. Where it uses a solver of today for that, the solver must go on
// loading those fields and proposing the same points; tests/formats checks that.
#include "core/methods/legacy/format_2.hpp"

#include "core/methods/gradient/derivative_check.hpp"
#include "core/methods/gradient/residual_differences.hpp"
#include "core/methods/gradient/sampling.hpp"
#include "core/methods/local/coordinate_search.hpp"
#include "core/methods/local/polish.hpp"
#include "core/methods/pareto/archive.hpp"
#include "core/methods/population/covariance_run.hpp"
#include "core/methods/population/differential_run.hpp"
#include "core/methods/population/swarm_run.hpp"
#include "core/methods/scheduler/view.hpp"

namespace pyopso::search {
namespace {

void require(bool holds) { Serializer::require(holds, "search"); }

template <class T = std::uint64_t>
T take(Serializer& in) {
  T value{};  // NOLINT(bugprone-invalid-enum-default-initialization): it is read next
  in(value);
  return value;
}

void pass(Serializer& in, std::size_t words) {
  for (; words > 0; --words) take(in);
}

// Loads the start of the next section of that name, wherever it lies.
template <class Body>
bool enter(Serializer& in, std::string_view name, Body body) {
  if (!in.seek(name)) return false;
  in.section(name, [&] {
    body();
    in.skip();
  });
  return true;
}

template <class Batch>
Vector rows_of(const Batch& batch, std::size_t rows, std::size_t dim) {
  Vector points(rows * dim);
  for (std::size_t row = 0; row < rows; ++row) batch.point(row, &points[row * dim]);
  return points;
}

Vector batch_of(Solver& solver, const SearchProblem& problem) {
  return solver.converged() ? Vector{} : rows_of(solver, solver.propose(), problem.axes.size());
}

Vector polish_batch(Serializer& in, const SearchProblem& problem, std::size_t width) {
  Polish polish(problem, {}, std::nullopt, {}, 0, width);
  in(polish);
  return batch_of(polish, problem);
}

Vector descent_batch(Serializer& in, const SearchProblem& problem) {
  const auto iterate = take<Iterate>(in);
  pass(in, 4);
  take<Vector>(in);
  pass(in, 1);
  if (!problem.loss) return take<Vector>(in);
  const bool differences = take(in) == 1;
  pass(in, 1);
  const std::size_t level = take(in);
  if (!differences) return take<Vector>(in);
  const Subspace subspace = Subspace::continuous(problem);
  const ComponentSlopes slopes(problem, subspace);
  require(level < kStepLevels && subspace.admits(iterate.x) &&
          iterate.outputs.size() == problem.constraints.size() + 1 &&
          iterate.jacobian.size() == slopes.outputs().size() * subspace.size());
  Vector base;
  if (problem.keeps_feasible)
    base = slopes.inner_point(iterate, ResidualDifferences(subspace, iterate, base, level).steps());
  const ResidualDifferences batch(subspace, iterate, base, level);
  return rows_of(batch, batch.rows(), problem.axes.size());
}

Vector restart_batch(Serializer& in, const SearchProblem& problem) {
  const auto kind = take<Sampling::Kind>(in);
  const std::size_t samples = take(in);
  const auto start = take<Vector>(in);
  const std::uint64_t number = take(in);
  const auto idle = take<std::vector<std::size_t>>(in);
  pass(in, 1);
  const bool exact = take<bool>(in);
  require(samples <= 100 && start.size() == problem.axes.size() && problem.admits_all(start));
  Vector points;
  in.optional_section("check", false, [&] {
    DerivativeCheck check(problem, start);
    in(check);
    points = batch_of(check, problem);
  });
  enter(in, "local", [&] {
    points = problem.loss || exact ? descent_batch(in, problem) : polish_batch(in, problem, 0);
  });
  if (samples == 0) return points;
  return rows_of(Sampling(problem, kind, samples, number, {{}, start}, idle), samples,
                 start.size());
}

// Even streams were the descents', and odd ones the explorer's.
Vector multistart_batch(Serializer& in, const SearchProblem& problem) {
  const std::size_t stream = take(in);
  if (take(in) == 0) return {};
  pass(in, 2);
  take<ScoredPoint>(in);
  take<ScoredPoint>(in);
  pass(in, 10);
  take<std::vector<std::size_t>>(in);
  const auto running = take<std::vector<std::size_t>>(in);
  if (stream % 2 == 1) return take<Vector>(in);
  Vector points;
  for (std::size_t slot = 0; slot < running.size() && slot <= stream / 2; ++slot) {
    if (running[slot] == 0) continue;
    enter(in, "restart", [&] {
      pass(in, 3);
      if (slot == stream / 2) points = restart_batch(in, problem);
    });
  }
  return points;
}

Vector phase_batch(Serializer& in, const SearchProblem& whole) {
  enum Kind : std::uint8_t {
    kIntegers = 2,
    kCoordinates,
    kDifferential,
    kCovariance,
    kNearby,
    kPerturbation
  };
  std::uint8_t kind = 0;
  RunPlan plan;
  Vector start, floors;
  double spread = 0.0;
  CoordinateSearch::Rounds rounds;
  std::size_t width = 0;
  bool polishes = false, oriented = false;
  require(enter(in, "plan",
                [&] { in(kind, plan, start, spread, rounds, floors, width, polishes, oriented); }));
  require(plan.first_size >= 1 && plan.first_size <= most_members(whole) && width <= 1U << 31 &&
          (floors.empty() || floors.size() == whole.axes.size()));
  for (std::size_t k = 0; k < floors.size(); ++k) {
    const Axis& axis = whole.axes[k];
    require(floors[k] == 0.0 || floors[k] == floor_from_bounds(axis) ||
            floors[k] == floor_from_evidence(axis));
  }
  const View view(whole, floors, {});
  const SearchProblem& problem = floors.empty() ? whole : view.problem();

  Vector points;
  std::unique_ptr<Run> run;
  in.section("search", [&] {
    if (kind == kIntegers || kind == kPerturbation) {
      points = polish_batch(in, problem, width);
    } else if (kind == kCoordinates) {
      CoordinateSearch search(problem, view.free(), start, {}, rounds);
      in(search);
      points = batch_of(search, problem);
    } else {
      if (kind < kIntegers) run = std::make_unique<SwarmRun>(problem, view.free(), plan, oriented);
      if (kind == kDifferential)
        run = std::make_unique<DifferentialRun>(problem, view.free(), plan);
      if (!run) run = std::make_unique<CovarianceRun>(problem, view.free(), plan, Vector{}, spread);
      run->serialize_population(in);
    }
  });
  in.optional_section("polish", false, [&] { points = polish_batch(in, problem, width); });
  if (run && !run->converged()) {
    run->serialize_constraints(in);
    points = batch_of(*run, problem);
  }
  for (std::size_t at = 0; at < points.size(); at += whole.axes.size())
    view.to_problem(&points[at]);
  return points;
}

Vector noisy_batch(Serializer& in, const SearchProblem& problem) {
  const std::size_t dim = problem.axes.size();
  const std::uint64_t step = take(in), spent = take(in);
  pass(in, 3);
  const std::size_t size = take(in);
  pass(in, 2);
  take<Vector>(in);
  take<Vector>(in);
  const auto candidates = take<Vector>(in), best = take<Vector>(in);
  Vector points;
  if (step == 0) {
    const Subspace free = Subspace::free(problem);
    CovarianceRun run(problem, free, {}, {}, 1.0);
    in.section("run", [&] { run.serialize_population(in); });
    return rows_of(run, run.propose(), dim);
  }
  const auto share_of_spent = [&](double share, double least) {
    least = std::min(least, std::max(1.0, 5.0 * share * static_cast<double>(problem.evaluations)));
    return static_cast<std::size_t>(clamp(share * static_cast<double>(spent), least, 400.0));
  };
  const Vector& repeated = step == 1 ? candidates : best;
  require(!repeated.empty() && problem.admits_all(repeated) && size <= most_members(problem));
  const std::size_t race = share_of_spent(0.015, 16),
                    measured = std::max<std::size_t>(2, share_of_spent(0.02, 10));
  const std::uint64_t left = spent < problem.evaluations ? problem.evaluations - spent : kUnlimited;
  const std::size_t times = step == 1 ? std::max<std::size_t>(1, race / (repeated.size() / dim))
                            : left < 2 * (measured + size) + std::max<std::size_t>(4, race)
                                ? left
                                : measured;
  for (std::size_t row = 0; row < repeated.size() / dim * times; ++row)
    points.insert(points.end(), &repeated[row / times * dim], &repeated[row / times * dim] + dim);
  return points;
}

// The number of particles that had moved ends the section.
Vector front_batch(Serializer& in, const SearchProblem& problem) {
  pareto::Archive(false).serialize(in, problem);
  Vector points;
  for (std::size_t left = take(in); left > 0; --left) {
    take<pareto::Solution>(in);
    const auto position = take<Vector>(in);
    points.insert(points.end(), position.begin(), position.end());
    take<Vector>(in);
    take<pareto::Solution>(in);
    pass(in, 3);
    take<Vector>(in);
  }
  require(in.left() >= 8);
  Bytes others(in.left() - 8);
  in.raw(others.data(), others.size());
  points.resize(std::min<std::size_t>(take(in), points.size() / problem.axes.size()) *
                problem.axes.size());
  return points;
}

// Stores the finished samples, and returns the pending ones.
Vector read_models(Serializer& in, Ledger& ledger) {
  Vector pending;
  enter(in, "models", [&] {
    for (std::size_t left = take(in); left > 0; --left) {
      const auto coordinates = take<Vector>(in);
      pass(in, 1);
      const bool waits = take<bool>(in);
      pass(in, 1);
      const auto score = take<Score>(in);
      auto outputs = take<Vector>(in);
      pass(in, 2);
      require(coordinates.size() == ledger.free.size() && score.violation >= 0.0);
      Vector x(ledger.problem.axes.size());
      ledger.free.expand(coordinates.data(), x.data());
      require(ledger.problem.admits_all(x));
      outputs.resize(ledger.problem.constraints.size(), kNaN);
      if (waits) pending.insert(pending.end(), x.begin(), x.end());
      if (!waits) ledger.stored.add(x, score, outputs.data(), outputs.size());
    }
  });
  return pending;
}

Vector discrete_batch(Serializer& in, Ledger& ledger, bool has_batch) {
  if (ledger.memory) {
    in(*ledger.memory);
    ledger.memory->chained = true;
  }
  Vector points;
  if (has_batch) {
    enter(in, "item", [&] {
      ledger.memory ? static_cast<void>(take<std::vector<std::size_t>>(in)) : pass(in, 2);
      in(points);
    });
  }
  read_models(in, ledger);
  return points;
}

Vector default_batch(Serializer& in, Ledger& ledger) {
  const SearchProblem& problem = ledger.problem;
  if (problem.noise) return noisy_batch(in, problem);
  Vector points;
  bool discrete = false;
  in.optional_section("discrete", false, [&] {
    discrete = true;
    pass(in, 1);
    const bool has_batch = take(in) != 0;
    pass(in, 2);
    points = discrete_batch(in, ledger, has_batch);
    in.skip();
  });
  if (discrete) return points;
  if (problem.findings && problem.polish && Subspace::continuous(problem).size() != 0)
    return multistart_batch(in, problem);
  points = read_models(in, ledger);
  if (!points.empty() || in.left() == 0) return points;
  if (ledger.stored.values.empty()) return phase_batch(in, problem);

  // The search that took over from the models began at their best sample, and had no limits.
  const std::size_t dim = problem.axes.size();
  const KnownPoints& stored = ledger.stored;
  ScoredPoint best;
  for (std::size_t k = 0; k < stored.values.size(); ++k)
    best.offer(&stored.points[k * dim], dim, {stored.values[k], stored.violations[k]},
               problem.constraint_tol);
  SearchProblem continued = problem;
  continued.x0 = best.x;
  continued.evaluations = continued.iterations = kUnlimited;
  return phase_batch(in, continued);
}

}  // namespace

Vector read_format_2(Serializer& in, const Settings& settings, Ledger& ledger) {
  const SearchProblem& problem = settings.problem;
  const bool front = problem.several_objectives();
  Vector points;
  if (problem.concurrency != 0) {
    if (!front && ledger.free.size() != 0) discrete_batch(in, ledger, false);
  } else if (front) {
    points = front_batch(in, problem);
  } else if (settings.method->can(Ability::kOwnPolish)) {
    points = default_batch(in, ledger);
  } else {
    points = problem.findings ? restart_batch(in, problem) : polish_batch(in, problem, 0);
  }
  in.skip();
  return points;
}

}  // namespace pyopso::search
