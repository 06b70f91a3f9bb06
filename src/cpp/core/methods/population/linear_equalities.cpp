#include "core/methods/population/linear_equalities.hpp"

#include "core/numerics/qr.hpp"
#include "core/problem/linear/linear_constraints.hpp"

namespace pyopso::search {
namespace {

// A fit takes time cubic in the variables.
constexpr std::size_t kMostFitted = 200;
// A fit has so many samples more than unknowns. If they leave some slope open, it waits for more,
// up to this many times as many.
constexpr std::size_t kSpareSamples = 8, kMostSampleRounds = 4;
// As shares of how much the component varies: a residual or a slope that counts as none.
constexpr double kNoResidual = 1e-11, kNoSlope = 1e-10;

}  // namespace

const Repair* LinearEqualities::repair() const {
  if (repair_) return &*repair_;
  return problem_.linear && problem_.linear->all ? &*problem_.linear->all : nullptr;
}

std::vector<std::size_t> LinearEqualities::candidates() const {
  std::vector<std::size_t> components;
  if (subspace_.size() > kMostFitted || problem_.solves_for_any()) return components;
  for (std::size_t j = 0; j < problem_.traits.size() && components.size() < kMostFitted; ++j) {
    const Limits& limits = problem_.constraints[j];
    if (limits.low == limits.high && !problem_.traits[j].linear()) components.push_back(j);
  }
  return components;
}

void LinearEqualities::learn(const Solver& search, const Evaluations& evaluations,
                             std::size_t rows) {
  if (finished_ || evaluations.width == 0) return;
  const std::vector<std::size_t> components = candidates();
  const std::size_t width = subspace_.size() + components.size();
  const std::size_t most = kMostSampleRounds * (subspace_.size() + 1 + kSpareSamples) * width;
  Vector x(problem_.axes.size());
  for (std::size_t row = 0; !components.empty() && row < rows && samples_.size() < most; ++row) {
    const double* outputs = evaluations[row].outputs;
    const auto usable = [&](std::size_t j) { return std::fabs(outputs[j]) < kFarthest; };
    if (!std::all_of(components.begin(), components.end(), usable)) continue;
    search.point(row, x.data());
    for (const std::size_t place : subspace_.places) samples_.push_back(x[place]);
    for (const std::size_t j : components) samples_.push_back(outputs[j]);
  }
  if (!samples_.empty()) fit(components);
}

// Least squares on the differences from the first sample.
void LinearEqualities::fit(const std::vector<std::size_t>& components) {
  const std::size_t dim = subspace_.size();
  const std::size_t width = dim + components.size();
  const std::size_t count = samples_.size() / width - 1;
  if (count < dim + kSpareSamples) return;
  const auto change = [&](std::size_t i, std::size_t k) {
    return samples_[(i + 1) * width + k] - samples_[k];
  };
  Vector design(dim * count);
  for (std::size_t at = 0; at < design.size(); ++at) {
    design[at] = change(at % count, at / count) / subspace_.axes[at / count].range;
  }
  const Qr qr(design, count, dim);
  SparseRows rows = problem_.linear ? problem_.linear->rows : SparseRows{};
  std::vector<Limits> limits = problem_.linear ? problem_.linear->limits : std::vector<Limits>{};
  const std::size_t known = limits.size();
  // Samples that were repaired do not vary across the known equalities, and need not.
  const auto equalities = static_cast<std::size_t>(
      std::count_if(limits.begin(), limits.end(), [](Limits one) { return one.low == one.high; }));
  const bool determined = qr.rank(kNoSlope) + equalities >= dim;
  finished_ = determined || count + 1 >= kMostSampleRounds * (dim + 1 + kSpareSamples);
  for (std::size_t n = 0; determined && n < components.size(); ++n) {
    Vector residuals(count);
    for (std::size_t i = 0; i < count; ++i) residuals[i] = change(i, dim + n);
    const double spread = largest(residuals.data(), count);
    Vector slopes = qr.solve(residuals, kNoSlope);
    const double steepest = largest(slopes.data(), dim);
    for (std::size_t k = 0; k < dim; ++k) {
      if (std::fabs(slopes[k]) < kNoSlope * steepest) slopes[k] = 0.0;
      add_scaled(residuals.data(), -slopes[k], &design[k * count], count);
    }
    const double allowed = kNoResidual * spread;
    if (!(steepest > 0.0 && steepest < kFarthest && norm(residuals) <= allowed)) continue;
    double limit = problem_.constraints[components[n]].low - samples_[dim + n];
    for (std::size_t k = 0; k < dim; ++k) {
      rows.add(subspace_.places[k], slopes[k] / subspace_.axes[k].range);
      limit += slopes[k] / subspace_.axes[k].range * samples_[k];
    }
    rows.end_row();
    limits.push_back({limit, limit});
  }
  if (limits.size() > known) {
    repair_.emplace(std::move(rows), std::move(limits), problem_.axes, false);
  } else if (finished_) {
    samples_ = {};
  }
}

void LinearEqualities::serialize(Serializer& serializer) {
  serializer.optional_section("equalities", finished_ || !samples_.empty(), [&] {
    serializer(finished_, samples_);
    if (!serializer.loading() || samples_.empty()) return;
    const std::vector<std::size_t> components = candidates();
    const auto usable = [](double number) { return std::fabs(number) <= kFarthest; };
    Serializer::require(!components.empty() &&
                            samples_.size() % (subspace_.size() + components.size()) == 0 &&
                            std::all_of(samples_.begin(), samples_.end(), usable),
                        "samples of the equalities");
    fit(components);
  });
}

}  // namespace pyopso::search
