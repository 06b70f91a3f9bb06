// A run's options with every default filled in and every contradiction refused.
#pragma once

#include <cstdint>
#include <vector>

#include "core/base/threads.hpp"
#include "core/config/method.hpp"
#include "core/config/options.hpp"
#include "core/problem/search_problem.hpp"
#include "core/problem/space.hpp"
#include "rules/motion.hpp"

namespace pyopso {

enum class Topology : std::uint8_t {
  kGlobal,
  kRing,
  kCircle,
  kWheel,
  kCluster,
  kVonNeumann,
  kPyramid,
  kRandom,
  kKnn,
  kLists
};

// A coefficient that moves linearly from `start` to `end`.
struct Ramp {
  double start, end;
};

// For the methods that keep a swarm on the device.
struct SwarmSettings {
  std::size_t particles = 0;
  // The number of particles in each island or sub-swarm; one entry for a single swarm.
  // Empty while groups="auto" has yet to find the groups.
  std::vector<std::size_t> sizes;
  // Cooperative only: group g has variables[variable_starts[g]] up to the next group's.
  std::vector<std::size_t> variables, variable_starts;
  // Empty without islands.
  std::vector<std::uint64_t> sync_every;
  Topology topology = Topology::kGlobal;
  std::size_t neighbors = 0;
  Value adjacency;
  Ramp inertia{}, cognitive{}, social{};
  // The iterations that the ramps span.
  std::uint64_t horizon = 1;
  Boundary boundary = Boundary::kClamp;
  bool draws_per_particle = false;
  bool social_memory = false, safeguard = true;
};

// What decides the answer.
struct Settings {
  const Method* method = nullptr;
  double sign = 1.0;  // Values are multiplied by this on the way in and on the way out.
  SearchProblem problem;
  SwarmSettings swarm;
  // The rows of each iteration's main batch, or 0 if that varies.
  std::size_t population = 0;
  // Whether an iteration is that many evaluations, whatever the batches.
  bool fixed_iterations = false;
  // Whether `suggest` may have as many trials outstanding as it is asked for.
  bool elastic = false;
  // Whether results are used as they arrive, under `problem.concurrency`.
  bool asynchronous = false;
  // What the defaults made of the options that shape the saved state.
  Options shape;

  [[nodiscard]] std::size_t dim() const { return problem.axes.size(); }
};

struct StopRules {
  std::uint64_t maxiter = kUnlimited, maxfev = kUnlimited;
  double maxtime = kInfinity;
  double target = kNaN;  // Already multiplied by the sign.
  std::uint64_t patience = kUnlimited;
  double rtol = 0.0, atol = 0.0;
  // Whether the user gave maxfev or maxiter.
  bool budgeted = false;
  bool may_converge = false;
  bool skips_errors = false;
};

enum class DeviceKind : std::uint8_t { kCpu, kCuda };

struct Placement {
  int threads = 0;  // 0 to choose by the work.
  Schedule schedule = Schedule::kAuto;
  std::vector<double> rank_speeds;  // One for each rank.
  DeviceKind device = DeviceKind::kCpu;
  std::string checkpoint;
  double checkpoint_every = 60.0;
  bool resume = false, checks_resume = true;
  std::vector<std::int64_t> replay;
};

// `options` are those that the run began with, and hold a seed.
Settings make_settings(const Bounds& bounds, const Options& options,
                       std::vector<Limits> constraints);
Loss loss_of(const Options& options);
// Refuses an x0 with more points than so many particles, unless that is 0.
void require_room_for_x0(const SearchProblem& problem, std::size_t particles);
StopRules make_stop_rules(const Options& options, const Settings& settings);
// `ranks` is 0 without a communicator.
Placement make_placement(const Bounds& bounds, const Options& options, int ranks);

}  // namespace pyopso
