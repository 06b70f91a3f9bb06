// The operations of a tape. Each takes up to three numbers and gives one. True is 1 and false is 0.
#pragma once

#include "rules/transcendental.hpp"

namespace pyopso {

// In order of arity. src/pyopso/_jit/nodes.py lists them in the same order.
enum class Operation : std::int32_t {
  kCopy,
  kAbs,
  kSqrt,
  kRint,
  kFloor,
  kExpm1,
  kLog,
  kLog2,
  kLog10,
  kLogScale,
  kAdd,
  kSubtract,
  kMultiply,
  kDivide,
  kMinimum,
  kMaximum,
  kLess,
  kLessEqual,
  kEqual,
  kNotEqual,
  kAnd,
  kOr,
  kCopysign,
  kFmod,
  kPower,
  kArctan2,
  kRoughPower,
  kWhere,
  // These take the products beside them too, each rounded by itself.
  kProductPlus,
  kProductMinus,
  kMinusProduct,
  kSin,
  kCos,
  kExp,
  kCount
};

PYOPSO_RULE constexpr int arity(Operation operation) {
  return operation < Operation::kAdd ? 1 : operation < Operation::kWhere ? 2 : 3;
}

// The sign of a NaN differs between machines, so nothing may depend on it.
template <class F>
PYOPSO_RULE F plain_nan(F x) {
  return is_number(x) ? x : splat<F>(kNaN);
}

template <Operation kOperation, class F>
PYOPSO_RULE F operate(F a, [[maybe_unused]] F b, [[maybe_unused]] F c) {
  using O = Operation;
  [[maybe_unused]] const F no = splat<F>(0.0);
  [[maybe_unused]] const F yes = splat<F>(1.0);
  if constexpr (kOperation == O::kCopy) return a;
  if constexpr (kOperation == O::kAbs) return magnitude(a);
  if constexpr (kOperation == O::kSqrt) return root(a);
  if constexpr (kOperation == O::kRint) return nearest(a);
  if constexpr (kOperation == O::kFloor) return round_down(a);
  if constexpr (kOperation == O::kExpm1) return exponential_less_one(a);
  if constexpr (kOperation == O::kLog) return natural_log(a);
  if constexpr (kOperation == O::kLog2) return scaled_log(a, detail::kLog2E, 0x1.777d0ffda0d24p-56);
  if constexpr (kOperation == O::kLog10) {
    return scaled_log(a, 0x1.bcb7b1526e50ep-2, 0x1.95355baaafad3p-57);
  }
  if constexpr (kOperation == O::kLogScale) return log_scale_value(a);
  if constexpr (kOperation == O::kAdd) return a + b;
  if constexpr (kOperation == O::kSubtract) return a - b;
  if constexpr (kOperation == O::kMultiply) return a * b;
  if constexpr (kOperation == O::kDivide) return a / b;
  if constexpr (kOperation == O::kMinimum) return is_number(a) ? least(a, b) : a;
  if constexpr (kOperation == O::kMaximum) return is_number(a) ? greatest(a, b) : a;
  if constexpr (kOperation == O::kLess) return a < b ? yes : no;
  if constexpr (kOperation == O::kLessEqual) return a <= b ? yes : no;
  if constexpr (kOperation == O::kEqual) return a == b ? yes : no;
  if constexpr (kOperation == O::kNotEqual) return a != b ? yes : no;
  if constexpr (kOperation == O::kAnd) return a != 0.0 ? (b != 0.0 ? yes : no) : no;
  if constexpr (kOperation == O::kOr) return a != 0.0 ? yes : (b != 0.0 ? yes : no);
  if constexpr (kOperation == O::kCopysign) return with_sign(a, plain_nan(b));
  if constexpr (kOperation == O::kFmod) {  // A remainder is exact, so every libm agrees on it.
    return Lanes<F>::each(a, b, [](double x, double y) { return ::fmod(x, y); });
  }
  if constexpr (kOperation == O::kPower) return power(a, b);
  if constexpr (kOperation == O::kArctan2) return angle_of(a, b);
  if constexpr (kOperation == O::kRoughPower) return rough_power(a, b);
  if constexpr (kOperation == O::kWhere) return a != 0.0 ? b : c;
  if constexpr (kOperation == O::kProductPlus) return a * b + c;
  if constexpr (kOperation == O::kProductMinus) return a * b - c;
  if constexpr (kOperation == O::kMinusProduct) return c - a * b;
  if constexpr (kOperation == O::kSin) return c * bounded_sine(a * b);
  if constexpr (kOperation == O::kCos) return c * bounded_cosine(a * b);
  if constexpr (kOperation == O::kExp) return c * exponential(a * b);
}

}  // namespace pyopso
