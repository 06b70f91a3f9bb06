#include "core/methods/scheduler/ledger.hpp"

#include "core/methods/population/run_plan.hpp"
#include "core/problem/linear/linear_constraints.hpp"

namespace pyopso::search {

bool never_repeats(const SearchProblem& problem) {
  return !problem.noise && std::none_of(problem.axes.begin(), problem.axes.end(), [](auto& axis) {
    return axis.range > 0.0 && !axis.integral && !axis.log_integer;
  });
}

Ledger::Ledger(const RunContext& run, bool remembers)
    : problem(run.settings.problem),
      free(Subspace::free(problem)),
      domain(problem),
      budget(run, dim()),
      slots(problem.concurrency),
      consensus(problem) {
  const KnownPoints& known = problem.known;
  for (std::size_t k = 0; k < known.values.size(); ++k) {
    const Score score{known.values[k], known.violations[k]};
    seen.add({score, score});
  }
  if (!remembers || !never_repeats(problem)) return;
  memory.emplace();
  const std::size_t whole = problem.axes.size();
  const std::size_t width = known.values.empty() ? 0 : known.outputs.size() / known.values.size();
  for (std::size_t k = 0; k < known.values.size() && !memory->full(); ++k) {
    Vector x(&known.points[k * whole], &known.points[k * whole] + whole);
    domain.snap(x.data());
    const discrete::Digest digest = memory->digest(x.data(), whole);
    if (memory->find(digest) != kNobody) continue;
    const Score score{known.values[k], known.violations[k]};
    memory->finish(memory->add(digest), score, known.outputs.data() + k * width, width);
    best.offer(x.data(), whole, score, problem.constraint_tol);
  }
  // The result of a point that is being evaluated elsewhere never comes, so it counts as failed.
  const Vector& pending = problem.hints.pending;
  const Vector unknown(problem.constraints.size(), kNaN);
  for (std::size_t at = 0; at < pending.size() && !memory->full(); at += whole) {
    Vector x(&pending[at], &pending[at] + whole);
    domain.snap(x.data());
    const discrete::Digest digest = memory->digest(x.data(), whole);
    if (memory->find(digest) == kNobody)
      memory->finish(memory->add(digest), {kNaN, kInfinity}, unknown.data(), unknown.size());
  }
}

Score Ledger::bar() const {
  if (problem.minima_asked <= 1) return best.score;
  const std::vector<Minima::Minimum>& all = problem.minima->all();
  return all.size() < problem.minima_asked ? Score{kNaN, kInfinity}
                                           : all[problem.minima_asked - 1].score;
}

void Ledger::improve(const ScoredPoint& found, std::size_t policy, bool by_descent) {
  const auto rearranged = [&] {
    Vector before = best.x, after = found.x;
    for (Vector* x : {&before, &after}) {
      domain.snap(x->data());
      domain.drop_reals(x->data());
    }
    return before != after;
  };
  if (domain.neighbors() > 0.0 && (best.x.empty() || rearranged())) {
    ++rearrangements;
    rearranger = policy;
  }
  best = found;
  finder = policy;
  polished = by_descent;
  Findings* findings = problem.findings.get();
  if (findings == nullptr) return;
  if (better(best.score, findings->best, problem.constraint_tol)) {
    findings->best = best.score;
    findings->best_point = best.x;
  }
  findings->bar = bar();
}

void Ledger::normalize(double* x) const {
  if (problem.linear) problem.linear->keep(x);
  domain.snap(x);
}

bool Ledger::has_tried(Vector x) const {
  if (!memory) return false;
  normalize(x.data());
  return memory->find(memory->digest(x.data(), x.size())) != kNobody;
}

void Ledger::serialize_points(Serializer& serializer) {
  serializer.optional_section("stored", !stored.values.empty(), [&] { serializer(stored); });
  const std::size_t rows = stored.values.size();
  if (serializer.loading()) {
    Serializer::require(stored.violations.size() == rows &&
                            stored.points.size() == rows * problem.axes.size() &&
                            problem.admits_all(stored.points) &&
                            std::all_of(stored.violations.begin(), stored.violations.end(),
                                        [](double violation) { return violation >= 0.0; }),
                        "stored points");
    stored.outputs.resize(rows * problem.constraints.size(), kNaN);
  }
  serializer.optional_section("memory", memory.has_value(), [&] {
    Serializer::require(memory.has_value(), "memory");
    if (!memory) return;
    serializer(*memory);
    serializer.optional_section("chained", memory->chained, [&] { memory->chained = true; });
  });
}

void Ledger::serialize(Serializer& serializer) {
  serializer(budget, slots, best, finder, polished, lead, lead_gains, rearrangements, rearranger,
             seen.least, seen.most, consensus, starts_taken, inherited, stores, credit, checking,
             saw_noise, stride, measurements, measured);
  for (const Vector* x : {&best.x, &measured})
    Serializer::require(x->size() <= problem.axes.size() && problem.admits_all(*x), "best point");
  Serializer::require(slots <= kMaxConcurrency && stride <= most_members(problem) &&
                          credit <= 1e12 && credit >= -1e12 && (!best.x.empty() || !has_best()),
                      "ledger");
}

}  // namespace pyopso::search
