#include "core/adaptive/planner.hpp"

#include <algorithm>
#include <cmath>

namespace pyopso {
namespace adaptive {
namespace {

constexpr double kScoutShare = 0.1;
constexpr double kScoutSize = 20;
// Evaluations for each variable.
constexpr double kScoutLength = 20;
constexpr double kLongestScout = 4000;
// Evaluations for each pair of variables, since the basis has that many entries to learn.
constexpr double kMainLength = 300;
constexpr double kGrowth = 2;
// A main run starts with this many particles for each square root of its length.
constexpr double kSizeFactor = 0.5;
constexpr double kLastSize = 8;
constexpr double kMostParticles = 4096;
constexpr double kMostCoordinates = 0x1p20;
constexpr double kPolishShare = 0.05;
constexpr std::uint64_t kVainPolishes = 3;
// A sweep takes at most this share of what is left.
constexpr double kSweepShare = 0.6;
constexpr double kLeastSwept = 8;
constexpr double kLeastRounds = 30;
constexpr double kMostRounds = 400;
constexpr double kHopShare = 0.25;
// Hops for each integer: in which every single step is tried, and after which hopping is given up.
constexpr double kHopRound = 4;
constexpr double kVainHopsPerInteger = 10;
// Evaluations for each variable in the first horizon of a search that has no limit to plan by.
constexpr double kFirstHorizon = 500;
constexpr double kHorizonGrowth = 4;

double limit(std::uint64_t count) {
  return count == kUnlimited ? kInfinity : static_cast<double>(count);
}

}  // namespace

Planner::Planner(const SearchProblem& problem, const Frame& frame)
    : problem_(problem),
      dim_(std::max(1.0, static_cast<double>(frame.size()))),
      integers_(static_cast<double>(frame.integers.size())),
      continuous_(static_cast<double>(frame.size()) - integers_),
      // The first batch is not an iteration.
      horizon_{limit(problem.evaluations), limit(problem.iterations) + 1.0},
      main_length_(kMainLength * dim_ * dim_) {
  if (horizon_.evaluations == kInfinity && horizon_.batches == kInfinity) {
    horizon_.evaluations = kFirstHorizon * dim_;
  }
  // Several main runs must fit in, if they are to agree.
  if (problem.may_converge) main_length_ = std::min(main_length_, horizon_.evaluations / 32.0);
}

Planner::Effort Planner::spent() const {
  Effort total;
  for (const Effort& effort : spent_on_) {
    total.evaluations += effort.evaluations;
    total.batches += effort.batches;
  }
  return total;
}

// In whichever count is limited.
double Planner::share(const Effort& part, const Effort& whole) const {
  return std::max(horizon_.evaluations < kInfinity ? part.evaluations / whole.evaluations : 0.0,
                  horizon_.batches < kInfinity ? part.batches / whole.batches : 0.0);
}

bool Planner::polish_pays() const { return polishes() && vain_polishes_ < kVainPolishes; }

void Planner::charge(std::size_t rows) {
  Effort& effort = spent_on_[static_cast<std::size_t>(errand_)];
  effort.evaluations += static_cast<double>(rows);
  effort.batches += 1.0;
  ++batches_;
}

void Planner::review(bool set_record, bool polish_paid) {
  // A main run may leave its polish nothing to gain, which says nothing against the polish.
  if (errand_ == Errand::kScout) vain_polishes_ = polish_paid ? 0 : vain_polishes_ + 1;
  if (errand_ == Errand::kHop) ++hops_;
  hop_set_record_ = errand_ == Errand::kHop && (hop_set_record_ || set_record);
  vain_hops_ = errand_ == Errand::kHop && !set_record ? vain_hops_ + 1 : 0;
}

void Planner::choose(bool confirming) {
  const Effort total = spent();
  if (share(total, horizon_) >= 1.0) {
    if (horizon_.evaluations < kInfinity) horizon_.evaluations = kHorizonGrowth * total.evaluations;
    if (horizon_.batches < kInfinity) horizon_.batches = kHorizonGrowth * total.batches;
  }
  const auto on = [&](Errand errand) { return spent_on_[static_cast<std::size_t>(errand)]; };
  // Hops keep to their share, unless they are still setting records.
  const double vain_hops = static_cast<double>(vain_hops_) / std::max(integers_, 1.0);
  const bool hops_pay = hop_set_record_ && vain_hops < kHopRound;
  const bool hops_due =
      vain_hops < kVainHopsPerInteger && share(on(Errand::kHop), total) < kHopShare;
  if (integers_ > 0.0 && errand_ != Errand::kScout && polish_pays() && (hops_pay || hops_due)) {
    errand_ = Errand::kHop;
  } else if (polish_pays() && (confirming || share(on(Errand::kScout), horizon_) < kScoutShare)) {
    errand_ = Errand::kScout;
  } else if (polishes() && on(Errand::kSweep).batches == 0.0 && sweep_rounds() > 0) {
    errand_ = Errand::kSweep;
  } else {
    errand_ = Errand::kMain;
  }
}

std::uint64_t Planner::sweep_rounds() const {
  // A sweep's batches have one row for each variable.
  if (dim_ < std::max(kLeastSwept, static_cast<double>(problem_.particles))) return 0;
  const Effort total = spent();
  const double rounds = kSweepShare * std::min((horizon_.evaluations - total.evaluations) / dim_,
                                               (horizon_.batches - total.batches) / 4.0);
  return rounds >= kLeastRounds ? static_cast<std::uint64_t>(std::min(rounds, kMostRounds)) : 0;
}

RunPlan Planner::plan() {
  RunPlan plan;
  if (errand_ == Errand::kMain) {
    plan = plan_main_run();
  } else {
    plan.first_size = static_cast<std::size_t>(kScoutSize);
    plan.last_size = static_cast<std::size_t>(kLastSize);
    plan.evaluations = std::min({kScoutLength * dim_, kLongestScout, 0.2 * horizon_.evaluations});
    plan.batches = kScoutShare * horizon_.batches;
  }
  if (problem_.particles != 0) plan.first_size = plan.last_size = problem_.particles;
  if (batches_ == 0) {
    plan.first_size = std::max(plan.first_size, problem_.x0.size() / problem_.axes.size());
  }
  return plan;
}

// What a swarm may use of `left`, keeping back room for a dozen steps of the polish, and for hops.
double Planner::usable(double left, double per_polish_step) const {
  if (!polish_pays() || left == kInfinity) return left;
  const double least_share = integers_ > 0.0 ? kHopShare : kPolishShare;
  return left - std::max(least_share * left, std::min(0.3 * left, 12.0 * per_polish_step));
}

RunPlan Planner::plan_main_run() {
  const Effort total = spent();
  RunPlan plan;
  main_length_ = std::max(main_length_, 50.0 * static_cast<double>(problem_.particles));
  plan.evaluations =
      std::min(main_length_, usable(horizon_.evaluations - total.evaluations, continuous_ + 5.0));
  plan.batches = usable(horizon_.batches - total.batches, 2.0);
  main_length_ = std::min(main_length_ * kGrowth, 1e18);

  double first = kSizeFactor * std::sqrt(plan.evaluations);
  double last = kLastSize;
  if (plan.batches * first < 2.0 * plan.evaluations) {
    // Iterations will run out first, and a smaller swarm would not save any.
    last = std::min(first, std::max(40.0, 0.1 * plan.batches));
    first = std::min(first, 2.0 * last);
  }
  const double most = clamp(kMostCoordinates / dim_, kScoutSize, kMostParticles);
  first = clamp(first, kLastSize, most);
  plan.first_size = static_cast<std::size_t>(first);
  plan.last_size = static_cast<std::size_t>(clamp(last, kLastSize, first));
  return plan;
}

void Planner::archive(Archive& archive) {
  archive(horizon_, batches_, hops_, errand_, main_length_, vain_polishes_, vain_hops_,
          hop_set_record_);
  for (Effort& effort : spent_on_) archive(effort);
  Archive::require(errand_ <= Errand::kSweep && (errand_ != Errand::kHop || integers_ > 0.0),
                   "errand");
}

}  // namespace adaptive

std::uint64_t default_adaptive_budget(std::size_t dim) {
  // With thousands of variables, enough for a sweep and a polish.
  const std::uint64_t variables = dim;
  return std::max(std::clamp<std::uint64_t>(10000 * variables, 20000, 1000000), 1000 * variables);
}

}  // namespace pyopso
