// Runs a `Search` as a strategy: every rank takes the same steps and evaluates a share of each.
#include "core/common_batch.hpp"
#include "core/strategy.hpp"

namespace pyopso {
namespace {

class Hosted final : public Strategy {
 public:
  Hosted(const Workplace& workplace, std::unique_ptr<Search> search)
      : workplace_(workplace), search_(std::move(search)), common_(workplace) {}

  [[nodiscard]] std::uint64_t iteration() const override { return iteration_; }
  [[nodiscard]] bool proposed() const override { return rows_ != 0; }
  [[nodiscard]] Share share() const override { return common_.share(); }
  [[nodiscard]] bool swarming() const override { return search_->swarming(); }
  [[nodiscard]] bool converged() const override { return !proposed() && search_->converged(); }

  void propose() override {
    if (proposed()) return;
    rows_ = search_->propose();
    if (rows_ == 0) fail(Fault::kInternal, "the search proposed no points");
    common_.resize(rows_);
  }

  void points(std::size_t first, std::size_t count, double* out) const override {
    for (std::size_t k = 0; k < count; ++k) {
      search_->point(share().first + first + k, out + k * workplace_.settings.dim());
    }
  }

  void exchange(const Batch* batch) override { outcomes_ = common_.pool(*batch); }

  bool common_point(const Contender& best, double* out) const override {
    search_->point(best.id, out);
    return true;
  }

  bool advance(const Record& /*record*/) override {
    search_->accept(outcomes_);
    rows_ = 0;
    ++iteration_;
    return true;
  }

  [[nodiscard]] std::vector<double> population(Field field) const override {
    const Search::Population all = search_->population();
    const std::size_t width = field < Field::kValue ? workplace_.settings.dim() : 1;
    const std::vector<double>& numbers = field == Field::kPosition       ? all.positions
                                         : field == Field::kVelocity     ? all.velocities
                                         : field == Field::kBestPosition ? all.best_positions
                                                                         : all.best_values;
    CommonBatch particles(workplace_);
    particles.resize(numbers.size() / width);
    const double* first = numbers.data() + particles.share().first * width;
    return {first, first + particles.share().count * width};
  }

  void archive(Archive& archive, Shards& /*shards*/) override {
    archive(iteration_, *search_);
    rows_ = search_->pending();
    common_.resize(rows_);
  }

 private:
  Workplace workplace_;
  std::unique_ptr<Search> search_;
  CommonBatch common_;
  std::uint64_t iteration_ = 0;
  std::size_t rows_ = 0;
  Outcomes outcomes_{};
};

}  // namespace

std::unique_ptr<Strategy> make_hosted(const Workplace& workplace, std::unique_ptr<Search> search) {
  return std::make_unique<Hosted>(workplace, std::move(search));
}

}  // namespace pyopso
