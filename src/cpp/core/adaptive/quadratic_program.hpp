// Minimise g'x + x'Hx / 2 subject to limits on x and on Ax, for a positive definite H.
#pragma once

#include <vector>

#include "core/adaptive/algebra.hpp"
#include "core/search.hpp"

namespace pyopso::adaptive {

struct QuadraticProgram {
  Vector gradient;
  // Row by row, or only the diagonal.
  Vector hessian;
  std::vector<Limits> bounds;
  // A, row by row, each of length 1 or 0.
  Vector rows;
  std::vector<Limits> limits;
};

struct QuadraticSolution {
  // If not, the limits contradict each other or the solver gave up, and the rest is its last try.
  bool solved = false;
  Vector x;
  // g + Hx = A' multipliers, in the variables that are not at a bound.
  Vector multipliers;
};

// Exact, for a full Hessian. Takes time cubic in the number of variables.
QuadraticSolution solve_dense(const QuadraticProgram& program);
// Iterative, for a diagonal Hessian. Takes time linear in the size of A.
QuadraticSolution solve_diagonal(const QuadraticProgram& program);

// How far `value` lies outside `limits`. NaN stays NaN.
inline double excess(double value, const Limits& limits) {
  if (value >= limits.low && value <= limits.high) return 0.0;
  return value < limits.low ? limits.low - value : value - limits.high;
}

}  // namespace pyopso::adaptive
