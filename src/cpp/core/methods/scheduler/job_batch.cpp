// How a job hands out the rows of its batches, and takes their results.
#include "core/methods/scheduler/job.hpp"

namespace pyopso::search {
namespace {

// The shares of the slots that the descent which leads may fill with guesses, and any other.
constexpr double kLeaderSlots = 0.75;   // [tuned]
constexpr double kFollowerSlots = 0.1;  // [chosen]

}  // namespace

void Job::solver_point(std::size_t row, double* out) const {
  solver_->point(row, out);
  if (viewed()) view_->to_problem(out);
}

void Job::open_batch() {
  if (descending()) {
    const double width =
        (leads() ? kLeaderSlots : kFollowerSlots) * static_cast<double>(ledger_.slots);
    solver_->steer(static_cast<std::size_t>(width), bar());
  }
  rows_ = solver_->propose();
  spent_ += static_cast<double>(rows_);
  handed_out_ = received_ = 0;
  open_ = rows_ != 0;
  if (!open_) stage_ = Stage::kEnded;
  if (!ledger_.memory) return;
  discrete::Memory& memory = *ledger_.memory;
  const std::size_t dim = ledger_.problem.axes.size();
  points_.resize(rows_ * dim);
  entries_.clear();
  fresh_.clear();
  for (std::size_t row = 0; row < rows_; ++row) {
    double* x = &points_[row * dim];
    solver_point(row, x);
    if (!plan_.verbatim) ledger_.normalize(x);
    const discrete::Digest digest = memory.digest(x, dim);
    const std::size_t entry = memory.find(digest);
    entries_.push_back(entry != kNobody ? entry : memory.add(digest));
    if (entry == kNobody || plan_.verbatim) fresh_.push_back(row);
    if (!plan_.verbatim) ledger_.credit += entry == kNobody ? kCreditOfOwnPoint : -1.0;
  }
  ledger_.credit = std::min(ledger_.credit, kMostCredit);
}

Proposal Job::hand_out(std::size_t most) {
  Proposal part{id,      handed_out_,     std::min(most, waiting()),
                kNobody, solver_->need(), plan_.measures};
  const std::uint64_t particle = solver_->first_particle();
  if (particle != kNobody && wanted() == rows_) part.first_particle = particle + part.first;
  handed_out_ += part.rows;
  return part;
}

void Job::point(std::size_t row, double* out) const {
  const std::size_t dim = ledger_.problem.axes.size();
  if (ledger_.memory) {
    std::copy_n(&points_[fresh_[row] * dim], dim, out);
  } else {
    solver_point(row, out);
  }
}

void Job::note(const Proposal& part, const Evaluations& evaluations) {
  const std::size_t dim = ledger_.problem.axes.size();
  const double tolerance = ledger_.problem.constraint_tol;
  const auto score_of = [&](std::size_t row) {
    return Score{evaluations.values[row], evaluations.violations[row]};
  };
  const auto write = [&](std::size_t row, Vector& x) {
    x.resize(dim);
    if (evaluations.points != nullptr) {
      std::copy_n(evaluations.points + row * dim, dim, x.data());
    } else {
      point(part.first + row, x.data());
    }
  };
  for (std::size_t row = 0; row < part.rows && ledger_.seen.flat(); ++row)
    ledger_.seen.add({score_of(row), score_of(row)});
  Vector x;
  for (std::size_t row = 0; ledger_.stores && row < part.rows; ++row) {
    write(row, x);
    ledger_.stored.add(x, score_of(row), evaluations[row].outputs, evaluations.width);
  }

  std::size_t leader = best_.x.empty() ? 0 : kNobody;
  Score least = best_.x.empty() ? score_of(0) : best_.score;
  for (std::size_t row = 0; row < part.rows; ++row) {
    if (least.violation == 0.0 && evaluations.values[row] >= least.value) continue;
    if (!better(score_of(row), least, tolerance)) continue;
    least = score_of(row);
    leader = row;
  }
  if (leader == kNobody) return;
  best_.score = least;
  write(leader, best_.x);
  if (!ledger_.best.loses_to(least, tolerance)) return;
  improved_ = true;
  ledger_.improve(best_, owner, descending());
}

void Job::gather(const Proposal& part, const Evaluations& evaluations) {
  const std::size_t dim = ledger_.problem.axes.size();
  if (received_ == 0) {
    values_.assign(rows_, kNaN);
    violations_.assign(rows_, 0.0);
    points_.resize(ledger_.problem.keeps_feasible ? rows_ * dim : 0);
    locals_.assign(solver_->need() != Need::kValue ? rows_ : 0, {});
  }
  // Outputs are added only while every evaluation so far has failed.
  if (std::exchange(width_, evaluations.width) != width_ || received_ == 0)
    outputs_.assign(rows_ * width_, kNaN);
  std::copy_n(evaluations.values, part.rows, values_.data() + part.first);
  std::copy_n(evaluations.violations, part.rows, violations_.data() + part.first);
  std::copy_n(evaluations.outputs, part.rows * width_, outputs_.data() + part.first * width_);
  if (!points_.empty())
    std::copy_n(evaluations.points, part.rows * dim, &points_[part.first * dim]);
  for (std::size_t row = 0; !locals_.empty() && row < part.rows; ++row)
    locals_[part.first + row] = evaluations.local(row);
}

bool Job::receive(const Proposal& part, const Evaluations& evaluations) {
  note(part, evaluations);
  if (ledger_.memory) {
    for (std::size_t row = 0; row < part.rows; ++row) {
      const Evaluation evaluation = evaluations[row];
      ledger_.memory->finish(entries_[fresh_[part.first + row]], evaluation.score,
                             evaluation.outputs, evaluations.width);
    }
    received_ += part.rows;
    return recall();
  }
  if (part.rows == rows_) {
    close_batch(evaluations);
    return true;
  }
  gather(part, evaluations);
  received_ += part.rows;
  if (received_ < rows_) return false;
  const std::vector<LocalData> locals = std::exchange(locals_, {});
  close_batch({0, width_, values_.data(), violations_.data(), outputs_.data(),
               locals.empty() ? nullptr : locals.data(),
               points_.empty() ? nullptr : points_.data()});
  return true;
}

bool Job::recall() {
  if (!ledger_.memory || received_ < fresh_.size()) return false;
  const discrete::Memory& memory = *ledger_.memory;
  const auto pending = [&](std::size_t entry) { return memory.pending(entry); };
  if (std::any_of(entries_.begin(), entries_.end(), pending)) return false;
  const std::size_t dim = ledger_.problem.axes.size();
  const std::size_t width = ledger_.problem.constraints.size();
  values_.resize(rows_);
  violations_.resize(rows_);
  outputs_.assign(rows_ * width, kNaN);
  for (std::size_t row = 0; row < rows_; ++row) {
    const Score score = memory.score(entries_[row]);
    values_[row] = score.value;
    violations_[row] = score.violation;
    if (memory.width() == width)
      std::copy_n(memory.outputs(entries_[row]), width, outputs_.data() + row * width);
    best_.offer(&points_[row * dim], dim, score, ledger_.problem.constraint_tol);
  }
  close_batch(
      {0, width, values_.data(), violations_.data(), outputs_.data(), nullptr, points_.data()});
  return true;
}

void Job::list_entries(std::vector<std::size_t*>& entries) {
  for (std::size_t& entry : entries_) entries.push_back(&entry);
}

void Job::close_batch(const Evaluations& evaluations) {
  if (searching() && plan_.deadline < kInfinity) {
    elapsed_ = (ledger_.budget.spent() - begun_) / (plan_.deadline - begun_);
    solver_->hurry(elapsed_);
  }
  solver_->accept(evaluations);
  count_gain();
  const bool has_lead = descending() && contest_lead();
  ledger_.saw_noise = ledger_.saw_noise || solver_->saw_noise();
  if (searching() && plan_.evidence >= Evidence::kRestart)
    ledger_.consensus.note_start(solver_->median());
  open_ = false;
  handed_out_ = received_ = 0;
  for (Vector* numbers : {&values_, &violations_, &outputs_, &points_}) numbers->clear();
  entries_.clear();
  fresh_.clear();
  move_on();
  if (has_lead) ledger_.lead_gains = leads();
}

// An offset can make the value far larger than all that there is to gain.
void Job::count_gain() {
  Score clear = best_.score;
  clear.value +=
      kSameValue * std::min(std::fabs(clear.value), std::fabs(first_score_.value - clear.value));
  const bool gained = better(clear, gained_, ledger_.problem.constraint_tol);
  if (gained) gained_ = best_.score;
  idle_batches_ = gained ? 0 : idle_batches_ + 1;
}

// Returns whether its descent is the best.
bool Job::contest_lead() {
  if (better(ledger_.lead, best_.score, ledger_.problem.constraint_tol)) return false;
  ledger_.lead = best_.score;
  return true;
}

void Job::check_batch() {
  const auto require = [](bool holds) { Serializer::require(holds, "batch"); };
  const std::size_t dim = ledger_.problem.axes.size();
  if (!open_) {
    require(handed_out_ == 0 && received_ == 0 && entries_.empty() && fresh_.empty());
    return;
  }
  require(rows_ != 0 && rows_ == solver_->propose());
  require(handed_out_ <= wanted() && received_ <= handed_out_);
  if (ledger_.memory) {
    require(entries_.size() == rows_ && points_.size() == rows_ * dim);
    require(ledger_.problem.admits_all(points_));
    for (const std::size_t entry : entries_) require(entry < ledger_.memory->size());
    for (const std::size_t row : fresh_) require(row < rows_);
    return;
  }
  require(received_ < rows_ && entries_.empty());
  if (received_ == 0) return;
  require(values_.size() == rows_ && violations_.size() == rows_ && width_ <= outputs_.size() &&
          outputs_.size() == rows_ * width_ && (locals_.empty() || locals_.size() == rows_) &&
          points_.size() == (ledger_.problem.keeps_feasible ? rows_ * dim : 0));
  for (const double violation : violations_) require(violation >= 0.0);
}

}  // namespace pyopso::search
