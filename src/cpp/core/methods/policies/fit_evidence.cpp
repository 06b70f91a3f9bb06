#include "core/methods/policies/fit_evidence.hpp"

#include "core/methods/gradient/fit_checks.hpp"
#include "core/methods/gradient/patching.hpp"
#include "core/numerics/gram.hpp"

namespace pyopso::search {
namespace {

// So many starts that all end at one minimum leave less than half another to be expected: Boender
// and Rinnooy Kan, "Bayesian stopping rules for multistart global optimization methods".
constexpr std::uint64_t kUnanimousStarts = 8;
// A fit whose residuals are noise needs only so many starts to agree, or so many descents to find
// nothing better. The second falls as descents get dearer, and agreement rarer.
constexpr std::uint64_t kStartsOverNoise = 3, kFruitlessOverNoise = 12, kLeastFruitless = 2;
// Unless a rival is within this factor. The wrong frequencies of a wave all fit about as badly.
constexpr double kStandsOut = 1.5;
// A fit in pieces is given up on after so many rounds of patching, with restarts between them.
constexpr std::uint64_t kFruitlessPatchings = 4, kDescentsPerPatching = 2;

}  // namespace

FitEvidence::Verdict FitEvidence::judge() const {
  const SearchProblem& problem = ledger_.problem;
  const Subspace subspace = Subspace::continuous(problem);
  const Linearization& at = problem.findings->fit;
  const Loss loss = problem.loss.value_or(Loss{});
  const Score best = ledger_.best.score;
  if (!has_slopes(at, subspace) || best.violation > problem.constraint_tol)
    return Verdict::kUnsettled;
  const Kernels& fast = kernels();
  const std::size_t count = at.residuals.size();
  double least = kInfinity, size = 0.0;
  for (std::size_t k = 0; k < subspace.size(); ++k) {
    const double length = norm(fast, &at.jacobian[k * count], count);
    least = std::min(least, length);
    size = std::max(
        size, length * std::min(std::fabs(at.x[subspace.places[k]]) / subspace.axes[k].range, 1.0));
  }
  const double rounding = 1e-28 * size * size;
  if (loss.cost(at.residuals.data(), count) > 1.001 * best.value + 1e4 * rounding)
    return Verdict::kUnsettled;
  if (best.value <= rounding) return Verdict::kExact;
  if (least * least * static_cast<double>(count) < best.value) return Verdict::kIdle;
  return are_in_order(at) && look_like_noise(at.residuals, loss) ? Verdict::kNoise
                                                                 : Verdict::kMisfit;
}

void FitEvidence::enter(const Job& job, Start start, bool improved) {
  const Score found = job.best().score;
  const double before = std::exchange(best_, ledger_.best.score.value);
  const double margin = std::max(ledger_.consensus.margin(), 1e-7 * best_);
  if (improved || best_ < before - margin) {
    // What patching passes through is no other answer.
    if (start == Start::kIndependent && before > best_ + margin) rival_ = std::min(rival_, before);
    agreeing_ = fruitless_ = patchings_ = 0;
  } else {
    ++fruitless_;
  }
  patchings_ += start == Start::kPatch ? 1 : 0;
  if (start == Start::kIndependent) {
    ++starts_;
    const bool feasible = found.violation <= ledger_.problem.constraint_tol;
    const bool agrees = feasible && found.value <= best_ + margin;
    agreeing_ += agrees ? 1 : 0;
    // One that is dropped on its way says only that it would have ended somewhere lower.
    if (!agrees && feasible && found.value < rival_) rival_ = found.value;
  }
  if (best_ == before && verdict_ != Verdict::kUnsettled) return;
  verdict_ = judge();
  patchable_ = can_patch(ledger_.problem);
}

bool FitEvidence::conclusive() const {
  if (verdict_ == Verdict::kUnsettled || ledger_.best.score.value != best_) return false;
  if (verdict_ == Verdict::kExact) return true;
  // Descents say nothing of the integers.
  if (ledger_.domain.neighbors() > 0.0) return false;
  const std::uint64_t dim = ledger_.free.size();
  if (patchable_ && patchings_ >= kFruitlessPatchings) return true;
  if (verdict_ == Verdict::kIdle) return false;
  if (agreeing_ >= kUnanimousStarts && agreeing_ == starts_) return true;
  const std::uint64_t patience =
      kFruitlessOverNoise - std::min(dim / 3, kFruitlessOverNoise - kLeastFruitless);
  return verdict_ == Verdict::kNoise && rival_ > kStandsOut * best_ &&
         (agreeing_ >= kStartsOverNoise || fruitless_ >= patience);
}

bool FitEvidence::wants_patch() const {
  if (!patchable_ || verdict_ == Verdict::kUnsettled || verdict_ == Verdict::kExact) return false;
  // Noise leaves nothing to mend, unless a rival says that the test is weak here.
  const std::uint64_t wait = verdict_ == Verdict::kNoise ? kLeastFruitless + 1 : 0;
  return fruitless_ >= wait + patchings_ * (kDescentsPerPatching + 1);
}

void FitEvidence::serialize(Serializer& serializer) {
  serializer(verdict_, patchable_, best_, rival_, starts_, agreeing_, fruitless_, patchings_);
}

}  // namespace pyopso::search
