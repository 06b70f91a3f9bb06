#include "core/problem/builtin.hpp"

#include <algorithm>
#include <atomic>
#include <cmath>

#include "core/base/checksum.hpp"
#include "core/base/suggestion.hpp"
#include "core/problem/space.hpp"
#include "core/problem/tape_check.hpp"

namespace pyopso {
namespace {

constexpr std::size_t kMaxWells = 1000;

// Walks to the bottom of the Shekel well that holds `x`. Setting the gradient to zero gives x as a
// weighted mean of the centres, and repeating that mean never goes uphill.
void descend(std::vector<double>& x, const std::vector<double>& table) {
  const std::size_t dim = x.size();
  std::vector<double> pull(dim);
  for (int round = 0; round < 200; ++round) {
    std::fill(pull.begin(), pull.end(), 0.0);
    double total = 0.0;
    for (std::size_t well = 0; well < table.size(); well += dim + 1) {
      const double* centre = &table[well + 1];
      double distance = table[well];
      for (std::size_t j = 0; j < dim; ++j) distance += square(x[j] - centre[j]);
      const double weight = 1.0 / square(distance);
      for (std::size_t j = 0; j < dim; ++j) pull[j] += weight * (centre[j] - x[j]);
      total += weight;
    }
    const std::vector<double> before = x;
    for (std::size_t j = 0; j < dim; ++j) x[j] += pull[j] / total;
    if (x == before) return;
  }
}

}  // namespace

FunctionFacts facts_of(std::size_t place) {
  FunctionFacts facts{};
  Functions::visit(place, [&](auto function) {
    using Function = decltype(function);
    facts = {Function::kName, Function::kMinDim, std::min(Function::kMaxDim, kMaxDim)};
    if (Function::kTable == Table::kWells) facts.min_dim = facts.max_dim = 2;
  });
  return facts;
}

BuiltinFunction::BuiltinFunction(std::string_view name, std::size_t dim) {
  describe(name, dim);
  if (name != Shekel::kName) return;
  if (dim != 2)
    refuse(Subject{"dim"}, "shekel with its default wells takes 2 variables; got ", dim);
  // Three rings of three about the centre, whose pulls on it cancel.
  dig_wells({0.5,    0.5,    0.6879, 0.5684, 0.3468, 0.6286, 0.4653, 0.303,  0.5854, 0.8188,
             0.1812, 0.4146, 0.7333, 0.2667, 0.2476, 0.8604, 0.314,  0.1012, 0.9383, 0.5383},
            {0.002, 0.007, 0.007, 0.007, 0.005, 0.005, 0.005, 0.004, 0.004, 0.004});
}

BuiltinFunction::BuiltinFunction(std::size_t dim, const std::vector<double>& centres,
                                 const std::vector<double>& widths) {
  describe(Shekel::kName, dim);
  if (widths.empty() || widths.size() > kMaxWells) {
    refuse("shekel takes from 1 to ", kMaxWells, " wells; got ", widths.size());
  }
  for (const double width : widths) {
    if (!(width >= 1e-50 && width <= 1e50)) {
      refuse("shekel's widths must be positive, from 1e-50 to 1e50; got ", width);
    }
  }
  for (const double x : centres) {
    if (!(std::fabs(x) <= 1e15)) refuse("shekel's centres must lie within +-1e15; got ", x);
  }
  dig_wells(centres, widths);
}

BuiltinFunction::BuiltinFunction(std::vector<std::int32_t> tape, std::vector<double> constants)
    : table_(std::move(constants)), tape_(std::move(tape)), minimum_(kNaN) {
  const TapeCost cost = check_tape(tape_, table_);
  cost_ = cost.nanoseconds;
  uneven_ = cost.uneven;
  const TapeHeader& header = *tape_of(view(1.0)).header;
  outputs_ = static_cast<std::size_t>(header.outputs);
  known_.assign(static_cast<std::size_t>(header.dim), {-kInfinity, kInfinity, kNaN});
  offset_.assign(dim(), 0.0);
}

std::uint64_t BuiltinFunction::new_stamp() {
  static std::atomic<std::uint64_t> last{0};
  return ++last;
}

void BuiltinFunction::set_machine_code(MachineCode code) {
  if (tape_.empty()) refuse("only a tape can have machine code");
  machine_code_ = code;
}

void BuiltinFunction::describe(std::string_view name, std::size_t dim) {
  std::vector<std::string_view> names;
  names.reserve(Functions::kCount);
  for (std::size_t i = 0; i < Functions::kCount; ++i) names.emplace_back(facts_of(i).name);
  place_ = static_cast<std::size_t>(std::find(names.begin(), names.end(), name) - names.begin());
  if (place_ == Functions::kCount) {
    refuse("there is no built-in function '", name, "'", suggestion(name, names));
  }
  Functions::visit(place_, [&](auto function) {
    using Function = decltype(function);
    const std::size_t most = std::min(Function::kMaxDim, kMaxDim);
    if (dim < Function::kMinDim || dim > most) {
      refuse(Subject{"dim"}, name, " takes ", Function::kMinDim,
             Function::kMinDim == most ? "" : join(" to ", most), " variables; got ", dim);
    }
    for (std::size_t j = 0; j < dim; ++j) {
      known_.push_back(Function::known(j));
      if (Function::kTable == Table::kInverseRoots) {
        table_.push_back(1.0 / std::sqrt(static_cast<double>(j + 1)));
      }
    }
    minimum_ = Function::minimum(dim);
  });
  offset_.assign(dim, 0.0);
  cost_ = 0.3 * static_cast<double>(dim);
}

// The bounds are the whole numbers that enclose the centres; the minimum is the deepest bottom.
void BuiltinFunction::dig_wells(const std::vector<double>& centres,
                                const std::vector<double>& widths) {
  const auto centre_of = [&](std::size_t well) { return centres.data() + well * dim(); };
  for (std::size_t well = 0; well < widths.size(); ++well) {
    table_.push_back(widths[well]);
    table_.insert(table_.end(), centre_of(well), centre_of(well + 1));
  }
  const auto [least, most] = std::minmax_element(centres.begin(), centres.end());
  minimum_ = kInfinity;
  for (std::size_t well = 0; well < widths.size(); ++well) {
    std::vector<double> x(centre_of(well), centre_of(well + 1));
    descend(x, table_);
    const auto value = Shekel::value<double>([&](std::size_t j) { return x[j]; }, view(1.0));
    if (value >= minimum_) continue;
    minimum_ = value;
    for (std::size_t j = 0; j < dim(); ++j) {
      known_[j] = {std::ceil(*least) - 1.0, std::floor(*most) + 1.0, x[j]};
    }
  }
}

void BuiltinFunction::shift(const double* offset) {
  if (!tape_.empty()) refuse("a tape cannot be shifted");
  std::vector<double> total = offset_;
  for (std::size_t j = 0; j < dim(); ++j) {
    const Known& known = known_[j];
    total[j] += offset[j];
    const double optimum = known.argmin + total[j];
    if (!(optimum >= known.low && optimum <= known.high)) {
      refuse("an offset of ", offset[j], " puts variable ", j, " of ", facts_of(place_).name,
             "'s optimum at ", optimum, ", outside its bounds (", known.low, ", ", known.high, ")");
    }
    if (known.low - total[j] < known.safe_low || known.high - total[j] > known.safe_high) {
      refuse("an offset of ", offset[j], " for variable ", j, " exposes values of ",
             facts_of(place_).name, " below its minimum; it may be from ",
             std::max(known.high - known.safe_high, known.low - known.argmin) - offset_[j], " to ",
             std::min(known.low - known.safe_low, known.high - known.argmin) - offset_[j]);
    }
  }
  offset_ = std::move(total);
  stamp_ = new_stamp();
}

Known BuiltinFunction::known(std::size_t j) const {
  Known known = known_[j];
  known.argmin += offset_[j];
  return known;
}

std::uint64_t BuiltinFunction::digest() const {
  std::string name = facts_of(place_).name;
  if (!tape_.empty()) {
    name.assign(reinterpret_cast<const char*>(tape_.data()), tape_.size() * sizeof tape_[0]);
  }
  std::vector<double> offset = offset_;
  std::vector<double> table = table_;
  const std::uint64_t digest = digest_of(name, offset, table);
  return tape_.empty() ? digest | 1 : (digest | 3) - 1;
}

// Tapes of version 1 had odd digests. They cannot be made again, so such a digest says nothing of a
// tape, and the check of the saved best point must decide.
bool BuiltinFunction::may_have(std::uint64_t saved_digest) const {
  return saved_digest == 0 || saved_digest == digest() || (!tape_.empty() && saved_digest % 2 == 1);
}

}  // namespace pyopso
