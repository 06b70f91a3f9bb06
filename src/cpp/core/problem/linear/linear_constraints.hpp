// The components of the constraints that are linear in the variables, for searches to use.
#pragma once

#include <optional>

#include "core/problem/arrangement.hpp"
#include "core/problem/linear/repair.hpp"

namespace pyopso {

struct LinearConstraints {
  // Over all the variables. `ComponentTraits` says which row a component has.
  numerics::SparseRows rows;
  std::vector<Limits> limits;
  // Whether each variable is in some row.
  std::vector<bool> involved;
  // Whether local searches read these slopes from `rows`, and keep no dense copy of them.
  bool sparse = false;
  // Whether some equality has integer variables.
  bool integer_equality = false;
  // For the rows with keep_feasible, if there are any.
  std::optional<Repair> kept;
  // For all the rows, if there is an equality besides those, which a population would seldom meet
  // by itself.
  std::optional<Repair> all;
  // The problem's, which a repair must leave whole.
  std::vector<Arrangement> arrangements;

  // Makes a settled point fit to be evaluated, as far as these constraints go. A repair that
  // repeats an item is read as keys, which may break a row again, so that is tried a few times.
  void keep(double* x) const {
    for (int attempt = 0; kept && attempt < 4; ++attempt) {
      (*kept)(x);
      if (all_hold(arrangements, x)) return;
      decode_all(arrangements, x);
    }
  }
};

}  // namespace pyopso
