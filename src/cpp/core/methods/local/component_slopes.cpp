#include "core/methods/local/component_slopes.hpp"

#include <algorithm>

#include "core/methods/local/linearised.hpp"
#include "core/problem/linear/linear_constraints.hpp"

namespace pyopso::search {
namespace {

// The room that a difference is given, in steps.
constexpr double kRoomForStep = 1.5;

}  // namespace

std::vector<std::size_t> sloped_outputs(const SearchProblem& problem) {
  const bool sparse = problem.linear && problem.linear->sparse;
  std::vector<std::size_t> outputs{0};
  for (std::size_t j = 0; j < problem.traits.size(); ++j) {
    if (!sparse || !problem.traits[j].linear()) outputs.push_back(j + 1);
  }
  return outputs;
}

ComponentSlopes::ComponentSlopes(const SearchProblem& problem, const Subspace& subspace)
    : problem_(problem),
      subspace_(subspace),
      sparse_(problem.linear && problem.linear->sparse),
      outputs_(sloped_outputs(problem)),
      rows_(problem.traits.size(), 0) {
  for (std::size_t row = 1; row < outputs_.size(); ++row) rows_[outputs_[row] - 1] = row;
  if (!problem.linear || !(sparse_ || problem.keeps_feasible)) return;
  std::vector<std::size_t> index(problem.axes.size(), subspace.size());
  for (std::size_t k = 0; k < subspace.size(); ++k) index[subspace.places[k]] = k;
  for (std::size_t i = 0; i < problem.linear->rows.size(); ++i) {
    for (const auto& [place, a] : problem.linear->rows[i]) {
      if (index[place] < subspace.size()) linear_.add(index[place], a * problem.axes[place].range);
    }
    linear_.end_row();
  }
}

const double* ComponentSlopes::stored(const Iterate& iterate, std::size_t j) const {
  return rows_[j] == 0 ? nullptr : &iterate.jacobian[rows_[j] * subspace_.size()];
}

double ComponentSlopes::along(const Iterate& iterate, std::size_t j, const Vector& step) const {
  const double* row = stored(iterate, j);
  return row != nullptr ? dot(row, step.data(), step.size()) : dot(exact(j), step.data());
}

double ComponentSlopes::length(const Iterate& iterate, std::size_t j) const {
  const double* row = stored(iterate, j);
  return row != nullptr ? norm(row, subspace_.size()) : norm(exact(j));
}

void ComponentSlopes::add_to(Vector& sum, double factor, const Iterate& iterate,
                             std::size_t j) const {
  const double* row = stored(iterate, j);
  row != nullptr ? add_scaled(sum.data(), factor, row, sum.size())
                 : add_scaled(sum.data(), factor, exact(j));
}

void ComponentSlopes::append(SparseRows& rows, const Iterate& iterate, std::size_t j) const {
  problem_.traits[j].linear() ? rows.add_row(exact(j))
                              : rows.add_row(stored(iterate, j), subspace_.size());
}

void ComponentSlopes::complete(Iterate& iterate) const {
  if (!problem_.keeps_feasible) return;
  // A search that the driver solves for sees every output at the solved point, linear or not.
  const bool solved = problem_.solves_for_any();
  for (std::size_t row = 1; row < outputs_.size(); ++row) {
    const std::size_t j = outputs_[row] - 1;
    const ComponentTraits& traits = problem_.traits[j];
    const bool equality = problem_.constraints[j].low == problem_.constraints[j].high;
    if (solved ? !(traits.kept && equality) : !traits.linear()) continue;
    double* slopes = &iterate.jacobian[row * subspace_.size()];
    std::fill_n(slopes, subspace_.size(), 0.0);
    if (!solved) add_scaled(slopes, 1.0, exact(j));
  }
}

Vector ComponentSlopes::inner_point(const Iterate& iterate, const Vector& steps) const {
  const std::size_t dim = subspace_.size();
  SparseRows rows;
  std::vector<Limits> changes;
  // A repair spreads a step over the variables of the equalities.
  std::vector<bool> spread(dim, problem_.solves_for_any());
  for (std::size_t j = 0; j < rows_.size(); ++j) {
    const Limits& limits = problem_.constraints[j];
    const double value = iterate.outputs[j + 1];
    if (!problem_.traits[j].kept || problem_.solves_for(j) || !std::isfinite(value)) continue;
    append(rows, iterate, j);
    changes.push_back({limits.low - value, limits.high - value});
    if (limits.low != limits.high) continue;
    for (const auto& entry : rows[rows.size() - 1]) spread[entry.column] = true;
  }
  const double longest = kRoomForStep * largest(steps.data(), dim);
  std::vector<Limits> room = room_around(subspace_, iterate.x);
  for (std::size_t k = 0; k < dim; ++k) {
    if (spread[k]) room[k] = narrowed(room[k], room[k], longest);
  }
  for (std::size_t i = 0; i < rows.size(); ++i) {
    double margin = 0.0;
    for (const auto& [k, a] : rows[i]) {
      margin = std::max(margin, kRoomForStep * steps[k] * std::fabs(a));
      if (!spread[k]) continue;
      margin = longest * norm(rows[i]);
      break;
    }
    changes[i] = narrowed(changes[i], reach_of(rows[i], room), margin);
  }
  const QuadraticSolution shift = Projection(rows, dim).solve(Vector(dim, 0.0), room, changes);
  Vector x = iterate.x;
  if (shift.solved) move_by(subspace_, x.data(), [&](std::size_t k) { return shift.x[k]; });
  if (problem_.linear) problem_.linear->keep(x.data());
  return x;
}

QuadraticSolution ComponentSlopes::project(const Iterate& iterate, const Vector& outputs,
                                           const Vector& target) const {
  const std::vector<Limits> room = room_around(subspace_, iterate.x);
  SparseRows rows;
  std::vector<Limits> changes;
  for (std::size_t j = 0; j < rows_.size(); ++j) {
    append(rows, iterate, j);
    const Limits& limits = problem_.constraints[j];
    const double value = outputs[j + 1];
    const Limits change{limits.low - value, limits.high - value};
    changes.push_back(std::isinf(value) ? Limits{-kInfinity, kInfinity} : change);
  }
  return Projection(rows, subspace_.size()).solve(target, room, std::move(changes));
}

}  // namespace pyopso::search
