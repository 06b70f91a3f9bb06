#include "capi/pareto.hpp"

#include "capi/guard.hpp"
#include "core/methods/pareto/hypervolume.hpp"
#include "core/methods/policies/policies.hpp"
#include "core/problem/violation.hpp"

namespace pyopso {
namespace {

// Of rows whose objectives are all minimised. One that reaches the reference adds nothing.
double volume_below(const std::vector<double>& rows, const std::vector<double>& reference) {
  const std::size_t width = reference.size();
  std::vector<double> boxes;
  for (std::size_t at = 0; at < rows.size(); at += width) {
    std::size_t k = 0;
    while (k < width && rows[at + k] < reference[k]) ++k;
    if (k < width) continue;
    for (k = 0; k < width; ++k) {
      boxes.push_back(reference[k] - rows[at + k]);
      if (boxes.back() == kInfinity) return kInfinity;
    }
  }
  return boxes.empty() ? 0.0 : pareto::hypervolume(std::move(boxes), width);
}

}  // namespace

void FrontView::fill(Optimizer& optimizer, bool observing) {
  const Settings& settings = optimizer.setup().settings;
  const std::optional<pareto::Front>& front = optimizer.progress(!observing).front;
  if (!front) refuse(about(Option::kObjectives), "this run has one objective, and so no front");
  std::vector<double> signs{settings.sign};
  for (const Limits& limits : settings.problem.constraints) {
    if (limits.direction != 0) signs.push_back(limits.direction);
  }
  const std::vector<std::size_t>& told = optimizer.components().told();
  solutions_.clear();
  const Search* search = optimizer.state().main->search();
  if (settings.problem.noise && search != nullptr) solutions_ = search::estimated_front(*search);
  if (solutions_.empty()) solutions_ = front->select();
  for (auto* numbers : {&x_, &fun_, &violations_, &outputs_}) numbers->clear();
  details_.clear();
  for (const pareto::Solution& solution : solutions_) {
    x_.insert(x_.end(), solution.x.begin(), solution.x.end());
    fun_.insert(fun_.end(), solution.objectives.begin(), solution.objectives.end());
    violations_.push_back(
        plain_violation(settings.problem, solution.violation, solution.outputs.data()));
    for (const std::size_t column : told) outputs_.push_back(solution.outputs[column]);
    details_.push_back(solution.details.c_str());
  }
  reference_ = pareto::reference_point(solutions_);
  reference_.resize(signs.size(), kNaN);
  const double volume = volume_below(fun_, reference_);
  for (auto* numbers : {&fun_, &reference_}) {
    for (std::size_t at = 0; at < numbers->size(); ++at) (*numbers)[at] *= signs[at % signs.size()];
  }
  static_cast<pyopso_front&>(*this) = {
      solutions_.size(), signs.size(), x_.data(),       fun_.data(),       violations_.data(),
      outputs_.data(),   told.size(),  details_.data(), reference_.data(), volume};
}

void check_objective_sizes(const std::vector<Constraint>& constraints,
                           const std::vector<std::size_t>& sizes) {
  std::size_t place = 0;
  std::size_t count = 1;
  for (const Constraint& constraint : constraints) {
    if (!constraint.told() || place == sizes.size()) continue;
    count += constraint.limits[0].direction != 0 ? std::min(sizes[place], kMaxComponents) : 0;
    ++place;
  }
  if (count <= pareto::kMaxObjectives) return;
  refuse(about(Option::kObjectives), "there may be ", pareto::kMaxObjectives, " objectives; got ",
         count);
}

}  // namespace pyopso

pyopso_error pyopso_hypervolume(const double* fun, size_t count, size_t objectives,
                                const double* reference, double* volume) {
  return pyopso::guard([&] {
    if (objectives < 2 || objectives > pyopso::pareto::kMaxObjectives) {
      pyopso::refuse(pyopso::about(pyopso::Option::kObjectives), "there must be from 2 to ",
                     pyopso::pareto::kMaxObjectives, " objectives; got ", objectives);
    }
    const std::vector<double> corner = pyopso::copy_of(reference, objectives, "reference");
    for (const double value : corner) {
      if (!std::isfinite(value)) pyopso::refuse("reference must be finite; got ", value);
    }
    const size_t size = pyopso::array_size(count, objectives, "fun");
    *pyopso::given(volume, "volume") =
        pyopso::volume_below(pyopso::copy_of(fun, size, "fun"), corner);
  });
}
