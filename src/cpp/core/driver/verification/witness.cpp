#include "core/driver/verification/witness.hpp"

#include <algorithm>
#include <array>
#include <numeric>

namespace pyopso {
namespace {

// Another machine's libraries may change a number by this share of itself. One that cancels to
// nearly 0 may change by the second share of the run's first value, or of 1 if that is less.
constexpr double kLastBits = 1e-10, kCancelled = 1e-13;
// A known point's coordinates may be rounded, which moves its numbers by up to this share of their
// distance to the median of all the known ones.
constexpr double kRoundedPoint = 0.01;
// The readings in all, after each round.
constexpr std::array<std::size_t, 4> kRounds{1, 3, 8, 20};
// The best of many noisy readings lies up to about 4 standard deviations from the mean. The second
// number, for the last round, also allows for a spread that was underestimated.
constexpr double kLuck = 5.0, kMostLuck = 8.0;

// Half a unit in the last decimal place that is not 0, for a number of two or more digits.
double decimal_rounding(double number) {
  const double size = std::fabs(number);
  if (!(size > 1e-290 && size < kInfinity)) return 0.0;
  double unit = 1.0;
  while (unit < size) unit *= 10.0;
  while (10.0 * unit > size) unit /= 10.0;
  while (unit > kLastBits * size && std::fabs(size / unit - nearest(size / unit)) > 1e-4) {
    unit /= 10.0;
  }
  return 0.5 * unit;
}

// The slack for one of the numbers that lie `stride` apart in `all`.
double known_slack(double own, const std::vector<double>& all, std::size_t first,
                   std::size_t stride) {
  std::vector<double> distances;
  for (std::size_t at = first; at < all.size(); at += stride) {
    if (std::isfinite(all[at] - own)) distances.push_back(std::fabs(all[at] - own));
  }
  if (distances.empty()) return 0.0;
  const auto middle = distances.begin() + static_cast<std::ptrdiff_t>(distances.size() / 2);
  std::nth_element(distances.begin(), middle, distances.end());
  return decimal_rounding(own) + kRoundedPoint * *middle;
}

double last_bits_of(double number) {
  return std::isfinite(number) ? kLastBits * std::fabs(number) : 0.0;
}

void set_slacks(Witness& witness, const SearchProblem& problem, const Progress& progress) {
  const double first = progress.first_value();
  const double floor = !std::isfinite(first) ? 0.0 : std::min(1.0, std::fabs(first));
  const double value = witness.saved.score.value;
  witness.value_slack = last_bits_of(value) + kCancelled * floor;
  if (progress.error() > 0.0) witness.value_slack += kLuck * progress.error();
  if (witness.known) witness.value_slack += known_slack(value, problem.known.values, 0, 1);
  const std::size_t width = witness.saved.outputs.size();
  for (std::size_t column = 0; column < width; ++column) {
    const double output = witness.saved.outputs[column];
    const double cancelled =
        problem.constraints[column].direction != 0
            ? kCancelled * floor
            : (kCancelled + 0.01 * problem.constraint_tol) / problem.traits[column].weight;
    witness.output_slacks.push_back(
        last_bits_of(output) + cancelled +
        (witness.known ? known_slack(output, problem.known.outputs, column, width) : 0.0));
  }
}

double number_of(const Reading& reading, std::size_t column) {
  if (column == Verdict::kValue) return reading.score.value;
  return column < reading.outputs.size() ? reading.outputs[column] : kNaN;
}

Verdict::Kind compare(double saved, double slack, const std::vector<double>& fresh,
                      std::size_t attempts, bool noisy) {
  const auto near = [&](double one) { return one == saved || std::fabs(one - saved) <= slack; };
  if (std::any_of(fresh.begin(), fresh.end(), near)) return Verdict::kAgrees;
  const bool last = attempts >= kRounds.back();
  if (fresh.size() < kRounds[1]) {
    return last || (fresh.empty() && attempts >= kRounds[2]) ? Verdict::kDiffers
                                                             : Verdict::kUndecided;
  }
  const auto count = static_cast<double>(fresh.size());
  double mean = 0.0;
  for (const double one : fresh) mean += one / count;
  const double gap = std::fabs(mean - saved);
  double variance = 0.0;  // In units of the gap, so that no square overflows.
  for (const double one : fresh)
    variance += (one - mean) / gap * ((one - mean) / gap) / (count - 1);
  const double spread = std::sqrt(variance);
  if ((last ? kMostLuck : kLuck) * spread >= 1.0) return Verdict::kAgrees;
  const bool steady = !noisy && !(spread > 1e-4);
  return last || steady ? Verdict::kDiffers : Verdict::kUndecided;
}

}  // namespace

std::vector<Witness> find_witnesses(const RunState& state, const Progress& progress,
                                    const Journal& journal, const KnownIndex& known) {
  const SearchProblem& problem = state.run.settings.problem;
  std::vector<Witness> witnesses;
  const auto add = [&](const std::vector<double>& x, Score score, std::vector<double> outputs) {
    const auto same = [&](const Witness& one) { return one.x == x; };
    if (x.size() != problem.axes.size() || !problem.admits(x.data()) ||
        std::any_of(witnesses.begin(), witnesses.end(), same)) {
      return;
    }
    if (outputs.size() != problem.constraints.size()) outputs.clear();
    Witness& witness = witnesses.emplace_back();
    witness.x = x;
    witness.saved = {score, std::move(outputs), {}, {}};
    witness.known = known.find(x.data()) != kNobody;
    set_slacks(witness, problem, progress);
  };
  const Incumbent& best = progress.result();
  if (best.best.id != kNobody) add(best.x, best.best.score, best.outputs);
  const std::vector<pareto::Solution> front =
      progress.front ? progress.front->select() : std::vector<pareto::Solution>{};
  for (std::size_t k = 0; k < front.size(); ++k) {
    if (progress.nfev != 0 && k != front.size() / 2) continue;
    add(front[k].x, {front[k].objectives[0], front[k].violation}, front[k].outputs);
  }
  const JournalRecord* record = journal.witness();
  if (record != nullptr && (progress.nfev == 0 || std::isnan(best.best.score.value))) {
    add(record->point, record->score, record->outputs);
  }
  return witnesses;
}

Verdict judge(const Witness& witness, const std::vector<std::size_t>& columns, bool noisy) {
  const std::size_t attempts = witness.readings.size();
  Verdict verdict;
  for (const std::size_t column : columns) {
    const double saved = number_of(witness.saved, column);
    if (std::isnan(saved)) continue;
    std::vector<double> fresh;
    for (const Reading& reading : witness.readings) {
      if (!std::isnan(number_of(reading, column))) fresh.push_back(number_of(reading, column));
    }
    const double slack =
        column == Verdict::kValue ? witness.value_slack : witness.output_slacks[column];
    const Verdict::Kind kind = compare(saved, slack, fresh, attempts, noisy);
    if (kind == Verdict::kDiffers) return {kind, 0, column, saved, fresh.empty() ? kNaN : fresh[0]};
    if (kind == Verdict::kUndecided) {
      verdict = {kind, *std::upper_bound(kRounds.begin(), kRounds.end(), attempts)};
    }
  }
  return verdict;
}

Error refusal_of(const Verdict& verdict, const RunState& state, bool resumed) {
  std::string subject = "fun";
  std::string number = "the value";
  double sign = state.run.settings.sign;
  if (verdict.column != Verdict::kValue) {
    const Constraint& constraint = state.components.owner_of(verdict.column);
    sign = 1.0;
    if (constraint.function != nullptr) {
      subject = "constraints";
      number = join("component ", verdict.column, " of the constraints");
    } else {
      number = constraint.name.empty() ? "an output" : join("output '", constraint.name, "'");
    }
  }
  const std::string now =
      std::isnan(verdict.fresh) ? "fails" : join("gives ", sign * verdict.fresh);
  if (!resumed) {
    return {
        Fault::kValue,
        join("known has ", sign * verdict.saved, " for ", number, " at one of its best points, ",
             "but fun ", now, " there, so its values are from another function or other data. ",
             "To start from its points and evaluate them afresh, give them as x0"),
        {"known"}};
  }
  return {Fault::kCheckpoint,
          join("the checkpoint belongs to another problem: at a point that it holds, ", number,
               " was ", sign * verdict.saved, " and now it ", now,
               ". Choose another checkpoint to start afresh, or set resume to 'unchecked' to go ",
               "on from the old values"),
          {subject}};
}

void require_same_constraints(const RunState& state, const Setup& setup,
                              std::vector<Witness> witnesses, Evaluator& evaluator) {
  const SearchProblem& problem = setup.settings.problem;
  const std::vector<Constraint>& constraints = state.components.constraints();
  for (Witness& witness : witnesses) {
    const bool whole = setup.identity.best_has_outputs && !witness.saved.outputs.empty();
    for (std::size_t place = 0; place < constraints.size(); ++place) {
      const Constraint& constraint = constraints[place];
      if (constraint.told() || constraint.function == nullptr) continue;
      const std::size_t first = state.components.first_column(place);
      // A point that keep_feasible rejected never met the other constraints.
      if (std::isnan(witness.saved.score.value) && !(whole && constraint.kept())) continue;
      std::vector<std::size_t> columns(constraint.limits.size());
      std::iota(columns.begin(), columns.end(), first);
      // Without the components, all that is known is that none lay further outside its limits.
      witness.saved.outputs.resize(problem.constraints.size());
      witness.output_slacks.resize(problem.constraints.size());
      const double most =
          (1.0 + kLastBits) * witness.saved.score.violation + problem.constraint_tol;
      witness.readings.clear();
      Verdict verdict{Verdict::kUndecided, 1};
      while (verdict.kind == Verdict::kUndecided) {
        while (witness.readings.size() < verdict.readings) {
          const std::vector<double>& fresh = evaluator.compute(constraint, witness.x.data(), 1);
          std::vector<double>& outputs = witness.readings.emplace_back().outputs;
          outputs.resize(first, kNaN);
          outputs.insert(outputs.end(), fresh.begin(), fresh.end());
        }
        for (std::size_t k = 0; !whole && k < columns.size(); ++k) {
          const Limits& limits = constraint.limits[k];
          const double fresh = witness.readings[0].outputs[first + k];
          witness.saved.outputs[first + k] = clamp(fresh, limits.low, limits.high);
          witness.output_slacks[first + k] = most / problem.traits[first + k].weight;
        }
        verdict = judge(witness, columns, problem.noise);
      }
      if (verdict.kind == Verdict::kDiffers) throw refusal_of(verdict, state, true);
    }
  }
}

}  // namespace pyopso
