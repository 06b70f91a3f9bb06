#include "core/methods/gradient/patching.hpp"

#include <cmath>
#include <numeric>

#include "core/methods/gradient/descent.hpp"
#include "core/methods/gradient/fit_checks.hpp"
#include "core/methods/gradient/gauss_newton.hpp"
#include "core/numerics/gram.hpp"

namespace pyopso::search {
namespace {

constexpr std::size_t kLeastToPatch = 9, kPatchSamples = 12, kMostPatchMembers = 24;
// A variable's span leaves out this share of its column at each end.
constexpr double kCoreShare = 0.05;
// A sample must match the residuals, and a patch must gain, by so many variances of one residual.
constexpr double kClearMatch = 16;
// What a round counts for if its samples matched nothing, beside 1 for a descent that failed.
constexpr double kFailedSamples = 0.15, kMostPatchFailures = 8;

Span core_of(const Linearization& at, std::size_t k) {
  const std::size_t count = at.residuals.size();
  const double* column = &at.jacobian[k * count];
  return span_of(column, count, norm(kernels(), column, count), kCoreShare);
}

// Whether two variables shape the same thing, as the height and the width of a peak do.
bool belong_together(const Span& a, const Span& b) {
  const auto middle = [](const Span& span) {
    return static_cast<double>(span.begin + span.end) / 2;
  };
  const std::size_t longer = std::max(a.size(), b.size());
  return longer <= 4 * std::min(a.size(), b.size()) &&
         std::fabs(middle(a) - middle(b)) <= 0.2 * static_cast<double>(longer) + 0.5;
}

// The sums of the squares before each place.
Vector running_squares(const Vector& numbers) {
  Vector sums{0.0};
  for (const double number : numbers) sums.push_back(sums.back() + number * number);
  return sums;
}

bool has(const std::vector<std::size_t>& list, std::size_t k) {
  return std::find(list.begin(), list.end(), k) != list.end();
}

}  // namespace

bool can_patch(const SearchProblem& problem) {
  const Subspace subspace = Subspace::continuous(problem);
  const Linearization& at = problem.findings->fit;
  if (!problem.constraints.empty() || subspace.size() < kLeastToPatch || !has_slopes(at, subspace))
    return false;
  std::size_t narrow = 0;
  for (std::size_t k = 0; k < subspace.size(); ++k)
    narrow += 3 * core_of(at, k).size() <= at.residuals.size() ? 1 : 0;
  return 2 * narrow > subspace.size();
}

Patching::Patching(const SearchProblem& problem, std::uint64_t number)
    : problem_(problem),
      subspace_(Subspace::continuous(problem)),
      loss_(problem.loss.value_or(Loss{})),
      number_(number),
      variables_(subspace_.size()) {
  const Linearization& at = problem.findings->fit;
  if (subspace_.size() == 0 || !has_slopes(at, subspace_)) return;
  fit_ = {at.x, at.residuals, loss_.cost(at.residuals.data(), at.residuals.size())};
  std::vector<std::size_t> all(subspace_.size());
  std::iota(all.begin(), all.end(), std::size_t{0});
  survey(at, all);
  next_round();
}

// `at` has a column for each of the members.
void Patching::survey(const Linearization& at, const std::vector<std::size_t>& members) {
  const std::size_t count = at.residuals.size();
  Vector scales;
  for (std::size_t i = 0; i < members.size(); ++i) {
    const double length = norm(kernels(), &at.jacobian[i * count], count);
    scales.push_back(std::clamp(length, 1e-100, 1e300));
  }
  const Vector spreads = GaussNewton(at, Loss{}, scales, 1.0).spreads();
  for (std::size_t i = 0; i < members.size(); ++i)
    variables_[members[i]] = {core_of(at, i), spreads[i], 0.0};
}

// That of the noise, from the median difference between neighbours, which a misfit hardly raises.
double Patching::variance() const {
  const Vector& residuals = fit_.residuals;
  Vector steps(residuals.size(), 0.0);
  for (std::size_t i = 1; i < steps.size(); ++i)
    steps[i] = std::fabs(residuals[i] - residuals[i - 1]);
  const auto middle = steps.begin() + static_cast<std::ptrdiff_t>(steps.size() / 2);
  std::nth_element(steps.begin(), middle, steps.end());
  return std::max(1.1 * *middle * *middle, 1e-4 * fit_.cost / static_cast<double>(steps.size()));
}

// Two rounds in three take a variable that the data hardly hold, since its piece can be spared for
// elsewhere. The third takes one where the misfit is worst.
std::size_t Patching::seed() const {
  const Vector squares = running_squares(fit_.residuals);
  const double noise = variance();
  std::size_t chosen = 0;
  double most = -kInfinity;
  for (std::size_t k = 0; k < variables_.size(); ++k) {
    const Variable& one = variables_[k];
    if (one.span.size() == 0) continue;
    const double size = static_cast<double>(one.span.size());
    const double misfit =
        (squares[one.span.end] - squares[one.span.begin] - size * noise) / std::sqrt(size);
    // One whose neighbours in the list have no effect is likely what switches them off.
    const bool switches = variables_[std::min(k + 1, variables_.size() - 1)].span.size() == 0 ||
                          variables_[k - std::min<std::size_t>(k, 1)].span.size() == 0;
    const double looseness = switches ? 1.0 : std::min(one.spread * std::sqrt(noise), 1.0);
    const double claim = (round_ % 3 == 2 ? misfit : looseness) * exponential(-2.0 * one.failures);
    if (claim > most) most = claim, chosen = k;
  }
  return chosen;
}

void Patching::next_round() {
  ++round_;
  descent_.reset();
  const bool done = failures_ >= kMostPatchFailures || round_ > 20 * variables_.size() ||
                    (patched_ && look_like_noise(fit_.residuals, loss_));
  stage_ = done ? Stage::kEnded : Stage::kSamples;
  if (done) return;
  piece_ = {seed()};
  const Span around = variables_[piece_[0]].span;
  for (std::size_t k = 0; k < variables_.size(); ++k) {
    const Span& span = variables_[k].span;
    // Any of those without effect may be the seed's, and the others do no harm.
    if (k != piece_[0] && (span.size() == 0 || belong_together(span, around))) piece_.push_back(k);
  }
}

std::size_t Patching::propose() {
  return stage_ == Stage::kDescent ? descent_->propose() : kPatchSamples;
}

void Patching::point(std::size_t row, double* out) const {
  if (stage_ == Stage::kDescent) {
    descent_->point(row, out);
    return;
  }
  Draws draws(branch(branch(step_key(problem_.seed, Purpose::kMultistart, number_), round_), row));
  std::copy(fit_.x.begin(), fit_.x.end(), out);
  const std::size_t surely = piece_[draws.index(piece_.size())];
  const double share = draws.unit();
  for (const std::size_t k : piece_) {
    const bool drawn = draws.unit() < share || k == surely || variables_[k].span.size() == 0;
    if (drawn) out[subspace_.places[k]] = within_start(draws.unit(), subspace_.axes[k]);
  }
}

void Patching::accept(const Evaluations& evaluations) {
  if (stage_ == Stage::kSamples) {
    take_samples(evaluations);
    return;
  }
  for (std::size_t row = 0, rows = descent_->propose(); row < rows; ++row) {
    const Vector& residuals = evaluations.local(row).residuals;
    if (!(evaluations.values[row] < trial_.cost) || residuals.size() != fit_.residuals.size())
      continue;
    descent_->point(row, trial_.x.data());
    trial_.residuals = residuals;
    trial_.cost = evaluations.values[row];
  }
  descent_->accept(evaluations);
  if (descent_->converged()) end_descent();
}

// A sample is judged by what its change could gain if it had the right size, since a peak in the
// right place seldom has the right height: the matching pursuit of Mallat and Zhang.
void Patching::take_samples(const Evaluations& samples) {
  const Kernels& fast = kernels();
  const std::size_t count = fit_.residuals.size();
  Vector change(count);
  std::size_t chosen = kPatchSamples;
  double most = kClearMatch * variance();
  for (std::size_t row = 0; row < kPatchSamples; ++row) {
    const Vector& residuals = samples.local(row).residuals;
    if (residuals.size() != count || !std::isfinite(samples.values[row])) continue;
    const double size =
        fast.difference(change.data(), 1.0, fit_.residuals.data(), residuals.data(), count);
    const double along = fast.dot(change.data(), fit_.residuals.data(), count);
    if (along > 0.0 && along / size * along > most) most = along / size * along, chosen = row;
  }
  if (chosen == kPatchSamples) {
    fail(kFailedSamples);
    return;
  }
  trial_ = {fit_.x, {}, kInfinity};
  point(chosen, trial_.x.data());
  add_neighbors(samples.local(chosen).residuals);
  begin_descent();
}

// The members are the piece, and those that act where it was or where it has gone.
void Patching::add_neighbors(const Vector& residuals) {
  const std::size_t count = residuals.size();
  Vector change = residuals;
  add_scaled(change.data(), -1.0, fit_.residuals.data(), count);
  const Vector squares = running_squares(change);
  const Span& around = variables_[piece_[0]].span;
  std::vector<std::pair<double, std::size_t>> neighbors;
  for (std::size_t k = 0; k < variables_.size(); ++k) {
    const Span& own = variables_[k].span;
    const Span span = own.widened(own.size() / 2, count);
    const double share = (squares[span.end] - squares[span.begin]) / squares.back() +
                         (own.overlaps(around) ? 0.1 : 0.0);
    if (share > 0.02 && !has(piece_, k)) neighbors.emplace_back(-share, k);
  }
  std::sort(neighbors.begin(), neighbors.end());
  neighbors.resize(std::min(neighbors.size(), kMostPatchMembers));
  members_ = piece_;
  for (const auto& neighbor : neighbors) members_.push_back(neighbor.second);
  std::sort(members_.begin(), members_.end());
}

void Patching::begin_descent() {
  descent_.reset();
  part_.axes = problem_.axes;
  for (std::size_t k = 0; k < subspace_.size(); ++k) {
    if (!has(members_, k)) part_.axes[subspace_.places[k]].range = 0.0;
  }
  part_.loss = loss_;
  part_.derivatives = has_exact_derivatives(problem_);
  part_.findings = std::make_shared<Findings>();
  Findings& findings = *part_.findings;
  findings.step_level = problem_.findings->step_level;
  findings.best = findings.bar = {fit_.cost, 0.0};
  descent_ = make_levenberg_marquardt(part_, trial_.x, true);
  stage_ = Stage::kDescent;
}

void Patching::end_descent() {
  const Linearization& at = part_.findings->fit;
  if (!(trial_.cost < fit_.cost - kClearMatch * variance()) ||
      at.jacobian.size() != members_.size() * fit_.residuals.size() ||
      at.residuals.size() != fit_.residuals.size()) {
    fail(1.0);
    return;
  }
  fit_ = trial_;
  patched_ = true;
  failures_ = 0.0;
  for (Variable& one : variables_) one.failures *= 0.7;
  survey(at, members_);
  next_round();
}

void Patching::fail(double weight) {
  for (const std::size_t k : piece_) variables_[k].failures += weight;
  failures_ += weight;
  next_round();
}

void Patching::serialize(Serializer& serializer) {
  serializer(stage_, fit_, trial_, variables_, piece_, members_, round_, failures_, patched_);
  if (serializer.loading() && stage_ != Stage::kEnded) {
    const auto require = [](bool holds) { Serializer::require(holds, "patch"); };
    const std::size_t count = fit_.residuals.size();
    require(stage_ < Stage::kEnded && variables_.size() == subspace_.size() && count != 0);
    require(subspace_.admits(fit_.x) && !piece_.empty());
    for (const Variable& one : variables_) require(one.span.lies_in(count));
    for (const std::size_t k : piece_) require(k < variables_.size());
    for (const std::size_t k : members_) require(k < variables_.size());
    if (stage_ == Stage::kDescent) {
      require(subspace_.admits(trial_.x) && !members_.empty());
      require(trial_.cost == kInfinity || trial_.residuals.size() == count);
      begin_descent();
    }
  }
  if (stage_ != Stage::kDescent) return;
  serializer(part_.derivatives, *part_.findings, *descent_);
  Serializer::require(!descent_->converged(), "patch");
}

}  // namespace pyopso::search
