#include "core/methods/model/sampler.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "core/base/long_loop.hpp"
#include "core/methods/model/constants.hpp"
#include "core/methods/population/constrained.hpp"

namespace pyopso::model {
namespace {

constexpr int kRepairAttempts = 20;
// A point that has no model to go by is the most remote of so many.
constexpr int kScatterCandidates = 12;

std::uint64_t model_key(std::uint64_t seed, std::uint64_t number) {
  return branch(step_key(seed, Purpose::kScatter, number), kNobody);
}

// Unlike a distance, it is largest for points that differ in every variable, so that points which
// are chosen by it do not gather on the faces of the box.
double unlikeness(const Archive& archive, const Vector& a, const Vector& b) {
  double sum = 0.0;
  for (std::size_t k = 0; k < a.size(); ++k) {
    const Axis& axis = archive.space.axes[k];
    sum += std::sqrt(axis.unordered && a[k] != b[k] ? 0.5 : std::fabs(a[k] - b[k]) / axis.range);
  }
  return sum;
}

std::optional<Sample> sample_at(std::optional<Vector> x, Origin origin) {
  if (!x) return std::nullopt;
  Sample sample;
  sample.x = std::move(*x);
  sample.origin = origin;
  return sample;
}

}  // namespace

Sampler::Sampler(const SearchProblem& problem)
    : problem_(problem), archive_(problem), local_(archive_), global_(archive_) {}

void Sampler::begin(const KnownPoints& earlier, std::size_t parallel, double budget) {
  const std::size_t whole = problem_.axes.size();
  take(problem_.known, 0, Source::kKnown);
  take(earlier, 0, Source::kRun);
  take(problem_.hints.outside, 0, Source::kOutside);
  const Vector& pending = problem_.hints.pending;
  for (std::size_t at = 0; at < pending.size(); at += whole) {
    archive_.samples.push_back(archive_.sample_of(&pending[at]));
  }
  given_ = archive_.size();

  const auto dim = static_cast<double>(archive_.dim());
  const bool broad = mixed() || archive_.noisy() || problem_.several_objectives();
  const double wanted = std::min(kMixedDesignShare * budget, kMostDesignPerVariable * dim);
  auto usual = static_cast<std::size_t>(
      std::max(std::min(dim, 0.5 * (kWholeBoxVariables + dim)) + 1.0, broad ? wanted : 0.0));
  // Known points and x0 take the place of random ones. A point that is both counts once.
  const std::size_t starts = problem_.x0.size() / whole;
  std::size_t given = given_;
  for (std::size_t row = 0; row < starts; ++row) {
    if (!archive_.contains(archive_.space.coordinates_of(&problem_.x0[row * whole]))) ++given;
  }
  // No model can fill the first slots until there are results.
  if (static_cast<double>(archive_.finished()) <= dim) usual = std::max(usual, parallel);
  design_ = starts + std::max(usual, given) - given;
  // A campaign is many short runs, whose steps must mix as those of one long run do.
  if (given_ != 0) global_credit_ = Draws(model_key(problem_.seed, kNobody - given_)).unit();
}

void Sampler::take(const KnownPoints& points, std::size_t first, Source source) {
  const std::size_t whole = problem_.axes.size();
  const std::size_t rows = points.values.size();
  const std::size_t width = rows == 0 ? 0 : points.outputs.size() / rows;
  const std::size_t end = source == Source::kRun ? rows : std::min(rows, kMostKnown);
  for (std::size_t row = first; row < end; ++row) {
    Sample sample = archive_.sample_of(&points.points[row * whole]);
    sample.outside = source == Source::kOutside;
    if (const std::size_t same = archive_.find(sample.x); same != kNobody) {
      // A setting that was repeated, with another result, shows the noise.
      const double difference = std::fabs(archive_[same].score.value - points.values[row]);
      if (source == Source::kRun || !(difference > 0.0 && difference < kInfinity)) continue;
      archive_.disagrees = true;
    }
    archive_.samples.push_back(std::move(sample));
    const double* outputs = points.outputs.data() + row * width;
    const std::size_t index = archive_.size() - 1;
    if (archive_.finish(index, {points.values[row], points.violations[row]},
                        Vector(outputs, outputs + width)) &&
        !archive_.noisy()) {
      follow(index);
    }
  }
}

void Sampler::adopt(const KnownPoints& points, std::size_t first) {
  take(points, first, Source::kRun);
}

// After x0 comes a point near the middle, which is nearest to the most places, and then a Latin
// hypercube. In many variables that is drawn in around the first point, since the rest of the box
// is too far away to say much about it. Points that join earlier ones fill the gaps between those
// instead.
Vector Sampler::design_point(std::size_t number, Draws& draws) const {
  const std::size_t whole = problem_.axes.size();
  const std::size_t given = problem_.x0.size() / whole;
  if (number < given) return archive_.space.coordinates_of(&problem_.x0[number * whole]);
  Vector x(archive_.dim());
  if (given_ != 0) return untried(draws).value_or(x);
  const double width = std::sqrt(kWholeBoxVariables / static_cast<double>(x.size()));
  const bool narrow = archive_.size() != 0 && width < 1.0 && !problem_.several_objectives();
  for (std::size_t k = 0; k < x.size(); ++k) {
    const Axis& axis = archive_.space.axes[k];
    double unit = draws.unit();
    const std::size_t first = std::max<std::size_t>(given, 1);
    if (number == 0) {
      unit = 0.5 + kFirstPointSpread * (unit - 0.5);
    } else if (problem_.latin_hypercube) {
      const std::uint64_t key = branch(model_key(problem_.seed, kNobody), k);
      unit = (shuffled<double>(number - first, design_ - first, key) + unit) /
             static_cast<double>(design_ - first);
    }
    if (narrow && !axis.integral) {
      const double span = axis.start_high - axis.start_low;
      const double around = (archive_[0].x[k] - axis.start_low) / span;
      unit = clamp(around - 0.5 * width, 0.0, 1.0 - width) + width * unit;
    }
    x[k] = within_start(unit, axis);
  }
  return x;
}

// A random point far from the samples or, if that has been tried, the next one in the order of an
// odometer.
std::optional<Vector> Sampler::untried(Draws& draws) const {
  Vector x;
  double farthest = -1.0;
  for (int candidate = 0; candidate < kScatterCandidates; ++candidate) {
    Vector drawn = archive_.random_point(draws);
    double nearest = kInfinity;
    for (std::size_t i = archive_.size(); i-- > 0 && nearest > farthest;) {
      nearest = std::min(nearest, unlikeness(archive_, drawn, archive_[i].x));
    }
    if (!(nearest > farthest)) continue;
    farthest = nearest;
    x = std::move(drawn);
  }
  for (std::size_t tries = 0; tries <= archive_.size(); ++tries) {
    if (!archive_.contains(x)) return x;
    for (std::size_t k = 0; k < archive_.dim(); ++k) {
      const Axis& axis = archive_.space.axes[k];
      const double next = axis.integral ? x[k] + 1.0 : std::nextafter(x[k], kInfinity);
      x[k] = next <= axis.high ? next : settle(axis.low, axis);
      if (next <= axis.high) break;
    }
  }
  return std::nullopt;
}

double Sampler::global_share() const {
  const double fading = std::min(1.0, kWideVariables / static_cast<double>(archive_.dim()));
  const double base = mixed()            ? kMixedGlobalShare
                      : archive_.noisy() ? kNoisyGlobalShare * fading
                                         : kGlobalShare * fading;
  const double global = base * (1.0 + kSuccessWeight * global_success_);
  return global / (global + (1.0 - base) * (1.0 + kSuccessWeight * local_success_));
}

// Known points between the steps of a variable cannot be a centre. A sample that most of them beat
// is no place to start, and a global step soon finds a better one.
bool Sampler::trails_hints(const Sample& sample) const {
  int lead = 0;
  for (const Sample& hint : archive_.samples) {
    if (!hint.outside || archive_.distance(hint.x, archive_.admitted(hint.x)) >= kRestartDistance)
      continue;
    lead += better(hint.score, sample.score, problem_.constraint_tol) ? -1 : 1;
  }
  return lead < 0 && archive_.ranked().size() <= 2 * archive_.dim();
}

// Starts the local search from the best sample that has no better one nearby, as in Rinnooy Kan and
// Timmer, "Stochastic global optimization methods part II: multi level methods".
void Sampler::restart(Draws& draws) {
  const Indices ranked = archive_.ranked();
  for (std::size_t rank = 0; rank < ranked.size(); ++rank) {
    Sample& sample = archive_.samples[ranked[rank]];
    if (std::isnan(archive_.objective(sample)) || archive_.breaks_hidden_constraint(sample))
      continue;
    if (sample.started || sample.local()) continue;
    const bool beside_better = std::any_of(ranked.data(), ranked.data() + rank, [&](std::size_t i) {
      return archive_.distance(sample.x, archive_[i].x) < kRestartDistance;
    });
    if (beside_better || trails_hints(sample)) continue;
    sample.started = true;
    std::exchange(began_, true) ? local_.start(ranked[rank])
                                : local_.start_among_samples(ranked[rank], draws);
    break;
  }
  idle_ = 0;
}

// Moves the local search to a sample that was found elsewhere.
void Sampler::follow(std::size_t sample) {
  if (!began_ || std::isnan(archive_.objective(archive_[sample]))) return;
  archive_.samples[sample].started = true;
  local_.move_to(sample);
  idle_ = 0;
}

// A label may bring settings of its own, so that it looks poor until those have been searched, and
// the one model of all labels then never returns to it. So the more of the samples the best label
// of a choice has, the more often another gets a step: the one with the fewest for its promise.
std::optional<Branch> Sampler::neglected_branch(Draws& draws) const {
  Indices choices;
  for (const std::size_t k : archive_.space.integers) {
    const Axis& axis = archive_.space.axes[k];
    if (axis.unordered && axis.range <= kMostLevels) choices.push_back(k);
  }
  if (choices.empty() || problem_.several_objectives()) return std::nullopt;
  const std::size_t k = choices[draws.index(choices.size())];
  const Axis& axis = archive_.space.axes[k];
  const auto place = [&](const Sample& sample) {
    return static_cast<std::size_t>(settle(sample.x[k], axis) - axis.low);
  };
  Vector counts(static_cast<std::size_t>(axis.range), 0.0);
  for (const Sample& sample : archive_.samples) counts[place(sample)] += 1.0;
  const std::size_t leading = place(archive_[archive_.best()]);
  const double share = counts[leading] / static_cast<double>(archive_.size());
  // With several choices, each has less to itself.
  const double chance = kBranchShare * share / std::sqrt(static_cast<double>(choices.size()));
  if (draws.unit() >= chance) return std::nullopt;
  // Each label counts as having more samples, the more labels have done better.
  Vector handicaps(counts.size(), 0.0);
  double ahead = 1.0;
  for (const std::size_t i : archive_.ranked()) {
    if (double& handicap = handicaps[place(archive_[i])]; handicap == 0.0) handicap = ahead += 1.0;
  }
  std::size_t chosen = leading;
  for (std::size_t label = 0; label < counts.size(); ++label) {
    counts[label] *= std::sqrt(handicaps[label]);
    if (label != leading && (chosen == leading || counts[label] < counts[chosen])) chosen = label;
  }
  return Branch{k, axis.low + 0.5 + static_cast<double>(chosen)};
}

std::optional<Vector> Sampler::global_step(Draws& draws) {
  if (const std::optional<Branch> branch = neglected_branch(draws)) {
    if (std::optional<Vector> x = global_.propose_in(*branch, draws)) return x;
  }
  if (archive_.noisy() && local_.active()) global_.favor(local_.center());
  std::optional<Vector> x = global_.propose(draws);
  const std::size_t leader = global_.leader();
  if (leader != kNobody && began_ && leader != local_.center() && !local_.covers(leader))
    follow(leader);
  return x;
}

void Sampler::choose_scale() {
  const std::size_t results = archive_.finished();
  if (results <= archive_.dim() + 2 || !archive_.has_two_scales() ||
      static_cast<double>(results) < kScaleInterval * static_cast<double>(compared_)) {
    return;
  }
  compared_ = results;
  if (!global_.prefers_other_scale()) return;
  archive_.switch_scale();
  // What the local search has learnt was on the old scale.
  if (local_.active()) {
    Draws draws(branch(model_key(problem_.seed, results), 0));
    local_.start_among_samples(local_.center(), draws);
  } else {
    local_.forget();
  }
}

std::optional<Sample> Sampler::step(Draws& draws, double left) {
  choose_scale();
  const double patience =
      (mixed() ? kMixedRestartSteps : kRestartSteps) * static_cast<double>(archive_.dim());
  const bool restarts = !began_ || (static_cast<double>(idle_) >= patience && !archive_.noisy());
  if (!local_.active() && restarts && !problem_.several_objectives()) restart(draws);
  if (local_.active()) {
    global_credit_ += global_share();
    if (global_credit_ >= 1.0) {
      global_credit_ -= 1.0;
    } else if (std::optional<Sample> sample = local_.propose(draws, left <= kFinalSteps)) {
      return sample;
    }
  }
  if (!local_.active()) ++idle_;
  return sample_at(global_step(draws), Origin::kGlobal);
}

std::optional<std::size_t> Sampler::propose(double left, std::size_t parallel) {
  parallel_ = parallel;
  Draws draws(model_key(problem_.seed, archive_.size()));
  std::optional<Sample> sample;
  while (!sample && designing()) {
    Vector x = archive_.admitted(design_point(designed_++, draws));
    if (!archive_.contains(x)) sample.emplace().x = std::move(x);
  }
  const auto by_models = [&] {
    if (archive_.best() != kNobody) {
      sample = step(draws, left);
    } else if (archive_.finished() != 0) {  // All the results may lie outside the bounds.
      sample = sample_at(global_.propose(draws), Origin::kGlobal);
    }
  };
  if (!sample && !LongLoop::in_time(by_models)) local_.forget_fit();
  if (!sample) sample = sample_at(untried(draws), Origin::kDesign);
  if (!sample) return std::nullopt;
  // A repair, or the rounding of a scale, may lead back to a point that has been tried.
  for (int attempt = 1;; ++attempt) {
    sample->given = archive_.off_scale(sample->x);
    search::repair_coordinates(problem_, archive_.space, nullptr, sample->given.data(), nullptr);
    sample->x = archive_.on_scale(sample->given);
    if (!archive_.contains(sample->x)) break;
    sample = sample_at(attempt < kRepairAttempts ? untried(draws) : std::nullopt, Origin::kDesign);
    if (!sample) return std::nullopt;
  }
  archive_.samples.push_back(std::move(*sample));
  return archive_.size() - 1;
}

void Sampler::accept(std::size_t index, const Evaluation& evaluation, std::size_t outputs) {
  const bool best = archive_.finish(index, evaluation.score,
                                    Vector(evaluation.outputs, evaluation.outputs + outputs));
  const Sample& sample = archive_.samples[index];
  if (sample.origin != Origin::kDesign) {
    double& success = sample.local() ? local_success_ : global_success_;
    success = kSuccessMemory * success + (best ? 1.0 - kSuccessMemory : 0.0);
  }
  if (local_.awaits(index)) {
    local_.update(index, parallel_);
  } else if (best && !archive_.noisy()) {
    follow(index);
  }
}

std::vector<Vector> Sampler::nominees() const {
  std::vector<Vector> points;
  const bool local = local_.active() && !local_.minimum().empty();
  if (local) points.push_back(archive_.off_scale(local_.minimum()));
  // A minimum that has not been evaluated may yet fail or break a limit, so a sample backs it up.
  const std::size_t sample = local ? local_.center() : global_.leader();
  const auto works = [](const Sample& one) {
    return one.pending || std::isfinite(one.score.value);
  };
  const bool safe = local && problem_.constraints.empty() &&
                    std::all_of(archive_.samples.begin(), archive_.samples.end(), works);
  if (sample != kNobody && !safe && !(local && local_.minimum() == archive_[sample].x))
    points.push_back(archive_[sample].given);
  if (archive_.best() != kNobody && (points.empty() || !archive_.feasible(archive_[sample])))
    points.push_back(archive_[archive_.best()].given);
  return points;
}

void Sampler::serialize(Serializer& serializer) {
  serializer(archive_, local_, global_, parallel_, given_, design_, designed_, global_credit_,
             local_success_, global_success_, idle_, compared_, began_);
  Serializer::require(parallel_ > 0 && designed_ <= design_ && design_ <= 1U << 24 &&
                          (!began_ || local_.center() < archive_.size()),
                      "design");
}

}  // namespace pyopso::model
