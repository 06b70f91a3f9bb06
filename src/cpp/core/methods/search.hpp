// What the driver sees of a method that runs on the host. A search hands out rows and takes their
// results back, in any order and with any number outstanding. Going by whole batches is the case in
// which every row is taken back before more are asked for. The same calls in the same order must
// give the same points.
#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "core/methods/solver.hpp"

namespace pyopso {

// Some consecutive rows of the batch of one job.
struct Proposal {
  std::uint64_t job = 0;
  // There are no rows if the search must wait for some that are outstanding.
  std::size_t first = 0, rows = 0;
  std::uint64_t first_particle = kNobody;
  Need need = Need::kValue;
  // Whether they all repeat the point that will be reported next, under noise.
  bool measures = false;

  void serialize(Serializer& serializer) {
    serializer(job, first, rows, first_particle, need, measures);
  }
};

// A proposal that awaits its results, as a checkpoint holds it.
struct Outstanding {
  Proposal proposal;
  std::vector<double> points;

  void serialize(Serializer& serializer) { serializer(proposal, points); }
};

// The mean of fresh evaluations at one point, and the standard error of its value.
struct Estimate {
  Score score;
  double error = kNaN;
  std::vector<double> x, outputs;
};

enum class Ending : std::uint8_t {
  kNone,
  // More evaluations are unlikely to help. A budget that the user gave is spent all the same.
  kAgreed,
  // It has nothing more to propose.
  kFinished,
  // That is because every point of the space has been evaluated.
  kExhausted
};

class Search {
 public:
  virtual ~Search() = default;

  // At most `most` rows, if its batches can be divided.
  virtual Proposal propose(std::size_t most) = 0;
  // As in `Solver`. `row` counts from the start of the job's batch.
  virtual void point(std::uint64_t job, std::size_t row, double* out) const = 0;
  virtual void accept(const Proposal& proposal, const Evaluations& evaluations) = 0;
  [[nodiscard]] virtual Ending ending() const = 0;
  // In loading, it refuses proposals that it does not await, or else replaces them by its own for
  // the same points. A whole batch of format 2 comes with neither rows nor points.
  virtual void serialize(Serializer& serializer, const std::vector<Outstanding*>& outstanding) = 0;

  // The rows that a whole batch should be filled up to, by further proposals.
  [[nodiscard]] virtual std::size_t least_rows() const { return 1; }
  // Tells it that so many rows are now wanted at once.
  virtual void expect(std::size_t /*slots*/) {}
  // Whether it would rather fill all slots at once, when all their results are in.
  [[nodiscard]] virtual bool wants_rounds() const { return false; }
  [[nodiscard]] virtual Population population() const { return {}; }
  // Whether no two scores have differed.
  [[nodiscard]] virtual bool on_plateau() const { return false; }
  // Whether one point has given different values, although noise was not declared.
  [[nodiscard]] virtual bool saw_noise() const { return false; }
  // The measurement that the last `accept` completed, if any.
  virtual std::optional<Estimate> take_estimate() { return std::nullopt; }
};

// The search that one solver makes alone, by whole batches.
std::unique_ptr<Search> search_by(std::unique_ptr<Solver> solver);

}  // namespace pyopso
