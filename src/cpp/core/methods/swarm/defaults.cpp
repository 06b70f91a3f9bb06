// The defaults of the swarms, and the options that they refuse.
#include "core/methods/swarm/defaults.hpp"

#include <algorithm>
#include <numeric>

#include "core/base/partition.hpp"
#include "core/methods/swarm/methods.hpp"

namespace pyopso {
namespace {

constexpr std::size_t kSwarmSize = 40;
constexpr std::size_t kIslandSize = 20;
constexpr std::size_t kSubSwarmSize = 8;
constexpr std::uint64_t kCooperativeIterations = 2000;
constexpr std::size_t kMaxGroups = 1'000'000;

// A set of interacting variables is cut into groups of at most this many, since one small swarm
// makes little headway on more.
constexpr std::size_t kLargestFoundGroup = 100;

void refuse_beside(const Options& options, std::initializer_list<Option> foreign,
                   std::string_view what) {
  for (const Option option : foreign) {
    if (!options.at_default(option))
      refuse(about(option), name_of(option), " does not apply to ", what);
  }
}

void choose_topology(SwarmSettings& swarm, const Options& options, Topology usual) {
  swarm.topology = options.word<Topology>(Option::kTopology);
  if (!options.has(Option::kTopology)) {
    swarm.topology = options.has(Option::kNeighbors) ? Topology::kCircle : usual;
  }
  const bool sized = swarm.topology == Topology::kCircle || swarm.topology == Topology::kRandom ||
                     swarm.topology == Topology::kKnn;
  if (!sized && options.has(Option::kNeighbors)) {
    refuse(about(Option::kNeighbors),
           "neighbors applies only to the topologies 'circle', 'random' and 'knn'");
  }
  swarm.neighbors = options.count(Option::kNeighbors, 5);
  if (swarm.topology == Topology::kLists) swarm.adjacency = *options.find(Option::kTopology);
}

// The population when the user names none.
std::size_t default_particles(const SwarmSettings& swarm, const Options& options,
                              std::size_t groups, std::size_t usual) {
  if (swarm.topology == Topology::kLists) return swarm.adjacency.lists();
  return std::max<std::size_t>(usual, groups * options.count(Option::kNeighbors, 0));
}

void size_islands(Settings& settings, const Options& options) {
  SwarmSettings& swarm = settings.swarm;
  const std::size_t islands = options.count(Option::kIslands, 1);
  if (islands > kMaxGroups)
    refuse(about(Option::kIslands), "islands must be at most ", kMaxGroups, "; got ", islands);
  std::vector<double> speeds = options.reals(Option::kSpeeds);
  if (speeds.empty()) speeds.assign(islands, 1.0);
  if (speeds.size() != islands) {
    refuse(about(Option::kSpeeds), "speeds must have one number for each of the ", islands,
           " islands; got ", speeds.size());
  }
  const std::size_t starts = settings.problem.x0.size() / settings.dim();
  const std::size_t usual =
      std::max({kSwarmSize, kIslandSize * islands, starts, settings.problem.concurrency});
  const std::size_t particles =
      options.count(Option::kParticles, default_particles(swarm, options, islands, usual));
  if (particles < islands) {
    refuse(about(Option::kParticles), "particles must be at least the number of islands, ", islands,
           "; got ", particles);
  }
  swarm.sizes = apportion(particles, speeds, particles >= 2 * islands ? 2 : 1);
  if (const Value* intervals = options.find(Option::kSyncEvery)) {
    swarm.sync_every.assign(intervals->integers.begin(), intervals->integers.end());
  } else if (options.has(Option::kIslands)) {
    swarm.sync_every = {10};
  }
}

void take_variable_lists(SwarmSettings& swarm, const Value& lists, const Bounds& bounds) {
  const std::size_t dim = bounds.dim();
  std::vector<bool> taken(dim);
  for (const std::int64_t index : lists.integers) {
    const auto j = static_cast<std::size_t>(index);
    if (j >= dim)
      refuse(about(Option::kGroups), "groups names variable ", index, ", but they run from 0 to ",
             dim - 1);
    if (taken[j])
      refuse(about(Option::kGroups, j), "groups names ", bounds.describe(j), " more than once");
    taken[j] = true;
    swarm.variables.push_back(j);
  }
  const auto missing = std::find(taken.begin(), taken.end(), false);
  if (missing != taken.end()) {
    const auto j = static_cast<std::size_t>(missing - taken.begin());
    refuse(about(Option::kGroups, j), "groups leaves out ", bounds.describe(j));
  }
  const auto empty = std::adjacent_find(lists.starts.begin(), lists.starts.end());
  if (empty != lists.starts.end())
    refuse(about(Option::kGroups), "list ", empty - lists.starts.begin(), " of groups is empty");
  swarm.variable_starts = lists.starts;
}

// One variable to a group searches best, if the budget pays for enough iterations of that many.
// `particles` is 0 unless the user gave a number.
std::size_t default_groups(std::size_t dim, std::uint64_t evaluations, std::uint64_t particles) {
  constexpr std::uint64_t kIterationsNeeded = 200;
  if (particles == 0) particles = evaluations / kIterationsNeeded;
  return std::clamp<std::uint64_t>(particles / kSubSwarmSize, 1, std::min(dim, kMaxGroups));
}

std::size_t default_sub_swarm(std::size_t dim, std::size_t groups) {
  return dim > 8 * groups ? 2 * kSubSwarmSize : kSubSwarmSize;
}

// Adds some variables as so many groups of nearly equal size.
void add_groups(SwarmSettings& swarm, const std::size_t* variables, std::size_t size,
                std::size_t groups) {
  for (std::size_t g = 0; g < groups; ++g) {
    const auto first = swarm.variables.insert(swarm.variables.end(), variables + g * size / groups,
                                              variables + (g + 1) * size / groups);
    std::sort(first, swarm.variables.end());
    swarm.variable_starts.push_back(swarm.variables.size());
  }
}

void size_sub_swarms(const Bounds& bounds, Settings& settings, const Options& options) {
  SwarmSettings& swarm = settings.swarm;
  const std::size_t dim = settings.dim();
  const Value* given = options.find(Option::kGroups);
  if (given != nullptr && given->form == Value::Form::kLists) {
    take_variable_lists(swarm, *given, bounds);
  } else {
    const std::size_t count = options.count(
        Option::kGroups, default_groups(dim, options.count(Option::kMaxfev, kUnlimited),
                                        settings.problem.particles));
    if (count > dim)
      refuse(about(Option::kGroups), "groups must be at most the ", dim, " variables; got ", count);
    swarm.variables.resize(dim);
    std::iota(swarm.variables.begin(), swarm.variables.end(), 0);
    for (std::size_t g = 0; g <= count; ++g) swarm.variable_starts.push_back(g * dim / count);
  }
  const std::size_t groups = swarm.variable_starts.size() - 1;
  if (groups > kMaxGroups)
    refuse(about(Option::kGroups), "groups must be at most ", kMaxGroups, "; got ", groups);
  const std::size_t each = default_sub_swarm(dim, groups);
  const std::size_t particles =
      options.count(Option::kParticles, default_particles(swarm, options, groups, each * groups));
  if (particles < 2 * groups) {
    refuse(about(Option::kParticles), "particles must be at least 2 for each of the ", groups,
           " groups; got ", particles);
  }
  swarm.sizes = apportion(particles, std::vector<double>(groups, 1.0), 2);
}

Ramp ramp_for(const Options& options, Option option, Ramp usual) {
  const std::vector<double> given = options.reals(option);
  return given.empty() ? usual : Ramp{given.front(), given.back()};
}

void choose_coefficients(SwarmSettings& swarm, const Options& options, const Coefficients& usual) {
  swarm.inertia = ramp_for(options, Option::kInertia, usual.inertia);
  swarm.cognitive = ramp_for(options, Option::kCognitive, {usual.cognitive, usual.cognitive});
  swarm.social = ramp_for(options, Option::kSocial, {usual.social, usual.social});
  swarm.boundary = options.word<Boundary>(Option::kBoundary);
  swarm.draws_per_particle = options.word<bool>(Option::kDraws);
}

// Follows the sizing of the groups. `iterations` is the method's default limit.
void plan_motion(Settings& settings, const Options& options, std::uint64_t iterations,
                 const Coefficients& usual = {}) {
  SwarmSettings& swarm = settings.swarm;
  const std::size_t particles =
      std::accumulate(swarm.sizes.begin(), swarm.sizes.end(), std::size_t{0});
  if (particles > kMaxParticles)
    refuse(about(Option::kParticles), "particles must be at most 1e9; got ", particles);
  settings.population = swarm.particles = particles;
  settings.shape.set(Option::kParticles, static_cast<std::int64_t>(particles));
  const std::size_t largest = *std::max_element(swarm.sizes.begin(), swarm.sizes.end());
  if (options.count(Option::kNeighbors, 0) > largest) {
    refuse(about(Option::kNeighbors), "neighbors must be at most the ", largest,
           " particles of a swarm; got ", swarm.neighbors);
  }
  choose_coefficients(swarm, options, usual);
  swarm.horizon = iterations;
  if (options.has(Option::kMaxiter) || options.has(Option::kMaxfev)) {
    swarm.horizon = std::min(options.count(Option::kMaxiter, kUnlimited),
                             (options.count(Option::kMaxfev, kUnlimited) - 1) / particles);
  }
}

// Under groups="auto" the sizes stay empty until `adopt_groups`.
void await_groups(Settings& settings, const Options& options) {
  if (settings.swarm.topology == Topology::kLists) {
    refuse(about(Option::kTopology), "lists in topology do not apply to groups 'auto'");
  }
  const std::size_t particles = settings.problem.particles;
  if (particles == 1) refuse(about(Option::kParticles), "particles must be at least 2; got 1");
  choose_coefficients(settings.swarm, options, {});
  // Only the polish reads this, to leave itself enough evaluations.
  const std::uint64_t evaluations = options.count(Option::kMaxfev, kUnlimited);
  settings.population =
      particles != 0 ? particles : kSubSwarmSize * default_groups(settings.dim(), evaluations, 0);
}

}  // namespace

std::uint64_t pso_iterations(std::size_t dim) {
  return std::clamp<std::uint64_t>(100 * dim, 1000, 10'000);
}

void configure_variant(const Options& options, Settings& settings, const VariantDefaults& usual,
                       std::initializer_list<Option> foreign) {
  const std::string method = join("method '", settings.method->name, "'");
  refuse_beside(options, foreign, method);
  refuse_beside(options, {Option::kDraws, Option::kSocialMemory}, method);
  SearchProblem& problem = settings.problem;
  SwarmSettings& swarm = settings.swarm;
  choose_topology(swarm, options, usual.topology);
  if (swarm.topology == Topology::kKnn) {
    refuse(about(Option::kTopology), "topology 'knn' does not apply to ", method);
  }
  const std::size_t size =
      std::max({usual.particles, problem.x0.size() / settings.dim(), problem.concurrency});
  swarm.sizes = {options.count(Option::kParticles, default_particles(swarm, options, 1, size))};
  plan_motion(settings, options, usual.iterations, usual.coefficients);
  require_room_for_x0(problem, settings.population);
  if (!options.has(Option::kInit)) problem.latin_hypercube = false;
}

void adopt_groups(const VariableLists& interacting, std::uint64_t spent, Settings& settings) {
  const SearchProblem& problem = settings.problem;
  SwarmSettings& swarm = settings.swarm;
  const std::size_t dim = settings.dim();
  swarm.variable_starts = {0};
  for (std::size_t k = 0; k < interacting.size(); ++k) {
    const std::size_t size = interacting.starts[k + 1] - interacting.starts[k];
    add_groups(swarm, &interacting.members[interacting.starts[k]], size,
               (size + kLargestFoundGroup - 1) / kLargestFoundGroup);
  }
  // The separable variables share the groups that the budget can still pay for.
  std::vector<bool> taken(dim);
  for (const std::size_t j : interacting.members) taken[j] = true;
  std::vector<std::size_t> separable;
  for (std::size_t j = 0; j < dim; ++j) {
    if (!taken[j]) separable.push_back(j);
  }
  const std::uint64_t left = problem.evaluations - spent;
  const std::size_t share = default_groups(dim, left, problem.particles) * separable.size() / dim;
  add_groups(swarm, separable.data(), separable.size(),
             separable.empty() ? 0 : std::max<std::size_t>(share, 1));

  // Too few particles for so many groups join neighbouring ones.
  std::vector<std::size_t>& starts = swarm.variable_starts;
  const std::size_t found = starts.size() - 1;
  const std::size_t groups =
      std::min({found, kMaxGroups, problem.particles != 0 ? problem.particles / 2 : found});
  for (std::size_t g = 0; g <= groups; ++g) starts[g] = starts[g * found / groups];
  starts.resize(groups + 1);

  const std::size_t usual = groups * std::max(default_sub_swarm(dim, groups), swarm.neighbors);
  const std::size_t particles = problem.particles != 0 ? problem.particles : usual;
  if (particles > kMaxParticles) {
    refuse(about(Option::kNeighbors), "neighbors would need ", particles, " particles, over 1e9");
  }
  settings.population = swarm.particles = particles;
  swarm.sizes = apportion(particles, std::vector<double>(groups, 1.0), 2);
  const bool limited = problem.iterations != kUnlimited || problem.evaluations != kUnlimited;
  swarm.horizon =
      limited ? std::min(problem.iterations, (left - 1) / particles) : kCooperativeIterations;
}

bool pso_is_default(const SearchProblem& /*problem*/, const Options& options) {
  return !asks_for(options, Ability::kGroups) &&
         (asks_for(options, Ability::kVelocities) || asks_for(options, Ability::kIslands));
}

void configure_pso(const Bounds& /*bounds*/, const Options& options, Settings& settings) {
  if (settings.problem.concurrency != 0 && options.has(Option::kIslands)) {
    refuse(about(Option::kIslands), "islands does not apply to method 'pso' with concurrency");
  }
  choose_topology(settings.swarm, options, Topology::kGlobal);
  settings.swarm.social_memory = !options.at_default(Option::kSocialMemory);
  if (settings.swarm.social_memory && settings.swarm.topology != Topology::kKnn) {
    refuse(about(Option::kSocialMemory), "social_memory applies only to topology 'knn'");
  }
  if (settings.problem.concurrency != 0) {
    refuse_beside(options, {Option::kSocialMemory}, "a run with concurrency");
  }
  size_islands(settings, options);
  plan_motion(settings, options, pso_iterations(settings.dim()));
  require_room_for_x0(settings.problem, settings.population);
}

void limit_pso(const Settings& settings, StopRules& rules) {
  rules.maxiter = pso_iterations(settings.dim());
  rules.may_converge = true;
}

bool cooperative_is_default(const SearchProblem& /*problem*/, const Options& options) {
  return asks_for(options, Ability::kGroups);
}

void configure_cooperative(const Bounds& bounds, const Options& options, Settings& settings) {
  choose_topology(settings.swarm, options, Topology::kRing);
  if (settings.swarm.topology == Topology::kKnn) {
    refuse(about(Option::kTopology), "topology 'knn' does not apply to method 'cooperative'");
  }
  refuse_beside(options, {Option::kSocialMemory}, "method 'cooperative'");
  settings.swarm.safeguard = options.count(Option::kSafeguard, 1) != 0;
  if (!settings.swarm.safeguard && settings.problem.x0.size() > settings.dim()) {
    refuse(about(Option::kX0),
           "x0 must be one point, the first context, when safeguard is off; got ",
           settings.problem.x0.size() / settings.dim());
  }
  const Value* groups = options.find(Option::kGroups);
  if (groups != nullptr && groups->form == Value::Form::kText) {
    await_groups(settings, options);
    return;
  }
  size_sub_swarms(bounds, settings, options);
  plan_motion(settings, options, kCooperativeIterations);
  if (options.has(Option::kGroups)) return;
  settings.shape.set(Option::kGroups, static_cast<std::int64_t>(settings.swarm.sizes.size()));
}

void limit_cooperative(const Settings& /*settings*/, StopRules& rules) {
  rules.maxiter = kCooperativeIterations;
  rules.may_converge = true;
}

}  // namespace pyopso
