// What a swarm run learns from its batches.
#include "core/methods/population/swarm_run.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace pyopso::search {

SwarmRun::SwarmRun(const SearchProblem& problem, const Subspace& subspace, const RunPlan& plan,
                   bool oriented)
    : Run(problem, subspace, plan),
      scores_(plan.first_size),
      basis_(oriented ? dim_ : 0),
      own_pull_(dim_),
      social_pull_(dim_),
      pull_(dim_) {
  rank();
}

void SwarmRun::point(std::size_t row, double* out) const {
  subspace_.expand_inside(trials_.data() + row * dim_, out);
}

Vector SwarmRun::best_point() const {
  Vector x(problem_.axes.size());
  subspace_.expand(bests_.data() + ranking_.front() * dim_, x.data());
  return x;
}

void SwarmRun::take(const Evaluations& evaluations) {
  const std::size_t count = size();
  if (batches_ == 0) {
    positions_ = bests_ = trials_;
    velocities_ = trial_velocities_;
    for (std::size_t i = 0; i < count; ++i) {
      scores_[i] = evaluations[i].score;
    }
  } else {
    give_credit(evaluations);
    update_bests(evaluations);
  }
  // Bests hold whole numbers, or the swarm would learn its shape from fractions that do not matter.
  for (std::size_t i = 0; i < count; ++i) {
    for (const std::size_t k : subspace_.integers) {
      bests_[i * dim_ + k] = settle(bests_[i * dim_ + k], subspace_.axes[k]);
    }
  }
  tried_.swap(trials_);
  evaluations_ += count;
  ++batches_;
  tighten(scores_);
  rank();
  shrink();
  level_for_ = level(best(), median(), tolerance_) ? level_for_ + count : 0;
  if (basis_.kept()) learn_basis();
}

// Gains in value and in violation have different units, so each is shared out on its own.
void SwarmRun::give_credit(const Evaluations& evaluations) {
  std::array<double, 2> in_value{}, in_violation{}, used{};
  for (std::size_t i = 0; i < size(); ++i) {
    used[moves_[i]] += 1.0;
    const Score trial = evaluations[i].score;
    if (!better(trial, scores_[i], tolerance_)) continue;
    if (scores_[i].violation > tolerance_) {
      in_violation[moves_[i]] += fall(scores_[i].violation, trial.violation);
    } else {
      in_value[moves_[i]] += fall(scores_[i].value, trial.value);
    }
  }
  for (const Move move : {kVelocity, kCoordinate}) {
    const auto share = [&](const std::array<double, 2>& gains) {
      return gains[move] > 0.0 ? gains[move] / (gains[kVelocity] + gains[kCoordinate]) : 0.0;
    };
    Credit& credit = credits_[move];
    credit.gain = kCreditMemory * credit.gain +
                  (1.0 - kCreditMemory) * (share(in_value) + share(in_violation));
    credit.used = std::max(kCreditMemory * credit.used + (1.0 - kCreditMemory) * used[move], 1e-12);
  }
}

void SwarmRun::update_bests(const Evaluations& evaluations) {
  for (std::size_t i = 0; i < size(); ++i) {
    const Score trial = evaluations[i].score;
    const std::size_t row = i * dim_;
    if (moves_[i] == kVelocity) {
      std::copy_n(trials_.data() + row, dim_, positions_.data() + row);
      std::copy_n(trial_velocities_.data() + row, dim_, velocities_.data() + row);
    } else if (better(trial, scores_[i], tolerance_)) {
      for (std::size_t at = row; at < row + dim_; ++at) positions_[at] += trials_[at] - bests_[at];
    }
    // Taking ties lets the bests drift across a plateau.
    if (!better(scores_[i], trial, tolerance_)) {
      std::copy_n(trials_.data() + row, dim_, bests_.data() + row);
      scores_[i] = trial;
    }
  }
}

void SwarmRun::rank() {
  if (ranking_.size() != size()) {
    ranking_.resize(size());
    std::iota(ranking_.begin(), ranking_.end(), std::size_t{0});
  }
  std::sort(ranking_.begin(), ranking_.end(), [&](std::size_t a, std::size_t b) {
    return precedes({scores_[a], a}, {scores_[b], b}, tolerance_);
  });
}

// Drops the worst particles, so that the size falls linearly over the run.
void SwarmRun::shrink() {
  const std::size_t keep = planned_size();
  if (keep >= size()) return;
  std::size_t dropped = keep;
  for (std::size_t place = 0; place < keep; ++place) {
    const std::size_t from = ranking_[place];
    if (from < keep) continue;
    while (ranking_[dropped] >= keep) ++dropped;
    const std::size_t to = ranking_[dropped++];
    for (Vector* rows : {&positions_, &velocities_, &bests_, &tried_}) {
      std::copy_n(rows->data() + from * dim_, dim_, rows->data() + to * dim_);
    }
    scores_[to] = scores_[from];
  }
  for (Vector* rows : {&positions_, &velocities_, &bests_, &tried_}) rows->resize(keep * dim_);
  scores_.resize(keep);
  rank();
}

Vector SwarmRun::mean_of_best(std::size_t count) const {
  // Summing offsets keeps the mean exact where the particles agree.
  const double* origin = &bests_[ranking_.front() * dim_];
  Vector mean(dim_, 0.0);
  for (std::size_t place = 1; place < count; ++place) {
    const double* row = &bests_[ranking_[place] * dim_];
    for (std::size_t k = 0; k < dim_; ++k) mean[k] += row[k] - origin[k];
  }
  for (std::size_t k = 0; k < dim_; ++k) mean[k] = origin[k] + mean[k] / static_cast<double>(count);
  return mean;
}

void SwarmRun::learn_basis() {
  const std::size_t half = size() / 2;
  if (half < 2) return;
  const Vector mean = mean_of_best(half);
  Vector centred(half * dim_);
  for (std::size_t place = 0; place < half; ++place) {
    const double* row = &bests_[ranking_[place] * dim_];
    for (std::size_t k = 0; k < dim_; ++k) {
      centred[place * dim_ + k] = (row[k] - mean[k]) / subspace_.axes[k].range;
    }
  }
  basis_.learn(centred, batches_);
}

bool SwarmRun::converged() const { return finished(level_for_, size()); }

Population SwarmRun::population() const {
  const std::size_t whole = problem_.axes.size();
  const bool started = batches_ > 0;
  const Vector& shown = started ? tried_ : trials_;
  const Vector& velocities = started ? velocities_ : trial_velocities_;
  Vector values;
  for (const Score& score : scores_) values.push_back(score.value);
  Population out = show(shown, started ? bests_ : shown, values);
  for (std::size_t i = 0; i < out.best_values.size(); ++i) {
    for (std::size_t k = 0; k < dim_; ++k) {
      out.velocities[i * whole + subspace_.places[k]] = velocities[i * dim_ + k];
    }
  }
  return out;
}

void SwarmRun::serialize_population(Serializer& serializer) {
  serializer(plan_, evaluations_, batches_, positions_, velocities_, bests_, scores_, tried_,
             basis_, first_tolerance_, tolerance_, level_for_);
  for (Credit& credit : credits_) serializer(credit.gain, credit.used);
  if (!serializer.loading()) return;
  check_loaded(scores_);
  const std::size_t rows = batches_ == 0 ? 0 : size();
  for (const Vector* field : {&positions_, &velocities_, &bests_, &tried_}) {
    Serializer::require(field->size() == rows * dim_, "swarm");
  }
  check_inside(bests_);
  rank();
}

}  // namespace pyopso::search
