#include "core/config/settings.hpp"

#include <algorithm>
#include <utility>

#include "core/config/axes.hpp"
#include "core/problem/local_data.hpp"

namespace pyopso {
namespace {

void require_with(const Options& options, Option option, Option needed) {
  if (options.has(option) && !options.has(needed)) {
    refuse(about(option), name_of(option), " has no effect without ", name_of(needed));
  }
}

bool has_budget(const Options& options) {
  return options.has(Option::kMaxiter) || options.has(Option::kMaxfev) ||
         options.has(Option::kMaxtime);
}

// A search of any width spends its slots on reaching the answer soon, so it has one for each
// worker. For a swarm, three for each leave them idle 3% of the time if times vary tenfold. One is
// enough if no result has to wait its turn.
std::size_t concurrency_of(const Options& options, const Method& method, bool asynchronous) {
  const Value* given = options.find(Option::kConcurrency);
  if (goes_by_batches(options) && asynchronous)
    refuse(about(Option::kAsynchronous), "asynchronous does not apply with concurrency 'batch'");
  if ((given == nullptr && !asynchronous) || goes_by_batches(options)) return 0;
  if (given != nullptr && !given->integers.empty()) return options.count(Option::kConcurrency, 0);
  const std::uint64_t workers = options.count(Option::kWorkers, 1);
  const bool one_each = asynchronous || workers == 1 || !method.can(Ability::kVelocities);
  return std::min<std::uint64_t>(one_each ? workers : 3 * workers, kMaxConcurrency);
}

// An iteration is then a fixed number of evaluations, so a search plans by those alone.
void plan_concurrency(Settings& settings) {
  SearchProblem& problem = settings.problem;
  settings.shape.set(Option::kConcurrency, static_cast<std::int64_t>(problem.concurrency));
  if (problem.iterations < problem.evaluations / settings.population) {
    problem.evaluations = (problem.iterations + 1) * settings.population;
  }
  problem.iterations = kUnlimited;
}

void describe_derivatives(const Options& options, SearchProblem& problem) {
  require_with(options, Option::kFScale, Option::kLoss);
  problem.derivatives = !options.at_default(Option::kJac);
  if (problem.derivatives && options.count(Option::kPolish, 1) == 0) {
    refuse(about(Option::kJac), "jac has no effect without polish");
  }
  if (options.has(Option::kLoss)) {
    problem.loss = loss_of(options);
    if (!options.at_default(Option::kMaximize))
      refuse(about(Option::kLoss), "loss does not apply to maximize");
    if (problem.axes.size() > kMaxFitVariables) {
      refuse(Subject{"bounds"}, "a fit may have ", kMaxFitVariables, " variables; got ",
             problem.axes.size(),
             ". For more, minimise the sum of squares with its gradient as jac");
    }
  }
  if (!problem.derivatives && !problem.loss) return;
  if (!options.at_default(Option::kNoise)) {
    refuse(about(Option::kNoise), "noise does not apply to a fit, or with jac");
  }
  problem.findings = std::make_shared<Findings>();
}

// An end point is a minimum only if the integers have been stepped too, which takes asking for it.
void plan_minima(const Options& options, SearchProblem& problem) {
  problem.minima_asked = options.count(Option::kMinima, 0);
  const auto discrete = [](const Axis& axis) {
    return (axis.integral && axis.range != 0.0) || axis.log_integer;
  };
  if (problem.minima_asked == 0 && std::any_of(problem.axes.begin(), problem.axes.end(), discrete))
    return;
  const char* obstacle = !problem.arrangements.empty() ? "with permutations or subsets"
                         : problem.noise               ? "with noise"
                         : !problem.polish             ? "without polish"
                                                       : nullptr;
  if (obstacle == nullptr) {
    problem.minima = std::make_shared<Minima>(problem.axes, problem.minima_asked);
  } else if (problem.minima_asked != 0) {
    refuse(about(Option::kMinima), "minima does not apply ", obstacle);
  }
  if (problem.minima_asked != 0 && !problem.findings)
    problem.findings = std::make_shared<Findings>();
}

}  // namespace

Loss loss_of(const Options& options) {
  return {options.word<Loss::Kind>(Option::kLoss), options.real(Option::kFScale, 1.0)};
}

Settings make_settings(const Bounds& bounds, const Options& options,
                       std::vector<Limits> constraints) {
  require_with(options, Option::kSyncEvery, Option::kIslands);
  require_with(options, Option::kSpeeds, Option::kIslands);
  Settings settings;
  settings.sign = options.count(Option::kMaximize, 0) != 0 ? -1.0 : 1.0;
  SearchProblem& problem = settings.problem;
  problem.axes = make_axes(bounds, options);
  problem.arrangements = make_arrangements(bounds, options);
  problem.x0 = starting_points(bounds, problem.axes, options);
  problem.constraints = std::move(constraints);
  problem.constraint_tol = options.real(Option::kConstraintTol, 1e-8);
  problem.seed = options.count(Option::kSeed, 0);
  problem.particles = options.count(Option::kParticles, 0);
  problem.model_batch = problem.particles;
  if (options.has(Option::kModels)) problem.models = options.count(Option::kModels, 0) != 0;
  if (options.has(Option::kExpensive))
    problem.cost = options.count(Option::kExpensive, 0) != 0 ? Cost::kExpensive : Cost::kCompiled;
  problem.latin_hypercube = !options.word<bool>(Option::kInit);
  problem.noise = !options.at_default(Option::kNoise);
  settings.asynchronous = !options.at_default(Option::kAsynchronous);
  describe_derivatives(options, problem);
  const Method& method = choose_method(bounds, problem, options);
  settings.method = &method;
  problem.concurrency = concurrency_of(options, method, settings.asynchronous);
  settings.elastic = !options.has(Option::kConcurrency) &&
                     (method.can(Ability::kAnyWidth) || settings.asynchronous);
  problem.polish = options.count(Option::kPolish,
                                 method.can(Ability::kOwnPolish) || problem.findings ? 1 : 0) != 0;
  method.configure(bounds, options, settings);
  if (method.can(Ability::kMinima)) plan_minima(options, problem);
  settings.shape.set(Option::kMethod, Value{Value::Form::kText, {}, {}, method.name, {}});
  settings.shape.set(Option::kPolish, problem.polish ? 1 : 0);

  const StopRules rules = make_stop_rules(options, settings);
  problem.evaluations = rules.maxfev;
  problem.iterations = rules.maxiter;
  problem.budgeted = rules.budgeted;
  problem.may_converge = rules.may_converge;
  if (problem.concurrency != 0) plan_concurrency(settings);
  return settings;
}

void require_room_for_x0(const SearchProblem& problem, std::size_t particles) {
  const std::size_t starts = problem.x0.size() / problem.axes.size();
  if (particles == 0 || starts <= particles) return;
  refuse(about(Option::kX0), "x0 has ", starts, " points, more than the ", particles, " particles");
}

StopRules make_stop_rules(const Options& options, const Settings& settings) {
  check_objectives(settings.problem, options, *settings.method);  // A resumed run has new limits.
  require_with(options, Option::kRtol, Option::kPatience);
  require_with(options, Option::kAtol, Option::kPatience);
  StopRules rules;
  rules.maxiter = options.count(Option::kMaxiter, kUnlimited);
  rules.maxfev = options.count(Option::kMaxfev, kUnlimited);
  rules.maxtime = options.real(Option::kMaxtime, kInfinity);
  rules.target = settings.sign * options.real(Option::kTarget, kNaN);
  rules.patience = options.count(Option::kPatience, kUnlimited);
  rules.rtol = options.real(Option::kRtol, 0.0);
  rules.atol = options.real(Option::kAtol, 0.0);
  rules.skips_errors = options.word<bool>(Option::kOnError);
  rules.budgeted = options.has(Option::kMaxiter) || options.has(Option::kMaxfev);
  if (!has_budget(options)) settings.method->limit(settings, rules);
  return rules;
}

Placement make_placement(const Bounds& bounds, const Options& options, int ranks) {
  require_with(options, Option::kCheckpointEvery, Option::kCheckpoint);
  Placement placement;
  placement.threads = static_cast<int>(options.count(Option::kThreads, 0));
  placement.schedule = options.word<Schedule>(Option::kSchedule);
  placement.device = options.word<DeviceKind>(Option::kDevice);
  placement.checkpoint_every = options.real(Option::kCheckpointEvery, placement.checkpoint_every);
  const Value* resume = options.find(Option::kResume);
  placement.checks_resume = resume == nullptr || resume->form != Value::Form::kText;
  placement.resume = !placement.checks_resume || options.count(Option::kResume, 0) != 0;
  if (const Value* path = options.find(Option::kCheckpoint)) placement.checkpoint = path->text;
  if (const Value* order = options.find(Option::kReplay)) {
    require_with(options, Option::kReplay, Option::kAsynchronous);
    placement.replay = order->integers;
  }
  for (const Option option :
       {Option::kConcurrency, Option::kAsynchronous, Option::kPermutations, Option::kSubsets}) {
    if (options.at_default(option) || (option == Option::kConcurrency && goes_by_batches(options)))
      continue;
    if (placement.device != DeviceKind::kCpu)
      refuse_option(bounds, options, option, "device 'cuda'");
  }
  placement.rank_speeds = options.reals(Option::kRankSpeeds);
  if (placement.rank_speeds.empty()) {
    placement.rank_speeds.assign(static_cast<std::size_t>(std::max(ranks, 1)), 1.0);
  } else if (ranks == 0) {
    refuse(about(Option::kRankSpeeds), "rank_speeds has no effect without comm");
  } else if (placement.rank_speeds.size() != static_cast<std::size_t>(ranks)) {
    refuse(about(Option::kRankSpeeds), "rank_speeds must have one number for each of the ", ranks,
           " ranks; got ", placement.rank_speeds.size());
  }
  return placement;
}

}  // namespace pyopso
