#include "core/optimizer.hpp"

#include <algorithm>
#include <utility>

namespace pyopso {
namespace {

// Reading the clock costs as much as a hundred coordinates, so a built-in reads it after this many.
constexpr std::size_t kWorkPerClock = std::size_t{1} << 15;

}  // namespace

Optimizer::Optimizer(Request& request, const Platform& platform, const Store& store)
    : request_(request),
      ranks_(request.ranks),
      store_(store),
      opening_(open_run(request, platform, store)),
      settings_(opening_.settings),
      rules_(opening_.rules),
      memory_(platform.memory()),
      ledger_(settings_, rules_),
      point_(settings_.dim()),
      started_(seconds_now()),
      now_(started_),
      saved_at_(started_),
      fallback_at_(started_) {
  ranks_.together([&](Report&) { set_up(platform); });
  watch_.set_poll(request.poll);
  if (request.saved) main_->rejoin();
  // Saving a new run at once finds a bad path before anything has been spent.
  keep_saved(request.saved ? kFallbackDue : kFallbackDue | kSaveDue);
  request.saved.reset();
}

void Optimizer::set_up(const Platform& platform) {
  const Placement& placement = opening_.placement;
  threads_ = platform.make_threads(placement.threads, opening_.cores, watch_);
  threads_->evaluations = placement.schedule;
  device_ = platform.make_device(placement.device, ranks_.alone() ? -1 : opening_.place, *threads_);
  evaluation_ = std::make_unique<Evaluation>(settings_, request_.constraints, *device_, *threads_,
                                             skips_errors());
  const auto need = [&](std::size_t particles, double copies) {
    require_memory(8.0 * copies * static_cast<double>(particles * (settings_.dim() + kRecordHead)),
                   memory_, particles, settings_.dim());
  };
  if (opening_.recorded) need(settings_.flight.particles, 3.0);
  if (request_.saved) {
    std::size_t numbers = 0;  // Refuses a size that the file cannot back before allocating it.
    for (const std::vector<double>& shard : request_.saved->state.shards) numbers += shard.size();
    Archive::require(settings_.flight.particles <= numbers, "swarm size");
  }
  if (settings_.method == Method::kAdaptive) {
    need(settings_.problem.particles, 6.0);
    main_ = make_hosted(workplace(), make_adaptive(settings_.problem));
  } else {
    main_ =
        settings_.method == Method::kPso ? make_pso(workplace()) : make_cooperative(workplace());
  }
  if (request_.saved) restore(request_.saved->state);
}

Workplace Optimizer::workplace() {
  return {settings_, opening_.placement.rank_speeds, ranks_, *device_, memory_};
}

bool Optimizer::skips_errors() const { return request_.options.word<bool>(Option::kOnError); }

std::uint64_t Optimizer::allowance() const {
  return rules_.maxfev - std::min(rules_.maxfev, completed_);
}

std::vector<double> Optimizer::population(Field field) const {
  std::vector<double> numbers = main_->population(field);
  if (field == Field::kBestValue) {
    for (double& value : numbers) value *= settings_.sign;
  }
  return numbers;
}

void Optimizer::engage() {
  if (scattered_) {
    fail(Fault::kState, "an error stopped the ranks at different iterations, so this optimizer ",
         "cannot go on; resume from its checkpoint");
  }
  mishap_.reset();
}

void Optimizer::open_batch() {
  if (open_) return;
  // A rank that stopped short of its move would not stand where the others do.
  watch_.mute(!ranks_.alone());
  active().propose();
  watch_.mute(false);
  batch_.open(active().share(), settings_.problem.constraints.size());
  open_ = true;
}

bool Optimizer::fly(const Objective& objective, Tally& tally) {
  if (open_ || !can_fly(objective)) return false;
  watch_.mute(!ranks_.alone());
  const bool flown = active().fly(objective.builtin->view(settings_.sign), allowance(), tally);
  watch_.mute(false);
  return flown;
}

// For an objective on the host.
void Optimizer::require_work_for_device() const {
  if (!device_->remote() || settings_.method != Method::kAdaptive) return;
  refuse("method 'adaptive' and this objective both run on the host, so device 'cuda' would do ",
         "nothing; use method 'pso' or 'cooperative', or an objective that runs on the device");
}

void Optimizer::check_function(const Objective& objective) {
  if (objective.on_device != nullptr) {
    evaluation_->require_trays();
    return;
  }
  if (objective.builtin == nullptr) {
    require_work_for_device();
    return;
  }
  const std::uint64_t digest = objective.builtin->digest();
  std::uint64_t& known = opening_.identity.function_digest;
  if (objective.builtin->dim() != settings_.dim()) {
    refuse("the function has ", objective.builtin->dim(), " variables, but the bounds have ",
           settings_.dim());
  }
  if (known != 0 && known != digest) {
    fail(Fault::kCheckpoint, "this run belongs to another problem: it began with a different ",
         "built-in function");
  }
  known = digest;
}

void Optimizer::run(const Objective& objective) {
  engage();
  if (done() || ranks_.alone()) {
    check_function(objective);
  } else {
    guarded([&] { check_function(objective); });
  }
  asked_ = queued_ = false;
  const bool at_once = objective.pointwise() && request_.constraints.empty();
  const bool sprints = device_->remote() && can_fly(objective);
  while (!done()) {
    bool flown = false;
    guarded([&] {
      watch_.check(now_);
      if (sprints) sprint(objective.builtin->view(settings_.sign));
      Tally tally;
      flown = fly(objective, tally);
      if (flown) {
        news_.evaluations += active().share().count;
        nominate(tally);
        return;
      }
      open_batch();
      const bool whole = at_once || (objective.batched() && batch_.share().whole);
      batch_.queue(allowance(), whole ? kUnlimited : evaluation_->window(), true);
      do {
        evaluation_->evaluate(objective, active(), batch_.window(), batch_);
        if (!whole) watch_.check(seconds_now());
      } while (batch_.next_window());
    });
    advance_clock(flown ? active().share().total * settings_.dim() : kWorkPerClock);
    close_batch(flown);
  }
}

void Optimizer::queue_asked() {
  batch_.queue(allowance(), batch_.share().whole ? kUnlimited : evaluation_->window(),
               ranks_.alone());
  queued_ = true;
}

std::size_t Optimizer::ask_size() {
  if (done()) fail(Fault::kState, "ask was called on a finished run. ", ledger_.message(status_));
  engage();
  if (!queued_) {
    guarded([&] {
      open_batch();
      queue_asked();
    });
  }
  return batch_.window().count;
}

const double* Optimizer::ask(double* points) {
  ask_size();
  const double* written = points;
  guarded([&] {
    require_work_for_device();
    if (points == nullptr) {
      written = evaluation_->prepare(active(), batch_.window(), batch_);
    } else {
      evaluation_->prepare(active(), batch_.window(), batch_, points);
    }
  });
  asked_ = true;
  return written;
}

std::shared_ptr<Tray> Optimizer::ask_tray() {
  evaluation_->require_trays();
  ask_size();
  std::shared_ptr<Tray> tray;
  guarded([&] { tray = evaluation_->serve(active(), batch_.window(), batch_); });
  asked_ = true;
  return tray;
}

void Optimizer::tell(const double* values, const double* violations, std::size_t count) {
  const auto check = [&] {
    if (!asked_) fail(Fault::kState, "tell must follow ask, once for each ask");
    if (count != batch_.window().count) {
      refuse("tell needs a value for each of the ", batch_.window().count, " points asked; got ",
             count);
    }
    if (count != 0 && values == nullptr) refuse("values must not be NULL");
    if (violations != nullptr && settings_.method == Method::kCooperative) {
      refuse("violations do not apply to method 'cooperative'; use 'adaptive' or 'pso'");
    }
  };
  // Alone, a wrong call changes nothing. Among ranks, the others may be waiting for this one.
  if (ranks_.alone() || done() || mishap_) {
    check();
  } else {
    guarded(check);
  }
  const Rows rows = batch_.window();
  for (std::size_t k = 0; k < count; ++k) {
    if (violations != nullptr) batch_.violate(rows.at[k], violations[k]);
    batch_.finish(rows.at[k], settings_.sign * values[k]);
  }
  asked_ = false;
  unmet_ = true;
  if (batch_.next_window()) return;
  queued_ = false;
  advance_clock(kWorkPerClock);
  close_batch(false);
}

std::string Optimizer::abandon(const Error& reason, const double* values,
                               const unsigned char* done_rows, std::size_t count) {
  if (done() || mishap_) return {};
  const Rows rows = asked_ ? batch_.window() : Rows{};
  for (std::size_t k = 0; count == rows.count && k < count; ++k) {
    if (done_rows[k] != 0) batch_.finish(rows.at[k], settings_.sign * values[k]);
  }
  return give_up(reason);
}

void Optimizer::advance_clock(std::size_t work) {
  unclocked_work_ += work;
  if (unclocked_work_ < kWorkPerClock) return;
  unclocked_work_ = 0;
  now_ = seconds_now();
}

// Takes in a tally of this rank's rows of the batch in hand.
void Optimizer::nominate(const Tally& tally) {
  news_.failures += tally.failures;
  if (tally.best.id == kNobody) return;
  decided_ = false;
  news_.iteration = main_->iteration();
  const Contender best{tally.best.score, completed_ + active().share().first + tally.best.id};
  if (!precedes(best, ledger_.record.best, settings_.problem.constraint_tol)) return;
  active().points(tally.best.id, 1, point_.data());  // A device may fail halfway through it.
  ledger_.record.x = point_;
  ledger_.record.best = best;
}

void Optimizer::harvest() {
  if (open_) nominate(batch_.harvest(settings_.problem.constraint_tol, news_.evaluations));
}

void Optimizer::extend_trail() {
  const Outcomes outcomes = batch_.outcomes();
  const std::uint64_t iteration = main_->iteration() - (polish_ ? 1 : 0);
  for (std::size_t row = 0; row < batch_.share().count; ++row) {
    if (!batch_.done(row)) continue;
    active().points(row, 1, point_.data());
    const auto place = static_cast<double>(batch_.share().first + row);
    trail_.insert(trail_.end(),
                  {static_cast<double>(completed_) + place, static_cast<double>(iteration),
                   settings_.sign * outcomes.values[row], outcomes.violations[row],
                   active().swarming() ? place : -1.0});
    trail_.insert(trail_.end(), point_.begin(), point_.end());
  }
}

void Optimizer::close_batch(bool flown) {
  Strategy& strategy = active();
  const Share share = strategy.share();
  const bool whole = share.total <= allowance();
  const bool regular = whole && strategy.meets();
  Contender leader;
  guarded([&] {
    harvest();
    if (whole && !flown) strategy.absorb(batch_);
    if (whole) leader = strategy.leader();
    if (opening_.recorded) extend_trail();
  });
  const auto advance = [&] {
    const bool ended = strategy.advance(ledger_.record);
    if (!polish_) between_iterations_ = ended;
    completed_ += share.total;
    open_ = decided_ = false;
    return ended;
  };
  if (whole && !regular && !limit_is_near(completed_ + share.total)) {
    advance();
    unmet_ = true;
    return;
  }

  news_.iteration = main_->iteration();
  if (const std::optional<Error> failure = meet(Errand::kBatch, nullptr, leader)) {
    if (flown) {
      open_batch();
      strategy.flown_values(batch_.adopt());
    }
    throw failure->with_note(wind_down(*failure));
  }
  const std::uint32_t votes = ranks_.votes();
  if (whole) in_step([&] { strategy.exchange(flown ? nullptr : &batch_); });
  share_record(whole);
  bool ended = false;
  if (whole) in_step([&] { ended = advance(); });
  mark(ended && regular);
  const bool polishing = polish_ != nullptr;
  status_ = decide(votes, !whole);
  decided_ = true;
  notify(ended || done(), polishing);
  try {
    keep_saved(done() ? votes | kSaveDue : votes);
  } catch (const Error&) {
    mishap_ = Status::kFailed;
    throw;
  }
}

// A polish is no iteration of its own.
void Optimizer::mark(bool counts) {
  if (polish_) {
    ledger_.amend();
  } else {
    ledger_.mark(news_.iteration, counts);
  }
}

void Optimizer::notify(bool observable, bool polishing) {
  if (!opening_.recorded && !(observable && opening_.observed)) return;
  try {
    deliver_trail(false);
    ranks_.together([&](Report& report) {
      for (const Observer& observer : request_.observers) {
        if (!observable || ((ledger_.nit() == 0 || polishing) && !observer.from_start)) continue;
        const int code = observer.notify();
        if (code < 0) fail_callback("the observer", -std::max(code, -255));
        if (code > 0) report.votes = kStopAsked;
      }
    });
  } catch (const Error& failure) {
    throw failure.with_note(wind_down(failure));
  }
  if ((ranks_.votes() & kStopAsked) != 0 && !done()) status_ = Status::kCallback;
}

}  // namespace pyopso
