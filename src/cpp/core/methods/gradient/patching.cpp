#include "core/methods/gradient/patching.hpp"

#include <cmath>
#include <numeric>

#include "core/methods/gradient/descent.hpp"
#include "core/methods/gradient/fit_checks.hpp"
#include "core/methods/gradient/gauss_newton.hpp"
#include "core/methods/gradient/sampling.hpp"
#include "core/numerics/gram.hpp"

namespace pyopso::search {
namespace {

constexpr std::size_t kLeastToPatch = 9, kPatchSamples = 12, kAimedSamples = 4,
                      kMostPatchMembers = 24;
// A variable's span leaves out this share of its column at each end.
constexpr double kCoreShare = 0.05;
// A sample must match the residuals, and a patch must gain, by so many variances of one residual.
constexpr double kClearMatch = 16;
// What a round counts for if its samples matched nothing, beside 1 for a descent that failed.
constexpr double kFailedSamples = 0.15, kMostPatchFailures = 8;
// A sweep ends once a row for each variable leaves this share of the cost.
// Another follows so many failures, if the patches have gained as much since.
constexpr double kSlowSweep = 0.85, kFailuresToSweep = 3;
// A patch ends once a step adds this share to its gain.
constexpr double kSlowPatch = 0.05;

Span core_of(const Linearization& at, std::size_t k) {
  const std::size_t count = at.residuals.size();
  const double* column = &at.jacobian[k * count];
  return span_of(column, count, norm(kernels(), column, count), kCoreShare);
}

// Whether two variables shape the same thing, as the height and the width of a peak do.
bool belong_together(const Span& a, const Span& b) {
  const std::size_t longer = std::max(a.size(), b.size());
  return longer <= 4 * std::min(a.size(), b.size()) &&
         std::fabs(a.middle() - b.middle()) <= 0.2 * static_cast<double>(longer) + 0.5;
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

// A place among the residuals, most likely where their sum within `reach` is largest.
double draw_misfit(const Vector& residuals, std::size_t reach, Draws& draws) {
  const std::size_t count = residuals.size();
  Vector sums(count + 1, 0.0), local(count);
  std::partial_sum(residuals.begin(), residuals.end(), sums.begin() + 1);
  for (std::size_t i = 0; i < count; ++i) {
    const Span around = Span{i, i + 1}.widened(reach, count);
    local[i] = sums[around.end] - sums[around.begin];
  }
  const double most = std::max(largest(local.data(), count), 1e-300);
  for (double& sum : local) sum = square(sum / most);
  const Vector odds = running_squares(local);
  const auto place = std::lower_bound(odds.begin() + 1, odds.end() - 1, draws.unit() * odds.back());
  return static_cast<double>(place - odds.begin()) - 0.5;
}

// Whether most of the columns act on only a stretch of the residuals.
bool is_in_pieces(const Linearization& at, std::size_t columns) {
  std::size_t narrow = 0;
  for (std::size_t k = 0; k < columns; ++k)
    narrow += 3 * core_of(at, k).size() <= at.residuals.size() ? 1 : 0;
  return 2 * narrow > columns;
}

std::vector<std::size_t> first_numbers(std::size_t count) {
  std::vector<std::size_t> all(count);
  std::iota(all.begin(), all.end(), std::size_t{0});
  return all;
}

}  // namespace

bool can_patch(const SearchProblem& problem) {
  const Subspace subspace = Subspace::continuous(problem);
  const Linearization& at = problem.findings->fit;
  return problem.constraints.empty() && subspace.size() >= kLeastToPatch &&
         has_slopes(at, subspace) && is_in_pieces(at, subspace.size());
}

Patching::Patching(const SearchProblem& problem, std::uint64_t number, bool afresh)
    : problem_(problem),
      subspace_(Subspace::continuous(problem)),
      loss_(problem.loss.value_or(Loss{})),
      number_(number),
      variables_(subspace_.size()) {
  const Linearization& at = problem.findings->fit;
  if (subspace_.size() == 0) return;
  if (afresh) {
    Vector start(problem.axes.size());
    Sampling(problem, Sampling::kUniform, 1, number).point(0, start.data());
    begin_sweep(std::move(start));
  } else if (has_slopes(at, subspace_)) {
    fit_ = {at.x, at.residuals, loss_.cost(at.residuals.data(), at.residuals.size())};
    swept_ = fit_.cost;
    survey(at, first_numbers(subspace_.size()));
    next_round();
  }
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

// Draws some of the variables of the seed's piece anywhere in their bounds.
void Patching::redraw(Draws& draws) {
  piece_ = {seed()};
  const Span around = variables_[piece_[0]].span;
  for (std::size_t k = 0; k < variables_.size(); ++k) {
    const Span& span = variables_[k].span;
    // Any of those without effect may be the seed's, and the others do no harm.
    if (k != piece_[0] && (span.size() == 0 || belong_together(span, around))) piece_.push_back(k);
  }
  samples_.resize(kPatchSamples);
  for (Vector& sample : samples_) {
    const std::size_t surely = piece_[draws.index(piece_.size())];
    const double share = draws.unit();
    for (const std::size_t k : piece_) {
      const bool drawn = draws.unit() < share || k == surely || variables_[k].span.size() == 0;
      sample.push_back(drawn ? within_start(draws.unit(), subspace_.axes[k])
                             : fit_.x[subspace_.places[k]]);
    }
  }
}

// Takes the piece that can best be spared to where the misfit is, in the shape of a firm one.
void Patching::relocate(const Pieces& pieces, Draws& draws) {
  // The root of what it would cost to set a variable of the piece to 0, with the others following.
  std::vector<std::pair<double, std::size_t>> firmness;
  const double noise = std::sqrt(variance());
  std::size_t spare = 0;
  double least = kInfinity;
  for (std::size_t piece = 0; piece < pieces.size(); ++piece) {
    const std::vector<std::size_t> own = pieces.variables(piece);
    double firm = 1e100;
    for (const std::size_t k : own) {
      const double size = std::fabs(fit_.x[subspace_.places[k]]) / subspace_.axes[k].range;
      if (k != own[0]) firm = std::min(firm, size / variables_[k].spread);
      if (variables_[k].span.size() == 0) firm = 0.0;
    }
    firmness.emplace_back(firm, piece);
    const double price = (firm + noise) * exponential(2.0 * variables_[own[0]].failures);
    if (price < least) least = price, spare = piece;
  }
  std::sort(firmness.rbegin(), firmness.rend());
  piece_ = pieces.variables(spare);
  const std::size_t count = fit_.residuals.size();
  const Span& own = variables_[piece_[0]].span;
  left_ = own.widened(own.size(), count);

  samples_.resize(kAimedSamples);
  for (Vector& sample : samples_) {
    const std::vector<std::size_t> like =
        pieces.variables(firmness[draws.index(pieces.size() / 2)].second);
    for (const std::size_t k : like) sample.push_back(fit_.x[subspace_.places[k]]);
    const double place = draw_misfit(fit_.residuals, variables_[like[0]].span.size() / 4, draws);
    const Axis& axis = subspace_.axes[piece_[0]];
    sample[0] = clamp(pieces.position_at(place), axis.low, axis.high);
  }
}

void Patching::next_round() {
  ++round_;
  descent_.reset();
  stage_ = Stage::kEnded;
  if (round_ > 20 * variables_.size() || (patched_ && look_like_noise(fit_.residuals, loss_)))
    return;
  if (failures_ >= kFailuresToSweep && fit_.cost < kSlowSweep * swept_) {
    begin_sweep(fit_.x);
    return;
  }
  if (failures_ >= kMostPatchFailures) return;
  stage_ = Stage::kSamples;
  samples_.clear();
  left_ = {};
  std::vector<Span> spans;
  spans.reserve(variables_.size());
  for (const Variable& one : variables_) spans.push_back(one.span);
  const std::optional<Pieces> pieces = Pieces::find(
      subspace_, subspace_.coordinates_of(fit_.x.data()), spans, fit_.residuals.size());
  Draws draws(branch(step_key(problem_.seed, Purpose::kMultistart, number_), round_));
  pieces ? relocate(*pieces, draws) : redraw(draws);
}

std::size_t Patching::propose() {
  return stage_ == Stage::kDescent ? descent_->propose() : samples_.size();
}

void Patching::point(std::size_t row, double* out) const {
  if (stage_ == Stage::kDescent) {
    descent_->point(row, out);
    return;
  }
  std::copy(fit_.x.begin(), fit_.x.end(), out);
  for (std::size_t i = 0; i < piece_.size(); ++i)
    out[subspace_.places[piece_[i]]] = samples_[row][i];
}

void Patching::accept(const Evaluations& evaluations) {
  if (stage_ == Stage::kSamples) {
    take_samples(evaluations);
    return;
  }
  const std::size_t rows = descent_->propose();
  const double before = trial_.cost;
  for (std::size_t row = 0; row < rows; ++row) {
    const Vector& residuals = evaluations.local(row).residuals;
    const bool sized =
        fit_.x.empty() ? !residuals.empty() : residuals.size() == fit_.residuals.size();
    if (!(evaluations.values[row] < trial_.cost) || !sized) continue;
    descent_->point(row, trial_.x.data());
    trial_.residuals = residuals;
    trial_.cost = evaluations.values[row];
  }
  descent_->accept(evaluations);
  bool slow = false;
  rows_ += rows;
  if (sweeps() && rows == 1 && rows_ > subspace_.size()) {
    slow = trial_.cost > kSlowSweep * std::exchange(swept_, trial_.cost);
    rows_ = 0;
  }
  // The last digits of a patch are left to a sweep.
  if (!sweeps() && rows == 1 && trial_.cost < before)
    slow = before - trial_.cost < kSlowPatch * (fit_.cost - trial_.cost);
  if (slow || descent_->converged()) end_descent();
}

// A sample is judged by what its change could gain if it had the right size, since a peak in the
// right place seldom has the right height: the matching pursuit of Mallat and Zhang.
void Patching::take_samples(const Evaluations& samples) {
  const Kernels& fast = kernels();
  const std::size_t count = fit_.residuals.size();
  Vector change(count);
  std::size_t chosen = kNobody;
  double most = kClearMatch * variance();
  for (std::size_t row = 0; row < samples_.size(); ++row) {
    const Vector& residuals = samples.local(row).residuals;
    if (residuals.size() != count || !std::isfinite(samples.values[row])) continue;
    const double whole =
        fast.difference(change.data(), 1.0, fit_.residuals.data(), residuals.data(), count);
    // Others will make up for a spare piece where it was.
    double size =
        whole - fast.dot(change.data() + left_.begin, change.data() + left_.begin, left_.size());
    if (size > 0.1 * whole) {
      std::fill(change.data() + left_.begin, change.data() + left_.end, 0.0);
    } else {
      size = whole;
    }
    const double along = fast.dot(change.data(), fit_.residuals.data(), count);
    if (along > 0.0 && along / size * along > most) most = along / size * along, chosen = row;
  }
  if (chosen == kNobody) {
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

void Patching::begin_sweep(Vector start) {
  trial_ = {std::move(start), {}, kInfinity};
  piece_.clear();
  members_ = first_numbers(subspace_.size());
  swept_ = kInfinity;
  rows_ = 0;
  begin_descent();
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
  if (!sweeps()) findings.best = findings.bar = {fit_.cost, 0.0};
  descent_ = make_levenberg_marquardt(part_, trial_.x, true);
  stage_ = Stage::kDescent;
}

void Patching::end_descent() {
  const Linearization& at = part_.findings->fit;
  const bool sloped = trial_.cost < kInfinity && at.residuals.size() == trial_.residuals.size() &&
                      at.jacobian.size() == members_.size() * at.residuals.size();
  if (!sweeps() && !(sloped && trial_.cost < fit_.cost - kClearMatch * variance())) {
    fail(1.0);
    return;
  }
  if (trial_.cost < fit_.cost) {
    fit_ = trial_;
    patched_ = true;
  }
  if (sweeps()) {
    swept_ = fit_.cost;
    stage_ = Stage::kEnded;
    if (!sloped || !is_in_pieces(at, members_.size())) return;
  }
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
  serializer(stage_, fit_, trial_, variables_, piece_, members_, samples_, left_, round_, failures_,
             patched_, swept_, rows_);
  if (serializer.loading() && stage_ != Stage::kEnded) {
    const auto require = [](bool holds) { Serializer::require(holds, "patch"); };
    const std::size_t count = fit_.residuals.size();
    require(stage_ < Stage::kEnded && variables_.size() == subspace_.size());
    require(!sweeps() || stage_ == Stage::kDescent);
    require(fit_.x.empty() ? sweeps() : count != 0 && subspace_.admits(fit_.x));
    require(left_.lies_in(count) && (stage_ != Stage::kSamples || !samples_.empty()));
    for (const Variable& one : variables_) require(one.span.lies_in(count));
    for (const std::size_t k : piece_) require(k < variables_.size());
    for (const std::size_t k : members_) require(k < variables_.size());
    for (std::size_t row = 0; stage_ == Stage::kSamples && row < samples_.size(); ++row) {
      require(samples_[row].size() == piece_.size());
      Vector x = fit_.x;
      point(row, x.data());
      require(subspace_.admits(x));
    }
    if (stage_ == Stage::kDescent) {
      require(subspace_.admits(trial_.x) && !members_.empty());
      require(trial_.cost == kInfinity ||
              (count == 0 ? !trial_.residuals.empty() : trial_.residuals.size() == count));
      begin_descent();
    }
  }
  if (stage_ != Stage::kDescent) return;
  serializer(part_.derivatives, *part_.findings, *descent_);
  Serializer::require(!descent_->converged(), "patch");
}

}  // namespace pyopso::search
