// What a fit's residuals and slopes say of how good it is, and of other points.
#pragma once

#include "core/methods/subspace.hpp"

namespace pyopso::search {

// Whether `at` has slopes for this subspace.
inline bool has_slopes(const Linearization& at, const Subspace& subspace) {
  return !at.residuals.empty() && at.jacobian.size() == at.residuals.size() * subspace.size() &&
         subspace.admits(at.x);
}

// Whether a point and its residuals lie where the linear model around a minimum still holds, so
// that a descent from there would end at it.
bool leads_to(const Linearization& minimum, const Subspace& subspace, const Vector& x,
              const Vector& residuals);

// Whether neighbouring residuals are as unrelated as noise is, everywhere. Where they are, the
// model has taken up all that varies smoothly. Outliers count as `loss` counts them.
bool look_like_noise(const Vector& residuals, const Loss& loss);

// Whether the slopes vary smoothly from one residual to the next. If they do not, the data are in
// no order or too sparse, and any misfit looks like noise.
bool are_in_order(const Linearization& at);

}  // namespace pyopso::search
