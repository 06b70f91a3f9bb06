#include "core/config/axes.hpp"

#include <algorithm>
#include <cmath>
#include <optional>

#include "core/config/option_spec.hpp"
#include "rules/elementary.hpp"
#include "rules/motion.hpp"

namespace pyopso {
namespace {

// Past this, doubles cannot hold the halves between whole numbers.
constexpr double kLargestInteger = 0x1p51;

// Past this, a logarithm cannot tell whole numbers apart.
constexpr double kLargestLogarithm = 28;

struct Interval {
  double low, high;
};

// The pair that an option gives variable j, whether it holds one for all or one for each.
std::optional<Interval> pair_for(const Options& options, Option option, std::size_t j,
                                 const Bounds& bounds) {
  const std::size_t dim = bounds.dim();
  const Value* value = options.find(option);
  if (value == nullptr) return std::nullopt;
  const std::vector<double>& reals = value->reals;
  if (reals.size() != 2 && reals.size() != 2 * dim) {
    refuse(about(option), name_of(option), " must be one (low, high) pair, or one for each of the ",
           dim, " variables; got ", reals.size(), " numbers");
  }
  const std::size_t at = reals.size() == 2 ? 0 : 2 * j;
  if (reals[at] > reals[at + 1]) {
    refuse(about(option, j), name_of(option), " of ", bounds.describe(j), " has low above high: (",
           reals[at], ", ", reals[at + 1], ")");
  }
  return Interval{reals[at], reals[at + 1]};
}

bool is_flagged(const Options& options, Option option, std::size_t j, std::size_t dim) {
  const Value* value = options.find(option);
  if (value == nullptr) return false;
  const std::size_t size = value->integers.size();
  if (size != 1 && size != dim) {
    refuse(about(option), name_of(option), " must have one entry for each of the ", dim,
           " variables; got ", size);
  }
  return value->integers[size == 1 ? 0 : j] != 0;
}

// The whole numbers of an interval, with half a unit on each side.
Interval widened(Interval interval, const char* option, const Bounds& bounds, std::size_t j) {
  const double first = std::ceil(std::max(interval.low, -kLargestInteger));
  const double last = std::floor(std::min(interval.high, kLargestInteger));
  if (first > last) {
    refuse(about(Option::kIntegrality, j), "integrality makes ", bounds.describe(j),
           " an integer, but its ", option, " (", interval.low, ", ", interval.high,
           ") hold none within +-2^51");
  }
  return {first - 0.5, last + 0.5};
}

void check_log_integer(const Bounds& bounds, std::size_t j, bool integral) {
  const double low = bounds.lower[j];
  const double high = bounds.upper[j];
  if (integral || low < -1.0 || high > kLargestLogarithm ||
      (low < high && std::ceil(exponential(low)) >= std::floor(exponential(high)))) {
    refuse(about(Option::kLogIntegers, j), "log_integers needs ", bounds.describe(j),
           " to be no integer itself, and to have bounds from -1 to ", kLargestLogarithm,
           " that hold the logarithms of two whole numbers or more");
  }
}

Axis make_axis(const Bounds& bounds, const Options& options, std::size_t j, bool wraps,
               bool arranged) {
  const std::size_t dim = bounds.dim();
  const Interval given{bounds.lower[j], bounds.upper[j]};
  const bool endless = std::isinf(given.low) || std::isinf(given.high);
  const std::optional<Interval> asked = pair_for(options, Option::kInitBounds, j, bounds);
  if (endless && (!asked || asked->low == asked->high)) {
    refuse(Subject{"bounds", j}, bounds.describe(j), " has an infinite bound (", given.low, ", ",
           given.high, "), so init_bounds must give a range in which to start");
  }
  if (endless && wraps) {
    refuse(about(Option::kBoundary, j), "boundary 'wrap' needs finite bounds, but ",
           bounds.describe(j), " has an infinite one");
  }
  Interval start = asked.value_or(given);
  if (start.low < given.low || start.high > given.high) {
    refuse(about(Option::kInitBounds, j), "init_bounds of ", bounds.describe(j), ", (", start.low,
           ", ", start.high, "), reach outside its bounds (", given.low, ", ", given.high, ")");
  }
  Interval box{std::max(given.low, -kFarthest), std::min(given.high, kFarthest)};
  const bool unordered = is_flagged(options, Option::kUnordered, j, dim);
  const bool log_integer = is_flagged(options, Option::kLogIntegers, j, dim);
  bool integral = arranged || unordered || is_flagged(options, Option::kIntegrality, j, dim);
  if (log_integer) check_log_integer(bounds, j, integral);
  if (unordered && endless) {
    refuse(about(Option::kUnordered, j), "unordered needs finite bounds, but ", bounds.describe(j),
           " has an infinite one");
  }
  if (arranged && (start.low != given.low || start.high != given.high)) {
    refuse(about(Option::kInitBounds, j), "init_bounds do not apply to ", bounds.describe(j),
           ", which is part of a permutation or a subset");
  }
  if (integral) {
    box = widened(given, "bounds", bounds, j);
    start = widened(start, "init_bounds", bounds, j);
    if (box.high - box.low == 1.0) {  // One value: simply a fixed variable.
      start = box = {box.low + 0.5, box.low + 0.5};
      integral = false;
    }
  }
  const double width = box.high - box.low;
  const double range = endless ? start.high - start.low : width;
  const double fraction = options.real(Option::kMaxVelocity, kInfinity);
  const double max_speed = range > 0.0 ? std::min(fraction * range, width) : 0.0;
  const Interval velocity =
      pair_for(options, Option::kInitVelocity, j, bounds).value_or(Interval{kNaN, kNaN});
  return {box.low,
          box.high,
          start.low,
          start.high,
          range,
          max_speed,
          velocity.low,
          velocity.high,
          integral,
          unordered && integral && !arranged,
          log_integer && range > 0.0};
}

Arrangement make_arrangement(const Bounds& bounds, Option option, const std::int64_t* members,
                             std::size_t count) {
  const auto reject = [&](const auto&... why) {
    refuse(about(option), "each list of ", name_of(option), " must ", why...);
  };
  if (count == 0) reject("hold a variable");
  const auto first = static_cast<std::size_t>(members[0]);
  for (std::size_t k = 0; k < count; ++k) {
    if (first >= bounds.dim() || first + k >= bounds.dim() ||
        static_cast<std::size_t>(members[k]) != first + k) {
      reject("hold consecutive indices below ", bounds.dim(), "; got ", members[k], " at place ",
             k);
    }
    if (bounds.lower[first + k] != bounds.lower[first] ||
        bounds.upper[first + k] != bounds.upper[first]) {
      reject("hold variables with the same bounds, which ", bounds.describe(first), " and ",
             bounds.describe(first + k), " lack");
    }
  }
  const double low = std::ceil(bounds.lower[first]);
  const double items = std::floor(bounds.upper[first]) - low + 1.0;
  const bool is_subset = option == Option::kSubsets;
  const auto wanted = static_cast<double>(count);
  if (!(std::fabs(low) + items <= kLargestInteger) ||
      (is_subset ? items < wanted : items != wanted)) {
    reject("have finite bounds that hold ", is_subset ? "at least" : "exactly", " its ", count,
           " whole numbers; those of ", bounds.describe(first), " hold ", items);
  }
  return {is_subset ? Arrangement::kSubset : Arrangement::kPermutation, first, count, low + 0.0,
          items};
}

}  // namespace

std::vector<Arrangement> make_arrangements(const Bounds& bounds, const Options& options) {
  std::vector<Arrangement> all;
  for (const Option option : {Option::kPermutations, Option::kSubsets}) {
    const Value* value = options.find(option);
    for (std::size_t i = 0; value != nullptr && i < value->lists(); ++i) {
      all.push_back(make_arrangement(bounds, option, value->integers.data() + value->starts[i],
                                     value->starts[i + 1] - value->starts[i]));
    }
  }
  return all;
}

void refuse_option(const Bounds& bounds, const Options& options, Option option,
                   const std::string& what) {
  const bool lists = option == Option::kPermutations || option == Option::kSubsets;
  const std::vector<std::int64_t>& given = options.find(option)->integers;
  for (std::size_t j = 0; j < bounds.variables.size(); ++j) {
    if (spec_of(option).needs != Ability::kIntegers) break;
    if (lists ? given.empty() || given[0] != static_cast<std::int64_t>(j)
              : !is_flagged(options, option, j, bounds.dim()))
      continue;
    refuse(Subject{"bounds", j}, "bounds has the discrete variable '", bounds.variables[j].name,
           "', which does not apply to ", what);
  }
  refuse(about(option), name_of(option), " does not apply to ", what);
}

bool same_coordinates(const std::vector<double>& given, const std::vector<double>& saved,
                      bool named) {
  return std::equal(given.begin(), given.end(), saved.begin(), saved.end(),
                    [&](double a, double b) {
                      return a == b || (named && a != std::floor(a) && std::nextafter(a, b) == b);
                    });
}

std::vector<Axis> make_axes(const Bounds& bounds, const Options& options) {
  const bool wraps = options.word<Boundary>(Option::kBoundary) == Boundary::kWrap;
  std::vector<Axis> axes(bounds.dim());
  std::vector<bool> arranged(bounds.dim());
  for (const Arrangement& one : make_arrangements(bounds, options)) {
    for (std::size_t j = one.first; j < one.first + one.count; ++j) {
      if (arranged[j]) {
        refuse(
            about(one.kind == Arrangement::kSubset ? Option::kSubsets : Option::kPermutations, j),
            bounds.describe(j), " is in two lists of permutations and subsets");
      }
      arranged[j] = true;
    }
  }
  for (std::size_t j = 0; j < axes.size(); ++j)
    axes[j] = make_axis(bounds, options, j, wraps, arranged[j]);
  return axes;
}

std::vector<double> starting_points(const Bounds& bounds, const std::vector<Axis>& axes,
                                    const Options& options) {
  std::vector<double> points = options.reals(Option::kX0);
  const std::size_t dim = bounds.dim();
  if (points.size() % dim != 0) {
    refuse(about(Option::kX0), "x0 must hold points of ", dim, " variables; got ", points.size(),
           " numbers");
  }
  for (std::size_t at = 0; at < points.size(); ++at) {
    const std::size_t j = at % dim;
    const double x = points[at];
    if (x < bounds.lower[j] || x > bounds.upper[j]) {
      refuse(about(Option::kX0, j), "x0 lies outside the bounds: ", bounds.describe(j),
             " of point ", at / dim, " is ", x, ", not in (", bounds.lower[j], ", ",
             bounds.upper[j], ")");
    }
    points[at] = admit(x, axes[j]);
  }
  for (const Arrangement& one : make_arrangements(bounds, options)) {
    for (std::size_t row = 0; row < points.size() / dim; ++row) {
      if (one.holds(&points[row * dim])) continue;
      refuse(
          about(Option::kX0, one.first), "x0 must hold ",
          one.kind == Arrangement::kSubset ? "different items in rising order" : "each item once",
          " in the ", one.count, " variables from ", bounds.describe(one.first), ", but point ",
          row, " does not");
    }
  }
  return points;
}

}  // namespace pyopso
