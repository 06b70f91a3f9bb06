// The functions that a tape may use, beyond those of elementary.hpp.
//
// A user's formula may depend on what libm guarantees: that cos(0) is 1, that no sine exceeds 1,
// that 10 to the power 2 is 100, and on the values at zeros, infinities and NaN. These keep all of
// that, and are accurate to 3 units in the last place unless they say otherwise.
#pragma once

#include "rules/double_double.hpp"
#include "rules/elementary.hpp"

namespace pyopso {

constexpr std::uint64_t kSignBit = 0x8000000000000000ULL;

template <class F>
PYOPSO_RULE F with_sign(F size, F sign) {
  return from_bits<F>((to_bits(size) & ~kSignBit) | (to_bits(sign) & kSignBit));
}

// Its result is a mask for a vector.
template <class F>
PYOPSO_RULE auto is_number(F x) {
  return x == x;  // NOLINT(misc-redundant-expression): the test for NaN that vectors have too
}

namespace detail {

// Adding it leaves the nearest whole number in the low bits.
constexpr double kWholeShifter = 0x1.8p52;

// sin(x + kQuarters * pi / 2) for x >= 0. The nearest quarter turn says whether the polynomial is
// that of a sine or of a cosine. Both are Chebyshev fits in r^2 for |r| up to pi / 4.
template <int kQuarters, class F>
PYOPSO_RULE F quadrant_sine(F x) {
  const F shifted = x * (2.0 / kPi) + kWholeShifter;
  const F n = shifted - kWholeShifter;
  const F r = ((x - n * 0x1.921fb54p+0) - n * 0x1.10b4611p-30) - n * 0x1.4c4c6628b80dcp-59;
  const BitsOf<F> quadrant = to_bits(shifted) + std::uint64_t{kQuarters};
  const auto odd = (quadrant & std::uint64_t{1}) != 0;
  const auto term = [&](double of_sine, double of_cosine) __attribute__((always_inline)) {
    return pick(odd, splat<F>(of_cosine), splat<F>(of_sine));
  };
  const F z = r * r;
  const F z2 = z * z;
  const F low = term(0.008333333333333331, 0.04166666666666664) +
                z * term(-0.0001984126984126506, -0.0013888888888880767);
  const F middle = term(2.7557319219335453e-06, 2.480158729368715e-05) +
                   z * term(-2.5052106231157904e-08, -2.755731556415141e-07);
  const F high = term(1.605853141458901e-10, 2.0875886390883725e-09) +
                 z * term(-7.586685070091267e-13, -1.1367978191553177e-11);
  const F series = term(-0.16666666666666666, -0.5) + z * (low + z2 * (middle + z2 * high));
  const F first = pick(odd, splat<F>(1.0), r);
  const F sine =
      from_bits<F>(to_bits(first + (first * z) * series) ^ ((quadrant << 62) & kSignBit));
  if (!Lanes<F>::any_less(splat<F>(kFarAngle), x)) return sine;
  return Lanes<F>::each(x, sine, [](double angle, double near) {
    if (!(angle > kFarAngle)) return near;
    return least(1.0, greatest(-1.0, far_sine(angle, kQuarters)));
  });
}

// What ln 2 has beyond kLn2High and kLn2Low.
constexpr double kLn2Rest = 0x1.cc01f97b57a08p-87;

// ln x for finite x > 0, to 4e-18 relative. The series is that of 2 artanh(s).
template <class F>
PYOPSO_RULE DoubleDouble<F> extended_logarithm(F x) {
  F k;
  const F f = mantissa_near_one(x, k) - 1.0;
  const F divisor = f + 2.0;
  const F divisor_high = leading_half(divisor);
  const F inverse = 1.0 / divisor;
  const F s_high = leading_half(f * inverse);
  const F s_low = ((f - s_high * divisor_high) - s_high * (f - (divisor_high - 2.0))) * inverse;
  const F s = s_high + s_low;
  const F z = s * s;
  const F rest =
      degree7(z, 2.0 / 9, 2.0 / 11, 2.0 / 13, 2.0 / 15, 2.0 / 17, 2.0 / 19, 2.0 / 21, 2.0 / 23);
  const F tail = (s * z) * (2.0 / 3 + z * (2.0 / 5 + z * (2.0 / 7 + z * rest)));
  const DoubleDouble<F> sum = ordered_sum(k * kLn2High, 2.0 * s_high);
  return ordered_sum(sum.high, sum.low + (tail + (2.0 * s_low + k * kLn2Low)));
}

// Gives a logarithm its values where x is not finite and positive.
template <class F>
PYOPSO_RULE F log_anywhere(F x, F regular) {
  const F outside = pick(x == 0.0, splat<F>(-kInfinity), splat<F>(kNaN));
  return pick(x > 0.0, pick(x < kInfinity, regular, x), outside);
}

// e^x, accurately enough that a result which a double can hold comes out exactly.
template <class F>
PYOPSO_RULE F extended_exponential(DoubleDouble<F> x) {
  const F bounded = exponent_in_range(x.high);
  const F k = nearest(bounded * kLog2E);
  const F low = pick(bounded == x.high, x.low, splat<F>(0.0));
  const DoubleDouble<F> r = exact_sum(bounded - k * kLn2High, low - k * kLn2Low);
  const DoubleDouble<F> sum = ordered_sum(splat<F>(1.0), r.high);
  return scaled(sum.high + (sum.low + (r.low * sum.high + exponential_tail(r.high))), k);
}

}  // namespace detail

// Past 2^23, these two are accurate to 4e-16 absolute.
template <class F>
PYOPSO_RULE F bounded_sine(F x) {
  return from_bits<F>(to_bits(detail::quadrant_sine<0>(magnitude(x))) ^ (to_bits(x) & kSignBit));
}

template <class F>
PYOPSO_RULE F bounded_cosine(F x) {
  return detail::quadrant_sine<1>(magnitude(x));
}

// e^x - 1.
template <class F>
PYOPSO_RULE F exponential_less_one(F x) {
  const F bounded = detail::exponent_in_range(x);
  const F k = nearest(bounded * detail::kLog2E);
  const F r = (bounded - k * detail::kLn2High) - k * detail::kLn2Low;
  const F tail = detail::exponential_tail(r);
  const F scale = detail::power_of_two(clamp(k, -60.0, 60.0));
  const F near = ((scale - 1.0) + scale * r) + scale * tail;
  const F far = detail::scaled(1.0 + (r + tail), k) - 1.0;
  return with_sign(pick(magnitude(k) < 50.0, near, far), x);
}

template <class F>
PYOPSO_RULE F natural_log(F x) {
  return detail::log_anywhere(x, logarithm(x));
}

// The logarithm times a constant that is given as the sum of two doubles.
template <class F>
PYOPSO_RULE F scaled_log(F x, double high, double low) {
  const DoubleDouble<F> factor{splat<F>(high), splat<F>(low)};
  return detail::log_anywhere(x, times(detail::extended_logarithm(x), factor).high);
}

// As C's pow. Its error reaches 1 unit in the last place plus 4e-18 |y ln x|.
template <class F>
PYOPSO_RULE F power(F x, F y) {
  const F one = splat<F>(1.0);
  const F size = magnitude(x);
  const DoubleDouble<F> log = detail::extended_logarithm(size);
  DoubleDouble<F> exponent = exact_product(detail::log_anywhere(size, log.high), y);
  exponent.low = exponent.low + log.low * y;
  F result = pick(size == 1.0, one, detail::extended_exponential(exponent));
  const F sign = pick(nearest(0.5 * y) == 0.5 * y, one, x);
  const F negative = pick(size < kInfinity, splat<F>(kNaN), result);
  result = pick(nearest(y) == y, with_sign(result, sign), pick(x < 0.0, negative, result));
  return pick(y == 0.0, one, result);
}

// |x|^y to within a tenth for |y| up to 1, which is enough to choose the size of a step. A double's
// leading bits, read as a whole number, are nearly its logarithm. NaN counts as huge.
template <class F>
PYOPSO_RULE F rough_power(F x, F y) {
  constexpr double kOne = 0x3ff00000;
  const F bits = to_real<F>(to_bits(magnitude(least(x, splat<F>(kInfinity)))) >> 32);
  const F scaled = clamp((bits - kOne) * y + kOne, 0.0, 0x7fe00000);
  return from_bits<F>(to_bits(scaled + 0x1p52) << 32);
}

// As C's atan2. The polynomial is a Chebyshev fit for |t| up to tan(pi / 8).
template <class F>
PYOPSO_RULE F angle_of(F y, F x) {
  constexpr double kPiLow = 0x1.1a62633145c07p-53;
  const F zero = splat<F>(0.0);
  const auto steep = magnitude(y) > magnitude(x);
  const F small = steep ? magnitude(x) : magnitude(y);
  const F large = steep ? magnitude(y) : magnitude(x);
  const F level = small == 0.0 ? zero : splat<F>(1.0);  // In place of 0 / 0 and inf / inf.
  const F ratio = small == large ? level : small / large;
  const auto past_eighth = ratio > 0.41421356237309503;
  const F t = past_eighth ? (ratio - 1.0) / (ratio + 1.0) : ratio;
  const F z = t * t;
  const F rest = detail::degree7(z, -0.09090908753425743, 0.07692296372859808, -0.06666424846721739,
                                 0.05878928549229719, -0.052304509666811966, 0.045515781496647055,
                                 -0.034570174391823104, 0.016285327322755495);
  const F series = (-0.3333333333333333 + z * 0.19999999999999804) +
                   (z * z) * ((-0.14285714285659812 + z * 0.11111111105153937) + (z * z) * rest);
  // The angle is turns * pi + part.
  F part = t + (t * z) * series;
  F turns = past_eighth ? splat<F>(0.25) : zero;
  turns = steep ? 0.5 - turns : turns;
  part = steep ? -part : part;
  const auto behind = with_sign(splat<F>(1.0), x) < 0.0;
  turns = behind ? 1.0 - turns : turns;
  part = behind ? -part : part;
  return with_sign(turns * kPi + (part + turns * kPiLow), y);
}

// e^x rounded to 13 significant digits: the value of a variable on a log scale. The rounding undoes
// that of log and exp, so that a number comes back as it was written.
template <class F>
PYOPSO_RULE F log_scale_value(F x) {
  using Wide = DoubleDouble<F>;
  const F zero = splat<F>(0.0);
  const Wide one{splat<F>(1.0), zero};
  const F bounded = detail::exponent_in_range(x);
  const F k = nearest(bounded * detail::kLog2E);
  const Wide ln2_low{splat<F>(detail::kLn2Low), splat<F>(detail::kLn2Rest)};
  const Wide r = plus(times(Wide{-k, zero}, ln2_low), bounded - k * detail::kLn2High);
  Wide series = one;
  for (int n = 17; n > 0; --n) {
    series = plus(over(times(series, r), Wide{splat<F>(n), zero}), one.high);
  }
  // Dividing by 10^p is dividing by 5^p, which cannot overflow, and by 2^p, which is exact.
  const F p = round_down(bounded * 0.4342944819032518) - 12.0;
  const BitsOf<F> bits = to_bits(magnitude(p) + detail::kWholeShifter);
  Wide fives = one;
  for (int bit = 8; bit >= 0; --bit) {
    const F factor = ((bits >> bit) & std::uint64_t{1}) != 0 ? splat<F>(5.0) : one.high;
    fives = times(times(fives, fives), Wide{factor, zero});
  }
  const Wide inverse = over(one, fives);
  const Wide unit{p < 0.0 ? inverse.high : fives.high, p < 0.0 ? inverse.low : fives.low};
  const Wide digits = over(Wide{detail::scaled(series.high, k - p), zero}, unit);
  const F whole = nearest(digits.high);
  const F rounded = whole + nearest((digits.high - whole) + digits.low);
  return detail::scaled(times(Wide{rounded, zero}, unit).high, p);
}

}  // namespace pyopso
