#include "core/methods/population/covariance_run.hpp"

#include <utility>

#include "core/numerics/cholesky.hpp"
#include "core/numerics/kernels.hpp"

namespace pyopso::search {

namespace {

// A full matrix pays if there are so many evaluations for each of its entries, and a run counts on
// no more than the most. With the last so many variables or fewer it always does. [tuned]
constexpr double kEvaluationsPerEntry = 25, kMostEvaluations = 1e6, kAlwaysCoupled = 24;
// Without one: the number of directions, and the diagonal's rate beside that of Ros and Hansen.
constexpr std::size_t kDirections = 6;  // [tuned]
constexpr double kDiagonalSpeed = 0.3;  // [tuned]
// The first direction's stretch, over d, and what divides it for each of the next. The paper has 1
// and 1.5.
constexpr double kStretch = 0.5, kStretchFall = 1.5;  // [tuned]
// The most of the first direction that one batch replaces, and what divides that share.
constexpr double kFastestPath = 0.5, kPathFall = 4;  // [paper]

bool full_matrix_pays(const SearchProblem& problem, const RunPlan& plan, double dim) {
  const double evaluations = std::min({plan.evaluations * std::min(plan.overrun, 2.0),
                                       static_cast<double>(problem.evaluations), kMostEvaluations});
  return dim <= kAlwaysCoupled || kEvaluationsPerEntry * dim * dim <= evaluations;
}

}  // namespace

// Equations 49 to 58.
CovarianceRun::Rates::Rates(std::size_t dim, std::size_t size, bool coupled, double learning)
    : weights(size), parents(std::max<std::size_t>(1, size / 2)) {
  const double n = std::max(1.0, static_cast<double>(dim));
  double sums[2] = {}, squares[2] = {};
  for (std::size_t i = 0; i < size; ++i) {
    weights[i] = logarithm((static_cast<double>(parents) + 0.5) / static_cast<double>(i + 1));
    sums[i < parents ? 0 : 1] += std::fabs(weights[i]);
    squares[i < parents ? 0 : 1] += square(weights[i]);
  }
  mass = square(sums[0]) / squares[0];
  step_path = (mass + 2.0) / (n + mass + 5.0);
  damping = 1.0 + step_path + 2.0 * std::max(0.0, root((mass - 1.0) / (n + 1.0)) - 1.0);
  shape_path = (4.0 + mass / n) / (n + 4.0 + 2.0 * mass / n);
  const double speed = learning * (coupled ? 1.0 : kDiagonalSpeed * (n + 2.0) / 3.0);
  rank_one = std::min(0.5, speed * 2.0 / (square(n + 1.3) + mass));
  rank_mu =
      std::min(1.0 - rank_one, speed * 2.0 * (mass - 1.75 + 1.0 / mass) / (square(n + 2.0) + mass));
  const double negative = size == parents
                              ? 0.0
                              : std::min({1.0 + rank_one / rank_mu,
                                          1.0 + 2.0 * square(sums[1]) / squares[1] / (mass + 2.0),
                                          (1.0 - rank_one - rank_mu) / (n * rank_mu)});
  for (std::size_t i = 0; i < size; ++i)
    weights[i] *= i < parents ? 1.0 / sums[0] : negative / sums[1];
  decay = 1.0 - rank_one - rank_mu * (1.0 - negative);
}

CovarianceRun::CovarianceRun(const SearchProblem& problem, const Subspace& subspace,
                             const RunPlan& plan, Vector centre, double spread)
    : Run(problem, subspace, plan),
      stride_(padded(dim_)),
      coupled_(full_matrix_pays(problem, plan, static_cast<double>(dim_))),
      rates_(dim_, size(), coupled(), plan_.learning),
      mean_(std::move(centre)),
      spread_(spread),
      covariance_(coupled() ? scaled_identity(dim_, 1.0) : Vector(dim_, 1.0)),
      step_path_(dim_),
      shape_path_(dim_),
      directions_(coupled() ? 0 : kDirections * dim_) {
  Draws draws(branch(key(), kNobody));
  // The middle is nearest to an optimum that may lie anywhere. Later runs must differ more.
  const double scatter = plan.number == 0 ? 0.1 : 0.8;
  for (const Axis& axis : subspace.axes) {
    const double width = axis.start_high - axis.start_low;
    units_.push_back(width > 0.0 ? width : axis.range);
    if (mean_.size() < dim_)
      mean_.push_back(within_start(0.5 + scatter * (draws.unit() - 0.5), axis));
  }
  best_point_ = this->centre();
  factorise();
}

// A few standard deviations of each variable.
Vector CovarianceRun::margins() const {
  Vector margins(dim_);
  for (std::size_t k = 0; k < dim_; ++k) {
    margins[k] = kBoundMargin * spread_ * root(covariance_[diagonal(k)]) * units_[k];
  }
  return margins;
}

// Folds coordinates back into the bounds. Those within the margin stay on the bound, so that a
// minimum there is met exactly.
void CovarianceRun::reflect(const Vector& margins, double* coordinates) const {
  const double* lows = subspace_.lows.data();
  const double* highs = subspace_.highs.data();
  const double* margin = margins.data();
  for (std::size_t k = 0; k < dim_; ++k) {
    const double above = greatest(2.0 * (lows[k] - margin[k]) - coordinates[k], coordinates[k]);
    coordinates[k] = clamp(least(2.0 * (highs[k] + margin[k]) - above, above), lows[k], highs[k]);
  }
}

Vector CovarianceRun::centre() const {
  Vector coordinates = mean_;
  reflect(margins(), coordinates.data());
  Vector x(problem_.axes.size());
  subspace_.expand(coordinates.data(), x.data());
  return x;
}

// Turns a draw into a step, without a full matrix.
void CovarianceRun::stretch(double* step) const {
  double rate = kStretch / static_cast<double>(dim_), scale = 1.0;
  for (std::size_t at = 0; at < directions_.size(); at += dim_, rate /= kStretchFall) {
    add_scaled(step, rate / (1.0 - rate) * dot(&directions_[at], step, dim_), &directions_[at],
               dim_);
    scale *= 1.0 - rate;
  }
  for (std::size_t k = 0; k < dim_; ++k) step[k] *= scale * factor_[k];
}

void CovarianceRun::follow_directions(const Vector& draw) {
  double rate = std::min(static_cast<double>(size()) / static_cast<double>(dim_), kFastestPath);
  for (std::size_t at = 0; at < directions_.size(); at += dim_, rate /= kPathFall) {
    for (std::size_t k = 0; k < dim_; ++k) directions_[at + k] *= 1.0 - rate;
    add_scaled(&directions_[at], root(rate * (2.0 - rate) * rates_.mass), draw.data(), dim_);
  }
}

std::size_t CovarianceRun::propose() {
  draws_.resize(padded(size()) * stride_);
  steps_.assign(draws_.size(), 0.0);
  trials_.resize(size() * dim_);
  Draws draws(key());
  for (std::size_t i = 0; i < size(); ++i) {
    draws.fill_bell(draws_.data() + i * stride_, dim_);
  }
  const auto add_tile_product = numerics::kernels().add_tile_product;
  for (std::size_t i = 0; coupled() && i < size(); i += kTile) {
    for (std::size_t j = 0; j < dim_; j += kTile) {
      add_tile_product(&steps_[i * stride_ + j], stride_, &draws_[i * stride_], stride_, 1,
                       &factor_[j], std::min(dim_, j + kTile));
    }
  }
  const Vector margin = margins();
  Vector stretched;
  for (std::size_t i = 0; i < size(); ++i) {
    double* step = steps_.data() + i * stride_;
    double* trial = trials_.data() + i * dim_;
    if (!coupled()) {
      for (std::size_t k = 0; k < dim_; ++k) step[k] = factor_[k] * draws_[i * stride_ + k];
      stretched.assign(draws_.data() + i * stride_, draws_.data() + i * stride_ + dim_);
      stretch(step = stretched.data());
    }
    const double spread = spread_;
    for (std::size_t k = 0; k < dim_; ++k) trial[k] = mean_[k] + spread * step[k] * units_[k];
    reflect(margin, trial);
    repair(trial, nullptr);
  }
  return size();
}

void CovarianceRun::point(std::size_t row, double* out) const {
  subspace_.expand_inside(trials_.data() + row * dim_, out);
}

void CovarianceRun::take(const Evaluations& evaluations) {
  const double tolerance = problem_.constraint_tol;
  std::vector<ScoredId> ranking(size());
  for (std::size_t i = 0; i < size(); ++i) ranking[i] = {evaluations[i].score, i};
  std::sort(ranking.begin(), ranking.end(),
            [&](const ScoredId& a, const ScoredId& b) { return precedes(a, b, tolerance); });
  if (batches_ == 0 || better(ranking.front().score, best_, tolerance)) {
    best_ = ranking.front().score;
    point(ranking.front().id, best_point_.data());
  }
  median_ = ranking[size() / 2].score;
  note_quantiles([&](std::size_t place) { return ranking[place].score; });
  tried_.swap(trials_);
  values_.assign(evaluations.values, evaluations.values + size());
  evaluations_ += size();
  ++batches_;
  watch_progress(ranking.front().score);
  adapt(ranking);
}

void CovarianceRun::watch_progress(Score first) {
  const double tolerance = problem_.constraint_tol;
  level_for_ = level(first, median_, tolerance) ? level_for_ + 1 : 0;
  ++stagnant_for_;
  if (!better(median_, least_median_, tolerance)) return;
  least_median_ = median_;
  stagnant_for_ = 0;
}

// Equations 41 to 45.
void CovarianceRun::adapt(const std::vector<ScoredId>& ranking) {
  Vector draw(dim_), step(dim_);
  for (std::size_t place = 0; place < rates_.parents; ++place) {
    const std::size_t row = ranking[place].id * stride_;
    add_scaled(draw.data(), rates_.weights[place], draws_.data() + row, dim_);
    add_scaled(step.data(), rates_.weights[place], steps_.data() + row, dim_);
  }
  const auto follow = [&](Vector& path, double rate, double weight, const Vector& move) {
    for (double& component : path) component *= 1.0 - rate;
    add_scaled(path.data(), weight * root(rate * (2.0 - rate) * rates_.mass), move.data(), dim_);
  };
  const double n = std::max(1.0, static_cast<double>(dim_));
  follow(step_path_, rates_.step_path, 1.0, draw);
  const double length =
      root(dot(step_path_, step_path_) / n) / (1.0 - 1.0 / (4.0 * n) + 1.0 / (21.0 * n * n));
  // While the spread is catching up, the path would stretch the shape as well.
  follow(shape_path_, rates_.shape_path, length < 1.4 + 2.0 / (n + 1.0) ? 1.0 : 0.0, step);
  if (!directions_.empty()) {
    step = draw;
    stretch(step.data());
    follow_directions(draw);
  }
  for (std::size_t k = 0; k < dim_; ++k) {
    mean_[k] = clamp(mean_[k] + spread_ * step[k] * units_[k], -kFarthest, kFarthest);
  }
  adapt_shape(ranking);
  spread_ *= exponential(std::min(1.0, rates_.step_path / rates_.damping * (length - 1.0)));

  double widest = 0.0, most = 1e100;
  for (std::size_t k = 0; k < dim_; ++k) {
    const Axis& axis = subspace_.axes[k];
    double& variance = covariance_[diagonal(k)];
    if (axis.integral) variance = std::max(variance, square(kIntegerSpread / units_[k] / spread_));
    const double deviation = root(variance) * units_[k];
    widest = std::max(widest, deviation / (std::fabs(mean_[k]) + 1e-3 * units_[k]));
    most = std::min(most, kWidestSpread * (axis.high - axis.low) / deviation);
  }
  spread_ = std::min(spread_, most);
  collapsed_ = !(spread_ * widest > kFinestSpread);
  const double change = 10.0 * n * (rates_.rank_one + rates_.rank_mu);
  if (batches_ % (1 + static_cast<std::uint64_t>(clamp(1.0 / change, 0.0, 1e6))) == 0) factorise();
}

// Equations 46 and 47. The worse half's steps make theirs less likely.
void CovarianceRun::adapt_shape(const std::vector<ScoredId>& ranking) {
  weighted_.resize(size() * stride_);
  for (std::size_t place = 0; place < size(); ++place) {
    const std::size_t row = ranking[place].id * stride_;
    double weight = rates_.rank_mu * rates_.weights[place];
    if (weight < 0.0) {
      weight *= static_cast<double>(dim_) / dot(draws_.data() + row, draws_.data() + row, dim_);
    }
    for (std::size_t k = 0; k < stride_; ++k) weighted_[row + k] = weight * steps_[row + k];
  }
  Vector scatter(coupled() ? stride_ * stride_ : dim_);
  if (!coupled()) {
    for (std::size_t row = 0; row < size() * stride_; row += stride_) {
      for (std::size_t k = 0; k < dim_; ++k) scatter[k] += weighted_[row + k] * steps_[row + k];
    }
  }
  const auto add_tile_product = numerics::kernels().add_tile_product;
  for (std::size_t j = 0; coupled() && j < dim_; j += kTile) {
    for (std::size_t k = 0; k <= j; k += kTile) {
      add_tile_product(&scatter[j * stride_ + k], stride_, &weighted_[j], 1, stride_, &steps_[k],
                       size());
    }
  }
  for (std::size_t j = 0; j < dim_; ++j) {
    for (std::size_t k = coupled() ? 0 : j; k <= j; ++k) {
      double& entry = covariance_[coupled() ? j * dim_ + k : k];
      entry = rates_.decay * entry + rates_.rank_one * shape_path_[j] * shape_path_[k] +
              scatter[coupled() ? j * stride_ + k : k];
    }
  }
}

void CovarianceRun::factorise() {
  if (!coupled()) {
    factor_.resize(dim_);
    for (std::size_t k = 0; k < dim_; ++k) factor_[k] = root(greatest(covariance_[k], 0.0));
    return;
  }
  const std::optional<Vector> lower = cholesky(covariance_, dim_);
  // A covariance that rounding has made singular has no more to learn.
  collapsed_ = collapsed_ || !lower;
  factor_.resize(dim_ * stride_);
  for (std::size_t j = 0; lower && j < dim_; ++j) {
    for (std::size_t k = 0; k <= j; ++k) factor_[k * stride_ + j] = (*lower)[j * dim_ + k];
  }
}

void CovarianceRun::enlarge(std::size_t size) {
  plan_.first_size = plan_.last_size = size;
  rates_ = Rates(dim_, size, coupled(), plan_.learning);
  spread_ *= kNoisyWidening;
  least_median_ = {kNaN, kInfinity};
  stagnant_for_ = 0;
}

bool CovarianceRun::converged() const {
  if (batches_ == 0) return false;
  const double patience =
      kStagnantBatches + 30.0 * static_cast<double>(dim_) / static_cast<double>(size());
  // A run that is ahead of the incumbent is not cut off before it has converged.
  const bool ahead = better(median_, plan_.incumbent, problem_.constraint_tol);
  return collapsed_ || !(progress() < (ahead ? plan_.overrun : 1.0)) ||
         level_for_ >= kLevelBatches || static_cast<double>(stagnant_for_) > patience;
}

Population CovarianceRun::population() const {
  if (batches_ == 0) return show(trials_, trials_, Vector(size(), kNaN));
  return show(tried_, tried_, values_);
}

void CovarianceRun::serialize_population(Serializer& serializer) {
  serializer(plan_, plan_.overrun, plan_.learning, evaluations_, batches_, mean_, spread_,
             covariance_, factor_, step_path_, shape_path_, best_, median_, best_point_, tried_,
             values_, least_median_, stagnant_for_, level_for_, collapsed_);
  if (serializer.loading()) directions_.clear();
  serializer.optional_section("directions", !directions_.empty(), [&] { serializer(directions_); });
  if (!serializer.loading()) return;
  coupled_ = covariance_.size() == dim_ * dim_;
  Serializer::require(directions_.empty() || directions_.size() == kDirections * dim_,
                      "directions");
  Serializer::require(size() >= 1 && size() <= most_members(problem_) &&
                          batches_ < kUnlimited / 2 && tried_.size() == values_.size() * dim_,
                      "population");
  Serializer::require(mean_.size() == dim_ && step_path_.size() == dim_ &&
                          shape_path_.size() == dim_ && (coupled() || covariance_.size() == dim_) &&
                          factor_.size() == dim_ * (coupled() ? stride_ : 1) &&
                          subspace_.admits(best_point_),
                      "distribution");
  rates_ = Rates(dim_, size(), coupled(), plan_.learning);
}

}  // namespace pyopso::search
