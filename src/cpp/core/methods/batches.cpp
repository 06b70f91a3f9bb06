// Runs a `Search` by whole batches: every rank takes the same steps and evaluates a share of each.
#include "core/methods/strategy.hpp"

namespace pyopso {
namespace {

class SolverAlone final : public Search {
 public:
  explicit SolverAlone(std::unique_ptr<Solver> solver) : solver_(std::move(solver)) {}

  Proposal propose(std::size_t /*most*/) override { return {0, 0, solver_->propose()}; }
  void point(std::uint64_t /*job*/, std::size_t row, double* out) const override {
    solver_->point(row, out);
  }
  void accept(const Proposal& /*proposal*/, const Evaluations& evaluations) override {
    solver_->accept(evaluations);
  }
  [[nodiscard]] Ending ending() const override {
    return solver_->converged() ? Ending::kFinished : Ending::kNone;
  }
  void serialize(Serializer& serializer, const std::vector<Outstanding*>& outstanding) override {
    serializer(*solver_);
    Serializer::require(outstanding.size() <= 1, "batch");
    if (serializer.loading() && !outstanding.empty()) outstanding[0]->proposal = propose(0);
  }

 private:
  std::unique_ptr<Solver> solver_;
};

class Batches final : public Strategy, RankExchange {
 public:
  Batches(const RunContext& run, std::unique_ptr<Search> search, std::size_t iteration)
      : run_(run),
        problem_(run.settings.problem),
        search_(std::move(search)),
        shared_(run.shared_batch()),
        each_(iteration) {}

  [[nodiscard]] std::uint64_t iteration() const override { return iterations_.ended; }
  [[nodiscard]] bool proposed() const override { return !parts_.empty(); }
  [[nodiscard]] Share share() const override { return shared_.share(); }
  [[nodiscard]] Need need(std::size_t row) const override { return part_of(row).need; }
  [[nodiscard]] std::uint64_t particle(std::size_t row) const override {
    const Proposal& part = part_of(row);
    return part.first_particle == kNobody ? kNobody : part.first_particle + row;
  }
  [[nodiscard]] bool measures() const override { return parts_.front().measures; }
  [[nodiscard]] bool converged() const override {
    return !proposed() && search_->ending() != Ending::kNone;
  }
  [[nodiscard]] bool on_plateau() const override { return search_->on_plateau(); }
  [[nodiscard]] Search* search() const override { return search_.get(); }
  std::unique_ptr<Search> release(Iterations& iterations) override {
    iterations = iterations_;
    return std::move(search_);
  }

  void propose() override {
    if (proposed()) return;
    const std::size_t least = search_->least_rows();
    const std::size_t most = room();
    std::size_t rows = 0;
    while (rows < std::min(least, most)) {
      const Proposal part = search_->propose(most - rows);
      if (part.rows == 0) break;
      parts_.push_back(part);
      rows += part.rows;
    }
    if (rows == 0) fail(Fault::kInternal, "the search proposed no points");
    shared_.resize(rows);
  }

  void points(std::size_t first, std::size_t count, double* out) const override {
    for (std::size_t k = 0; k < count; ++k)
      point(share().first + first + k, out + k * problem_.axes.size());
  }

  RankExchange& across_ranks() override { return *this; }

  void exchange(const Batch* batch) override {
    evaluations_ = shared_.pool(*batch);
    const auto needy = [](const Proposal& part) { return part.need != Need::kValue; };
    if (std::any_of(parts_.begin(), parts_.end(), needy))
      shared_.pool_local_data(*batch, evaluations_);
    if (problem_.keeps_feasible) shared_.pool_points(*batch, problem_.axes.size(), evaluations_);
  }

  bool common_point(const ScoredId& best, double* out) const override {
    point(best.id, out);
    return true;
  }

  bool advance(const Incumbent& /*incumbent*/) override {
    std::size_t row = 0;
    for (const Proposal& part : parts_) {
      search_->accept(part, evaluations_.from(row, problem_.axes.size()));
      row += part.rows;
    }
    parts_.clear();
    return iterations_.add(row, each_ != 0 ? each_ : row);
  }

  [[nodiscard]] std::vector<double> population(Field field) const override {
    const std::size_t width = field < Field::kValue ? run_.settings.dim() : 1;
    const std::vector<double> numbers = field_of(search_->population(), field);
    SharedBatch particles = run_.shared_batch();
    particles.resize(numbers.size() / width);
    const double* first = numbers.data() + particles.share().first * width;
    return {first, first + particles.share().count * width};
  }

  void serialize(Serializer& serializer, Shards& /*shards*/) override {
    const std::size_t dim = problem_.axes.size();
    std::vector<Outstanding> all;
    for (const Proposal& part : parts_) {
      all.push_back({part, std::vector<double>(part.rows * dim)});
      for (std::size_t row = 0; row < part.rows; ++row)
        search_->point(part.job, part.first + row, &all.back().points[row * dim]);
    }
    if (serializer.format() < 3) {
      bool has_batch = false;
      serializer(iterations_.ended, has_batch);
      all.resize(has_batch ? 1 : 0);
    } else {
      serializer(iterations_, all);
      Serializer::require(iterations_.under_way < std::max<std::size_t>(each_, 1), "iteration");
    }
    std::vector<Outstanding*> outstanding;
    outstanding.reserve(all.size());
    for (Outstanding& one : all) outstanding.push_back(&one);
    search_->serialize(serializer, outstanding);
    if (!serializer.loading()) return;
    std::size_t rows = 0;
    for (const Outstanding& one : all) {
      Serializer::require(one.proposal.rows != 0, "batch");
      rows += parts_.emplace_back(one.proposal).rows;
    }
    shared_.resize(rows);
  }

 private:
  // A batch may run on into the next iteration, but not to the end of that, nor past the last.
  [[nodiscard]] std::size_t room() const {
    if (each_ == 0) return kUnlimited;
    const std::size_t left = each_ - iterations_.under_way;
    return iterations_.ended >= run_.rules->maxiter ? left : left + each_ - 1;
  }

  // Turns a row of the batch into one of its part.
  [[nodiscard]] const Proposal& part_of(std::size_t& row) const {
    const Proposal* part = parts_.data();
    for (; row >= part->rows; ++part) row -= part->rows;
    return *part;
  }

  void point(std::size_t row, double* out) const {
    const Proposal& part = part_of(row);
    search_->point(part.job, part.first + row, out);
    if (!problem_.arrangements.empty()) decode_all(problem_.arrangements, out);
  }

  const RunContext& run_;
  const SearchProblem& problem_;
  std::unique_ptr<Search> search_;
  SharedBatch shared_;
  std::size_t each_;
  Iterations iterations_;
  std::vector<Proposal> parts_;
  Evaluations evaluations_{};
};

}  // namespace

std::unique_ptr<Search> search_by(std::unique_ptr<Solver> solver) {
  return std::make_unique<SolverAlone>(std::move(solver));
}

std::unique_ptr<Strategy> by_batches(const RunContext& run, std::unique_ptr<Search> search,
                                     std::size_t iteration) {
  return std::make_unique<Batches>(run, std::move(search), iteration);
}

}  // namespace pyopso
