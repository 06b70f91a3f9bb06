#include "core/methods/population/differential_run.hpp"

namespace pyopso::search {

DifferentialRun::DifferentialRun(const SearchProblem& problem, const Subspace& subspace,
                                 const RunPlan& plan)
    : Run(problem, subspace, plan), scores_(plan.first_size), archive_scores_(plan.first_size) {}

std::size_t DifferentialRun::propose() {
  points_.resize(size() * dim_);
  trials_.resize(size());
  const std::uint64_t batch_key = key();
  Draws draws(branch(batch_key, kNobody));
  if (batches_ == 0) {
    for (std::size_t i = 0; i < size(); ++i) {
      for (std::size_t k = 0; k < dim_; ++k) {
        points_[i * dim_ + k] =
            settle(starting_coordinate(i, k, batch_key, draws.unit()), subspace_.axes[k]);
      }
      repair_start(i, &points_[i * dim_]);
    }
    return size();
  }
  // Each trial reads a random stretch of these, which is far cheaper than a draw for each
  // coordinate.
  uniforms_.resize(size() + 2 * dim_);
  for (double& uniform : uniforms_) uniform = draws.unit();
  const double tangent = 1.0 - 2.0 / (exponential(2.0 * kWeightSlope * success_rate_) + 1.0);
  const double weight = kLeastWeight + kWeightSpan * tangent;
  const numerics::Kernels& kernels = numerics::kernels();
  for (std::size_t i = 0; i < size(); ++i) make_trial(i, weight, draws, kernels);
  return size();
}

// u = x + F (leader - x) + F (to - from), in some of the coordinates.
void DifferentialRun::make_trial(std::size_t row, double weight, Draws& draws,
                                 const numerics::Kernels& kernels) {
  std::array<double, 2> bell{};
  draws.fill_bell(bell.data(), bell.size());
  weight = std::max(0.05, weight + kWeightScatter * bell[0]);
  const double rate = crossovers_[draws.index(crossovers_.size())] + kCrossoverScatter * bell[1];
  const std::size_t parent = draws.index(size());
  const std::size_t first = draws.index(size());
  const std::size_t second = draws.index(size());
  const std::size_t winner = better(scores_[second], scores_[first], tolerance_) ? second : first;
  const auto leaders = static_cast<std::size_t>(kLeaderShare * static_cast<double>(size()));
  const double* x = &newest_[parent * dim_];
  const double* leader =
      &archive_[draws.index(std::min(std::max<std::size_t>(2, leaders), size())) * dim_];
  const double* from = &archive_[draws.index(size()) * dim_];
  const double* to = &newest_[winner * dim_];
  const double* uniform = &uniforms_[draws.index(size() + dim_)];
  const numerics::Crossing how{x,
                               leader,
                               from,
                               to,
                               uniform,
                               subspace_.lows.data(),
                               subspace_.highs.data(),
                               weight,
                               rate,
                               draws.index(dim_)};
  double* trial = &points_[row * dim_];
  const double crossed = kernels.cross(trial, how, dim_);
  trials_[row] = {scores_[parent], crossed / static_cast<double>(dim_)};

  for (const std::size_t k : subspace_.integers) trial[k] = settle(trial[k], subspace_.axes[k]);
  if (!subspace_.integers.empty() && subspace_.same(trial, x)) {
    subspace_.step_integers(subspace_.integers[draws.index(subspace_.integers.size())], draws,
                            trial);
  }
  repair(trial, x);
}

void DifferentialRun::point(std::size_t row, double* out) const {
  subspace_.expand_inside(&points_[row * dim_], out);
}

Vector DifferentialRun::best_point() const {
  Vector x(problem_.axes.size());
  subspace_.expand(archive_.data(), x.data());
  return x;
}

void DifferentialRun::take(const Evaluations& evaluations) {
  std::vector<ScoredId> successes;
  successes.reserve(size());
  for (std::size_t i = 0; i < size(); ++i) {
    // Taking ties lets the population drift across a plateau.
    const Score score = evaluations[i].score;
    if (batches_ == 0 || !better(trials_[i].parent, score, tolerance_))
      successes.push_back({score, i});
  }
  if (batches_ == 0) {
    newest_.resize(points_.size());
    archive_scores_.clear();
  } else {
    learn(evaluations, successes);
  }
  for (const ScoredId& success : successes) {
    std::copy_n(&points_[success.id * dim_], dim_, &newest_[oldest_ * dim_]);
    scores_[oldest_] = success.score;
    oldest_ = oldest_ + 1 < size() ? oldest_ + 1 : 0;
  }
  const std::size_t count = size();
  evaluations_ += count;
  ++batches_;
  const double old_tolerance = tolerance_;
  tighten(scores_);
  shrink();
  update_archive(successes, old_tolerance);
  note_quantiles([&](std::size_t place) { return archive_scores_[place]; });
  tried_.swap(points_);
  tried_.resize(size() * dim_);
  level_for_ = level(best(), median(), tolerance_) ? level_for_ + count : 0;
}

// The history takes the Lehmer mean of the successful rates, weighted by their gains.
void DifferentialRun::learn(const Evaluations& evaluations,
                            const std::vector<ScoredId>& successes) {
  success_rate_ = static_cast<double>(successes.size()) / static_cast<double>(size());
  double sum = 0.0, squares = 0.0;
  for (const ScoredId& success : successes) {
    const Trial& trial = trials_[success.id];
    const Score score = evaluations[success.id].score;
    const double gain = trial.parent.violation > tolerance_
                            ? fall(trial.parent.violation, score.violation)
                            : fall(trial.parent.value, score.value);
    sum += gain * trial.crossover;
    squares += gain * square(trial.crossover);
  }
  if (!(sum > 0.0 && sum < kInfinity)) return;
  crossovers_[next_crossover_] = 0.5 * (crossovers_[next_crossover_] + squares / sum);
  next_crossover_ = (next_crossover_ + 1) % crossovers_.size();
}

void DifferentialRun::shrink() {
  for (const std::size_t keep = planned_size(); size() > keep; scores_.pop_back()) {
    std::size_t worst = 0;
    for (std::size_t i = 1; i < size(); ++i) {
      if (better(scores_[worst], scores_[i], tolerance_)) worst = i;
    }
    scores_[worst] = scores_.back();
    std::memmove(&newest_[worst * dim_], &newest_[(size() - 1) * dim_], dim_ * sizeof(double));
  }
  newest_.resize(size() * dim_);
  oldest_ %= size();
}

void DifferentialRun::update_archive(std::vector<ScoredId>& successes, double old_tolerance) {
  // The archive's rows are numbered after the batch's, so a new point goes ahead of its equals.
  const std::size_t rows = trials_.size();
  const auto order = [&](const ScoredId& a, const ScoredId& b) {
    return precedes(a, b, tolerance_);
  };
  std::vector<ScoredId> kept(archive_scores_.size());
  for (std::size_t i = 0; i < kept.size(); ++i) kept[i] = {archive_scores_[i], rows + i};
  if (tolerance_ != old_tolerance) std::sort(kept.begin(), kept.end(), order);
  std::sort(successes.begin(), successes.end(), order);
  merged_.resize(size() * dim_);
  archive_scores_.resize(size());
  auto fresh = successes.begin();
  auto old = kept.begin();
  for (std::size_t i = 0; i < size(); ++i) {
    const bool takes_fresh = old == kept.end() || (fresh != successes.end() && order(*fresh, *old));
    const ScoredId next = takes_fresh ? *fresh++ : *old++;
    const double* row = takes_fresh ? &points_[next.id * dim_] : &archive_[(next.id - rows) * dim_];
    std::copy_n(row, dim_, &merged_[i * dim_]);
    archive_scores_[i] = next.score;
  }
  archive_.swap(merged_);
}

Population DifferentialRun::population() const {
  if (batches_ == 0) return show(points_, points_, Vector(size(), kNaN));
  Vector values;
  for (const Score& score : archive_scores_) values.push_back(score.value);
  return show(tried_, archive_, values);
}

void DifferentialRun::serialize_population(Serializer& serializer) {
  serializer(plan_, evaluations_, batches_, first_tolerance_, tolerance_, newest_, archive_, tried_,
             scores_, archive_scores_, oldest_, next_crossover_, success_rate_, level_for_);
  for (double& crossover : crossovers_) serializer(crossover);
  if (!serializer.loading()) return;
  check_loaded(scores_);
  check_loaded(archive_scores_);
  Serializer::require(dim_ > 0 && archive_scores_.size() == size() && oldest_ < size() &&
                          next_crossover_ < crossovers_.size(),
                      "population");
  for (const Vector* rows : {&newest_, &archive_, &tried_}) {
    Serializer::require(rows->size() == (batches_ == 0 ? 0 : size() * dim_), "population");
    check_inside(*rows);
  }
}

}  // namespace pyopso::search
