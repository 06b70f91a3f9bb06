#include "core/methods/pareto/swarm.hpp"

#include "core/methods/pareto/constants.hpp"
#include "core/methods/pareto/methods.hpp"
#include "core/problem/linear/linear_constraints.hpp"

namespace pyopso::pareto {
namespace {

template <class Item>
Item& next_in_ring(std::vector<Item>& ring, std::uint64_t& count, double size) {
  const auto place = static_cast<std::size_t>(count++ % static_cast<std::uint64_t>(size));
  return place < ring.size() ? ring[place] : ring.emplace_back();
}

// The first particles each have one objective. With two objectives the others are evenly spaced,
// and with more they are drawn uniformly from the simplex.
Vector particle_weights(std::uint64_t seed, std::size_t particles, std::size_t width) {
  numerics::Draws draws(step_key(seed, Purpose::kPareto, kUnlimited));
  Vector weights;
  for (std::size_t i = 0; i < particles; ++i) {
    const double place = (static_cast<double>(i) - 1.0) / (static_cast<double>(particles) - 1.0);
    Vector row(width);
    double sum = 0.0;
    for (std::size_t k = 0; k < width; ++k) {
      sum += row[k] = i < width    ? (i == k ? 1.0 : 0.0)
                      : width == 2 ? (k == 0 ? place : 1.0 - place)
                                   : 1e-9 - logarithm(1.0 - draws.unit());
    }
    for (const double weight : row) weights.push_back(weight / sum);
  }
  return weights;
}

}  // namespace

ParetoSwarm::ParetoSwarm(const search::Ledger& ledger, std::size_t particles)
    : ledger_(ledger),
      problem_(ledger.problem),
      dim_(problem_.axes.size()),
      domain_(ledger.domain),
      has_equalities_(SecantModel::has_equalities(problem_)) {
  const SearchProblem& problem = problem_;
  for (std::size_t j = 0; j < dim_; ++j) {
    if (problem.axes[j].range > 0.0) free_.push_back(j);
    unordered_.push_back(problem.axes[j].unordered);
    jump_phases_.push_back(branch(step_key(problem.seed, Purpose::kKick, 0), j));
  }
  for (const Arrangement& one : problem.arrangements) {
    std::fill_n(unordered_.begin() + static_cast<std::ptrdiff_t>(one.first), one.count, true);
  }
  grow(particles);
}

void ParetoSwarm::grow(std::size_t count) {
  particles_.resize(size() + count);
  for (std::size_t i = size() - count; i < size(); ++i) {
    launch(i);
    particles_[i].best.x = particles_[i].start.x = particles_[i].position;
    particles_[i].velocity.assign(dim_, 0.0);
  }
  if (!weights_.empty()) weights_ = particle_weights(problem_.seed, size(), ideal_.size());
}

// A run with only a time limit plans by the default budget.
double ParetoSwarm::budget() const {
  return ledger_.budget.open_ended() ? static_cast<double>(default_budget(dim_))
                                     : ledger_.budget.horizon();
}

double ParetoSwarm::spent() const { return std::min(ledger_.budget.spent() / budget(), 1.0); }

// The falling level of Takahama and Sakai, "Constrained optimization by the epsilon constrained
// differential evolution with gradient-based mutation and feasible elites".
double ParetoSwarm::tolerance() const {
  const double left = std::max(1.0 - spent() / kRelaxedShare, 0.0);
  return std::max(first_violation_ * square(square(left)), problem_.constraint_tol);
}

std::size_t ParetoSwarm::leader_capacity() const {
  const auto width = static_cast<double>(leaders_.weights().size());
  const double first = kFirstLeaders * width;
  const double wanted = std::max(static_cast<double>(problem_.front_size), kLastLeaders);
  const double last = std::max(std::min(wanted, budget() / kEvaluationsPerLeader), first);
  return static_cast<std::size_t>(first + (last - first) * square(spent()));
}

// The augmented Chebyshev distance from the ideal point, by the particle's weights.
double ParetoSwarm::scalarized(std::size_t i, const Solution& solution) const {
  double largest = -kInfinity;
  double sum = 0.0;
  for (std::size_t k = 0; k < scales_.size(); ++k) {
    const double distance = (solution.objectives[k] - ideal_[k]) * scales_[k];
    largest = std::max(largest, weights_[i * scales_.size() + k] * distance);
    sum += distance;
  }
  return largest + kFairTrade * sum;
}

// Whether particle i finds the first strictly better.
bool ParetoSwarm::prefers(std::size_t i, const Solution& a, const Solution& b) const {
  const auto score = [&](const Solution& solution) {
    return Score{solution.objectives.empty() ? kNaN : scalarized(i, solution), solution.violation};
  };
  return better(score(a), score(b), tolerance());
}

void ParetoSwarm::update_scales() {
  const std::size_t width = ideal_.size();
  if (weights_.empty()) weights_ = particle_weights(problem_.seed, size(), width);
  scales_.resize(width, 0.0);
  for (std::size_t k = 0; k < width; ++k) {
    double best = kInfinity;
    double worst = -kInfinity;
    for (const Particle& particle : particles_) {
      if (particle.best.objectives.empty()) continue;
      best = std::min(best, particle.best.objectives[k]);
      worst = std::max(worst, particle.best.objectives[k]);
    }
    for (const std::size_t i : leaders_.corners()) {
      best = std::min(best, leaders_[i].objectives[k]);
      worst = std::max(worst, leaders_[i].objectives[k]);
    }
    if (!(worst > best)) continue;
    scales_[k] = 1.0 / clamp(worst - best, 1.0 / kFarthest, kFarthest);
    ideal_[k] = best;
  }
}

void ParetoSwarm::update_best(std::size_t i, const Solution& found) {
  Particle& particle = particles_[i];
  const bool own = particle.kind <= kPartialPull || particle.kind == kLaunch;
  if (!own && leaders_.size() != 0) return;
  const bool improves = !prefers(i, particle.best, found);
  const bool flies = improves && particle.kind <= kPartialPull;
  for (std::size_t j = 0; j < dim_; ++j) {
    particle.velocity[j] = flies ? found.x[j] - particle.best.x[j] : 0.0;
  }
  if (improves) particle.best = found;
}

void ParetoSwarm::note_success(const Solution& found, Kind kind, const Solution& start) {
  next_in_ring(former_leaders_, former_count_, kFormerLeaders) = start.x;
  Success& success = next_in_ring(successes_, success_count_, kRememberedSteps);
  success.x = success.step = found.x;
  numerics::add_scaled(success.step.data(), -1.0, start.x.data(), dim_);
  for (const std::size_t j : free_) {
    const double length = std::fabs(success.step[j]) / problem_.axes[j].range;
    if (kind != kJump || length < kShortestRepeatedJump || length > 1.0) continue;
    next_in_ring(jump_lengths_, jump_count_, kRememberedJumps) = length;
  }
}

// Returns how much the solution adds to the leaders, or to the way towards the first of them.
double ParetoSwarm::offer(const Solution& found, Kind kind, const Solution& start) {
  if (ideal_.empty()) ideal_ = found.objectives;
  const double least = least_violating_.violation;
  if (found.violation < least) least_violating_ = found;
  if (found.violation > problem_.constraint_tol) {
    if (found.violation >= least || kind == kLaunch) return 0.0;
    note_success(found, kind, start);
    return std::sqrt(1.0 - found.violation / least);
  }
  const bool full = leaders_.size() != 0 && leaders_.size() >= leader_capacity();
  const double bar = full ? leaders_.isolation(leaders_.most_crowded()) : 0.0;
  const Archive::Standing standing = leaders_.assess(found.objectives);
  if (standing.dominated) return 0.0;
  const bool replaces = standing.dominates || standing.equal;
  if (!replaces && !standing.corner && standing.isolation <= bar && full) return 0.0;
  leaders_.insert(found, standing);
  while (leaders_.size() > leader_capacity()) leaders_.remove(leaders_.most_crowded());
  if (kind != kLaunch && !start.objectives.empty() && standing.dominates &&
      weakly_dominates(found.objectives.data(), start.objectives.data(), ideal_.size())) {
    note_success(found, kind, start);
  }
  const double gain = std::sqrt(std::min(standing.isolation, 1.0)) -
                      (replaces || bar == kInfinity ? 0.0 : std::sqrt(bar));
  return std::sqrt(std::max(gain, 0.0));
}

// A point that breaks the constraints is mended if it would otherwise be a leader.
void ParetoSwarm::plan_repair(Particle& particle, Solution& found) {
  const bool again = particle.repairing;
  const double most = has_equalities_ ? kEqualityRepairs : kInequalityRepairs;
  particle.repairs = again ? particle.repairs + 1 : 0;
  particle.repairing = false;
  if (found.objectives.empty() || particle.start.objectives.empty()) return;
  slopes_.learn(problem_, particle.start, found);
  if (found.violation <= problem_.constraint_tol || static_cast<double>(particle.repairs) >= most)
    return;
  if (particle.repairs >= 2 && found.violation >= particle.start.violation) return;
  if (leaders_.covers(found.objectives.data())) return;
  if (again) {
    particle.slopes.learn(problem_, particle.start, found);
  } else {
    particle.slopes = slopes_;
  }
  particle.repairing = true;
  std::swap(particle.start, found);
}

void ParetoSwarm::accept(std::size_t i, const Evaluation& evaluation) {
  Particle& particle = particles_[i];
  found_.x = particle.position;
  if (problem_.linear) problem_.linear->keep(found_.x.data());  // As the driver has.
  found_.outputs.assign(evaluation.outputs, evaluation.outputs + problem_.constraints.size());
  found_.violation = evaluation.score.violation;
  if (!read_objectives(problem_, evaluation, found_.objectives) || found_.violation == kInfinity)
    found_.objectives.clear();
  double gain = 0.0;
  if (!found_.objectives.empty()) {
    gain = offer(found_, particle.kind, particle.start);
    update_best(i, found_);
  } else if (problem_.keeps_feasible && ideal_.empty() &&
             found_.violation <= particle.best.violation) {
    particle.best = found_;
  }
  for (std::size_t kind = 0; kind < kDrawnKinds; ++kind) {
    const double used = kind == particle.kind ? 1.0 : 0.0;
    gains_[kind] = gains_[kind] * (1.0 - 1.0 / kSuccessMemory) + used * gain;
    uses_[kind] = uses_[kind] * (1.0 - 1.0 / kSuccessMemory) + used;
    if (gains_[kind] < 1e-200) gains_[kind] = 0.0;  // Subnormal numbers are slow.
  }
  plan_repair(particle, found_);
  if (++results_ % size() != 0 || ideal_.empty()) return;
  if (scales_.empty()) {
    Vector violations;
    for (const Particle& one : particles_) {
      if (!one.best.objectives.empty()) violations.push_back(one.best.violation);
    }
    std::sort(violations.begin(), violations.end());
    first_violation_ = violations.empty() ? 0.0 : violations[violations.size() / 2];
  }
  update_scales();
}

// It waits for the first move, since a resumed run has not yet been told its outputs' sizes when it
// is made.
void ParetoSwarm::adopt(const KnownPoints& known) {
  const std::size_t width = problem_.constraints.size();
  const Evaluations evaluations{0, width, known.values.data(), known.violations.data(),
                                known.outputs.data()};
  for (std::size_t row = 0; row < known.values.size(); ++row) {
    const Evaluation evaluation = evaluations[row];
    const double* point = &known.points[row * dim_];
    found_.x.assign(point, point + dim_);
    found_.outputs.assign(evaluation.outputs, evaluation.outputs + width);
    found_.violation = evaluation.score.violation;
    if (read_objectives(problem_, evaluation, found_.objectives) && found_.violation < kInfinity)
      offer(found_, kLaunch, found_);
  }
}

Population ParetoSwarm::population() const {
  Population all;
  const auto append = [](Vector& to, const Vector& row) {
    to.insert(to.end(), row.begin(), row.end());
  };
  for (const Particle& particle : particles_) {
    append(all.positions, particle.position);
    append(all.velocities, particle.velocity);
    append(all.best_positions, particle.best.x);
    all.best_values.push_back(particle.best.objectives.empty() ? kNaN
                                                               : particle.best.objectives[0]);
  }
  return all;
}

void ParetoSwarm::serialize(Serializer& serializer) {
  const std::size_t particles = size();
  leaders_.serialize(serializer, problem_);
  serializer(particles_, former_leaders_, successes_, former_count_, success_count_, moves_,
             launches_, results_, ideal_, scales_, first_violation_, least_violating_, slopes_);
  serializer(jump_lengths_, jump_count_, jump_phases_);
  for (std::size_t kind = 0; kind < kDrawnKinds; ++kind) serializer(gains_[kind], uses_[kind]);
  if (!serializer.loading()) return;

  const auto require = [](bool holds) { Serializer::require(holds, "swarm"); };
  const auto is_step = [&](const Vector& step) {
    const auto short_enough = [](double one) { return std::fabs(one) <= 2.0 * kFarthest; };
    return step.size() == dim_ && std::all_of(step.begin(), step.end(), short_enough);
  };
  const std::size_t width = objective_count(problem_.constraints);
  require(size() >= particles && (ideal_.empty() ? leaders_.size() == 0 : ideal_.size() == width));
  require(scales_.empty() || scales_.size() == ideal_.size());
  for (const Particle& particle : particles_) {
    require(particle.best.fits(problem_) && particle.start.fits(problem_));
    require(is_point(particle.position, problem_) && is_step(particle.velocity));
    require(particle.kind <= kLaunch);
  }
  require(jump_phases_.size() == dim_);
  require(least_violating_.x.empty() ? ideal_.empty() : least_violating_.fits(problem_));
  for (const double length : jump_lengths_) require(length >= 0.0 && length <= 1.0);
  for (const Vector& x : former_leaders_) require(is_point(x, problem_));
  for (const Success& one : successes_) require(is_step(one.step) && is_point(one.x, problem_));
  if (!scales_.empty()) weights_ = particle_weights(problem_.seed, size(), width);
}

}  // namespace pyopso::pareto
