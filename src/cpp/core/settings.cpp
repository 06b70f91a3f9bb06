#include "core/settings.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

namespace pyopso {
namespace {

// Clerc and Kennedy's constriction with phi = 4.1, as an inertia and two coefficients.
constexpr double kInertia = 0.7298437881283576;
constexpr double kAcceleration = 1.496179765663133;

constexpr std::size_t kSwarmSize = 40;
constexpr std::size_t kIslandSize = 20;
constexpr std::size_t kSubSwarmSize = 8;
constexpr std::size_t kMaxGroups = 1'000'000;

void require_with(const Options& options, Option option, Option needed) {
  if (options.has(option) && !options.has(needed)) {
    refuse(name_of(option), " has no effect without ", name_of(needed));
  }
}

bool has_budget(const Options& options) {
  return options.has(Option::kMaxiter) || options.has(Option::kMaxfev) ||
         options.has(Option::kMaxtime);
}

// The best method where no option asks for one. The adaptive method gets more from a number of
// evaluations at every size measured. But with many variables the cooperative method gets far more
// from a number of iterations, since each of them works on every variable.
Method method_for(const SearchProblem& problem, const Options& options) {
  const bool plain = problem.constraints.empty() && !options.has(Option::kIntegrality) &&
                     !options.has(Option::kConstraintTol);
  const bool by_iterations = options.has(Option::kMaxiter) && !options.has(Option::kMaxfev);
  return plain && by_iterations && problem.axes.size() > 200 ? Method::kCooperative
                                                             : Method::kAdaptive;
}

Method choose_method(const SearchProblem& problem, const Options& options) {
  auto method = options.word<Method>(Option::kMethod);
  if (method == Method::kAuto && options.has(Option::kGroups)) method = Method::kCooperative;
  for_each_option([&](Option option) {
    if (method == Method::kAuto && options.has(option) && implies_pso(option)) {
      method = Method::kPso;
    }
  });
  if (method == Method::kAuto) method = method_for(problem, options);
  for_each_option([&](Option option) {
    if (options.has(option) && !applies_to(option, method)) {
      refuse(name_of(option), " does not apply to method '", name_of(method), "'");
    }
  });
  if (method == Method::kCooperative && !problem.constraints.empty()) {
    refuse("constraints do not apply to method 'cooperative'; use 'adaptive' or 'pso'");
  }
  return method;
}

std::uint64_t default_iterations(Method method, std::size_t dim) {
  return method == Method::kPso ? std::clamp<std::uint64_t>(100 * dim, 1000, 10'000) : 2000;
}

void choose_topology(FlightSettings& flight, const Options& options, Method method) {
  flight.topology = options.word<Topology>(Option::kTopology);
  if (!options.has(Option::kTopology)) {
    if (method == Method::kCooperative) flight.topology = Topology::kRing;
    if (options.has(Option::kNeighbors)) flight.topology = Topology::kCircle;
  }
  const bool sized = flight.topology == Topology::kCircle || flight.topology == Topology::kRandom ||
                     flight.topology == Topology::kKnn;
  if (!sized && options.has(Option::kNeighbors)) {
    refuse("neighbors applies only to the topologies 'circle', 'random' and 'knn'");
  }
  flight.neighbors = options.count(Option::kNeighbors, 5);
  if (flight.topology == Topology::kLists) flight.adjacency = *options.find(Option::kTopology);
  if (method == Method::kCooperative && flight.topology == Topology::kKnn) {
    refuse("topology 'knn' does not apply to method 'cooperative'");
  }
}

// The population when the user names none.
std::size_t default_particles(const FlightSettings& flight, const Options& options,
                              std::size_t groups, std::size_t usual) {
  if (flight.topology == Topology::kLists) return flight.adjacency.lists();
  return std::max<std::size_t>(usual, groups * options.count(Option::kNeighbors, 0));
}

void size_islands(Settings& settings, const Options& options) {
  FlightSettings& flight = settings.flight;
  const std::size_t islands = options.count(Option::kIslands, 1);
  if (islands > kMaxGroups) refuse("islands must be at most ", kMaxGroups, "; got ", islands);
  std::vector<double> speeds = options.reals(Option::kSpeeds);
  if (speeds.empty()) speeds.assign(islands, 1.0);
  if (speeds.size() != islands) {
    refuse("speeds must have one number for each of the ", islands, " islands; got ",
           speeds.size());
  }
  const std::size_t starts = settings.problem.x0.size() / settings.dim();
  const std::size_t usual = std::max({kSwarmSize, kIslandSize * islands, starts});
  const std::size_t particles =
      options.count(Option::kParticles, default_particles(flight, options, islands, usual));
  if (particles < islands) {
    refuse("particles must be at least the number of islands, ", islands, "; got ", particles);
  }
  flight.sizes = apportion(particles, speeds, particles >= 2 * islands ? 2 : 1);
  if (const Value* intervals = options.find(Option::kSyncEvery)) {
    flight.sync_every.assign(intervals->integers.begin(), intervals->integers.end());
  } else if (options.has(Option::kIslands)) {
    flight.sync_every = {10};
  }
}

void take_variable_lists(FlightSettings& flight, const Value& lists, std::size_t dim) {
  std::vector<bool> taken(dim);
  for (const std::int64_t index : lists.integers) {
    const auto j = static_cast<std::size_t>(index);
    if (j >= dim) refuse("groups names variable ", index, ", but they run from 0 to ", dim - 1);
    if (taken[j]) refuse("groups names variable ", j, " more than once");
    taken[j] = true;
    flight.variables.push_back(j);
  }
  const auto missing = std::find(taken.begin(), taken.end(), false);
  if (missing != taken.end()) refuse("groups leaves out variable ", missing - taken.begin());
  const auto empty = std::adjacent_find(lists.starts.begin(), lists.starts.end());
  if (empty != lists.starts.end())
    refuse("list ", empty - lists.starts.begin(), " of groups is empty");
  flight.variable_starts = lists.starts;
}

// One variable to a group searches best, if the budget pays for enough iterations of that many.
std::size_t default_groups(std::size_t dim, const Options& options) {
  constexpr std::uint64_t kIterationsNeeded = 200;
  const std::uint64_t affordable = options.count(Option::kMaxfev, kUnlimited) / kIterationsNeeded;
  const std::uint64_t particles = options.count(Option::kParticles, affordable);
  return std::clamp<std::uint64_t>(particles / kSubSwarmSize, 1, std::min(dim, kMaxGroups));
}

void size_sub_swarms(Settings& settings, const Options& options) {
  FlightSettings& flight = settings.flight;
  const std::size_t dim = settings.dim();
  const Value* given = options.find(Option::kGroups);
  if (given != nullptr && given->form == Value::Form::kLists) {
    take_variable_lists(flight, *given, dim);
  } else {
    const std::size_t count = options.count(Option::kGroups, default_groups(dim, options));
    if (count > dim) refuse("groups must be at most the ", dim, " variables; got ", count);
    flight.variables.resize(dim);
    std::iota(flight.variables.begin(), flight.variables.end(), 0);
    for (std::size_t g = 0; g <= count; ++g) flight.variable_starts.push_back(g * dim / count);
  }
  const std::size_t groups = flight.variable_starts.size() - 1;
  if (groups > kMaxGroups) refuse("groups must be at most ", kMaxGroups, "; got ", groups);
  const std::size_t each = dim > 8 * groups ? 2 * kSubSwarmSize : kSubSwarmSize;
  const std::size_t particles =
      options.count(Option::kParticles, default_particles(flight, options, groups, each * groups));
  if (particles < 2 * groups) {
    refuse("particles must be at least 2 for each of the ", groups, " groups; got ", particles);
  }
  flight.sizes = apportion(particles, std::vector<double>(groups, 1.0), 2);
}

Ramp ramp_for(const Options& options, Option option, double usual) {
  const std::vector<double> given = options.reals(option);
  return given.empty() ? Ramp{usual, usual} : Ramp{given.front(), given.back()};
}

void plan_flight(Settings& settings, const Options& options) {
  FlightSettings& flight = settings.flight;
  choose_topology(flight, options, settings.method);
  if (settings.method == Method::kPso) {
    size_islands(settings, options);
  } else {
    size_sub_swarms(settings, options);
  }
  const std::size_t particles =
      std::accumulate(flight.sizes.begin(), flight.sizes.end(), std::size_t{0});
  if (particles > kMaxParticles) refuse("particles must be at most 1e9; got ", particles);
  flight.particles = particles;
  const std::size_t largest = *std::max_element(flight.sizes.begin(), flight.sizes.end());
  if (options.count(Option::kNeighbors, 0) > largest) {
    refuse("neighbors must be at most the ", largest, " particles of a swarm; got ",
           flight.neighbors);
  }
  flight.inertia = ramp_for(options, Option::kInertia, kInertia);
  flight.cognitive = ramp_for(options, Option::kCognitive, kAcceleration);
  flight.social = ramp_for(options, Option::kSocial, kAcceleration);
  flight.boundary = options.word<Boundary>(Option::kBoundary);
  flight.draws_per_particle = options.word<bool>(Option::kDraws);
  flight.horizon = default_iterations(settings.method, settings.dim());
  if (options.has(Option::kMaxiter) || options.has(Option::kMaxfev)) {
    flight.horizon = std::min(options.count(Option::kMaxiter, kUnlimited),
                              (options.count(Option::kMaxfev, kUnlimited) - 1) / particles);
  }
}

}  // namespace

Settings make_settings(const Bounds& bounds, const Options& options,
                       std::vector<Limits> constraints) {
  require_with(options, Option::kSyncEvery, Option::kIslands);
  require_with(options, Option::kSpeeds, Option::kIslands);
  Settings settings;
  settings.sign = options.count(Option::kMaximize, 0) != 0 ? -1.0 : 1.0;
  SearchProblem& problem = settings.problem;
  problem.axes = make_axes(bounds, options);
  problem.x0 = starting_points(bounds, problem.axes, options);
  problem.constraints = std::move(constraints);
  problem.constraint_tol = options.real(Option::kConstraintTol, 1e-8);
  problem.seed = options.count(Option::kSeed, 0);
  problem.particles = options.count(Option::kParticles, 0);
  problem.latin_hypercube = !options.word<bool>(Option::kInit);
  settings.method = choose_method(problem, options);

  // Where the size alone chose the cooperative method, it keeps the default method's polish.
  const bool by_size = settings.method == Method::kCooperative && !options.has(Option::kGroups) &&
                       options.word<Method>(Option::kMethod) == Method::kAuto;
  const bool polishes = settings.method == Method::kAdaptive || by_size;
  problem.polish = options.count(Option::kPolish, polishes ? 1 : 0) != 0;
  if (settings.method != Method::kAdaptive) plan_flight(settings, options);
  const StopRules rules = make_stop_rules(options, settings);
  problem.evaluations = rules.maxfev;
  problem.iterations = rules.maxiter;
  problem.may_converge = rules.may_converge;

  const std::size_t starts = problem.x0.size() / bounds.dim();
  const std::size_t room = std::max(problem.particles, settings.flight.particles);
  if (settings.method != Method::kCooperative && room != 0 && starts > room) {
    refuse("x0 has ", starts, " points, more than the ", room, " particles");
  }
  return settings;
}

StopRules make_stop_rules(const Options& options, const Settings& settings) {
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
  if (has_budget(options)) return rules;
  if (settings.method == Method::kAdaptive) {
    rules.maxfev = default_adaptive_budget(settings.dim());
    // Restarts may yet reach a target that the runs so far agree in missing.
    rules.may_converge = !options.has(Option::kTarget);
  } else {
    rules.maxiter = default_iterations(settings.method, settings.dim());
    rules.may_converge = true;
  }
  return rules;
}

Placement make_placement(const Options& options, int ranks) {
  require_with(options, Option::kCheckpointEvery, Option::kCheckpoint);
  Placement placement;
  placement.threads = static_cast<int>(options.count(Option::kThreads, 0));
  placement.schedule = options.word<Schedule>(Option::kSchedule);
  placement.device = options.word<DeviceKind>(Option::kDevice);
  placement.checkpoint_every = options.real(Option::kCheckpointEvery, placement.checkpoint_every);
  placement.resume = options.count(Option::kResume, 0) != 0;
  if (placement.resume) require_with(options, Option::kResume, Option::kCheckpoint);
  if (const Value* path = options.find(Option::kCheckpoint)) placement.checkpoint = path->text;
  placement.rank_speeds = options.reals(Option::kRankSpeeds);
  if (placement.rank_speeds.empty()) {
    placement.rank_speeds.assign(static_cast<std::size_t>(std::max(ranks, 1)), 1.0);
  } else if (ranks == 0) {
    refuse("rank_speeds has no effect without comm");
  } else if (placement.rank_speeds.size() != static_cast<std::size_t>(ranks)) {
    refuse("rank_speeds must have one number for each of the ", ranks, " ranks; got ",
           placement.rank_speeds.size());
  }
  return placement;
}

std::vector<std::size_t> apportion(std::size_t total, const std::vector<double>& weights,
                                   std::size_t least) {
  const std::size_t count = weights.size();
  if (count == 1) return {total};
  // Lightest first: each part whose quota falls short is held at `least`, and the rest share on.
  std::vector<std::size_t> order(count);
  std::iota(order.begin(), order.end(), 0);
  std::sort(order.begin(), order.end(), [&](std::size_t a, std::size_t b) {
    return std::pair(weights[a], a) < std::pair(weights[b], b);
  });
  std::vector<double> weight_from(count + 1, 0.0);
  for (std::size_t k = count; k-- > 0;) weight_from[k] = weight_from[k + 1] + weights[order[k]];
  std::size_t held = 0;
  const auto quota = [&](std::size_t part) {
    return static_cast<double>(total - held * least) * (weights[part] / weight_from[held]);
  };
  while (held + 1 < count && quota(order[held]) < static_cast<double>(least)) ++held;

  std::vector<std::size_t> parts(count, least);
  std::vector<double> remainders(count, -1.0);
  std::size_t left = total - held * least;
  for (std::size_t k = held; k < count; ++k) {
    const std::size_t part = order[k];
    parts[part] = std::min(static_cast<std::size_t>(quota(part)), left);
    remainders[part] = quota(part) - static_cast<double>(parts[part]);
    left -= parts[part];
  }
  std::sort(order.begin(), order.end(), [&](std::size_t a, std::size_t b) {
    return remainders[a] != remainders[b] ? remainders[a] > remainders[b] : a < b;
  });
  for (std::size_t k = 0; k < left; ++k) ++parts[order[k % count]];
  return parts;
}

}  // namespace pyopso
