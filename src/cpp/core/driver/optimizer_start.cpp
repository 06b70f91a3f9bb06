// Building an optimizer, new or resumed, and checking its objective.
#include "core/driver/feasibility/survey.hpp"
#include "core/driver/optimizer.hpp"

namespace pyopso {

Optimizer::Optimizer(Request& request, const Platform& platform, const Store& store)
    : request_(request),
      ranks_(request.ranks),
      setup_(set_up_run(request, platform, store)),
      context_{settings_, setup_.placement.rank_speeds, ranks_, platform.memory()},
      journal_(setup_, store, state_),
      checkpointer_(setup_, request.options, store, state_, log_, journal_, clock_) {
  ranks_.together([&](Report&) { build(platform); });
  poller_.set_poll(request.poll);
  if (request.saved) state_.main->across_ranks().rejoin();
  journal_.load();
  if (request.saved && setup_.placement.checks_resume && components_.any_computed()) {
    ranks_.together(
        [&](Report&) { require_same_constraints(state_, setup_, witnesses(), *evaluator_); });
  }
  // Saving a new run at once finds a bad path before anything has been spent.
  checkpointer_.keep_saved(request.saved ? kFallbackDue : kFallbackDue | kSaveDue);
  request.saved.reset();
  request.known = {};
  if (!done()) return;
  journal_.clear();  // A kill may have come between the last save and this.
  checkpointer_.release();
}

void Optimizer::build(const Platform& platform) {
  const Placement& placement = setup_.placement;
  threads_ = platform.make_threads(placement.threads, setup_.cores, poller_);
  threads_->evaluations = placement.schedule;
  device_ = platform.make_device(placement.device, ranks_.alone() ? -1 : setup_.place, *threads_);
  context_.device = device_.get();
  context_.rules = &setup_.rules;
  context_.tally = &state_.progress;
  evaluator_ = std::make_unique<Evaluator>(settings_, components_, *device_, *threads_,
                                           setup_.rules.skips_errors);
  for (const Constraint& constraint : request_.constraints) {
    if (!settings_.problem.derivatives || !constraint.deferred) continue;
    refuse(about(Option::kJac), "jac does not apply with parallel_constraints, ",
           "whose slopes only differences can give");
  }
  survey_constraints(request_, setup_, components_, *evaluator_);
  if (settings_.problem.keeps_feasible)
    screen_.emplace(state_, synchronizer_, *evaluator_, poller_);
  if (!request_.output_sizes.empty()) components_.learn(request_.output_sizes);
  // A resumed run goes on with the known points that it began with.
  if (!request_.saved && !request_.known.values.empty()) {
    setup_.identity.known =
        rank_known(request_.known, settings_, components_, *evaluator_, scales_);
  }
  if (!request_.saved) setup_.identity.hints = hints_of(request_.known, settings_, components_);
  adopt_known(setup_.identity.known, setup_.identity.hints, setup_.settings);
  if (request_.saved) {
    // Refuses a size that the file cannot back before allocating it.
    std::size_t numbers = request_.saved->state.common.size() / sizeof(double);
    for (const Shard& shard : request_.saved->state.shards) numbers += shard.numbers.size();
    Serializer::require(settings_.swarm.particles <= numbers, "swarm size");
  }
  state_.make_window = [this](std::unique_ptr<Search> search, TrialWindow::Start start) {
    auto window = std::make_unique<TrialWindow>(context_, state_.batch, known_,
                                                setup_.placement.replay, std::move(search), start);
    if (screen_) {
      window->screen = [this](auto& x, std::size_t slot) { return screen_->admit_trial(x, slot); };
    }
    return window;
  };
  state_.begin();
  if (request_.saved) checkpointer_.restore(request_.saved->state);
  intake_.attach(*evaluator_);
  // Under noise a known value is one reading, and no answer.
  if (!settings_.problem.noise) known_ = KnownIndex(settings_.problem);
  request_.saved ? resume() : start_from_known(settings_.problem, state_.progress);
  // The known points may be all that there are.
  if (state_.progress.nfev == 0 && state_.ending() == Ending::kExhausted) {
    state_.between_iterations = true;
    status_ = stopping_ = stop_.decide(0, false);
  }
}

void Optimizer::resume() {
  synchronizer_.set_iteration(state_.progress.nit());
  if (state_.window != nullptr) {
    if (state_.progress.nfev != 0) stopping_ = stop_.decide(0, false);
    if (waiting_rows(1).empty()) status_ = stopping_;
  } else if (state_.decided) {
    status_ = stop_.decide(0, false);
  }
  if (screen_ && state_.open && state_.window == nullptr) screen_->repair_batch();
  if (state_.asked) queue_asked();
}

// For an objective on the host.
void Optimizer::require_work_for_device() const {
  if (!device_->remote() || settings_.method->can(Ability::kDevice)) return;
  refuse(
      about(Option::kDevice), "method '", settings_.method->name,
      "' and this objective both run on the host, so device 'cuda' would do nothing; use method ",
      methods_that_can(Ability::kDevice), ", or an objective that runs on the device");
}

void Optimizer::check_objective(const Objective& objective) {
  if (!components_.told().empty() && !(objective.gives_outputs && components_.sized())) {
    refuse(Subject{"output_bounds"},
           objective.gives_outputs
               ? "the sizes of the outputs must be given before their values"
               : "this run has bounded outputs, but this kind of objective gives only a value");
  }
  const SearchProblem& problem = settings_.problem;
  if ((objective.residual_count != 0) != problem.loss.has_value()) {
    refuse(about(Option::kLoss), "option loss and an objective that gives residuals go together");
  }
  if ((objective.differentiable != nullptr) != problem.differentiable()) {
    refuse(about(Option::kJac), "option jac and an objective that gives derivatives go together");
  }
  if (problem.loss) evaluator_->require_residual_count(objective.residual_count);
  if (objective.on_device != nullptr) {
    evaluator_->require_device_memory();
    return;
  }
  if (objective.builtin == nullptr) {
    require_work_for_device();
    return;
  }
  const std::uint64_t digest = objective.builtin->digest();
  std::uint64_t& known = setup_.identity.function_digest;
  if (objective.builtin->dim() != settings_.dim()) {
    refuse(Subject{"bounds"}, "the function has ", objective.builtin->dim(),
           " variables, but the bounds have ", settings_.dim());
  }
  if (objective.builtin->outputs() != 1 + components_.told().size()) {
    refuse(Subject{"fun"}, "the function gives ", objective.builtin->outputs(),
           " numbers, but the value and the bounded outputs are ", 1 + components_.told().size());
  }
  if (known != digest && !objective.builtin->may_have(known) && setup_.placement.checks_resume) {
    fail(Fault::kCheckpoint, Subject{"fun"},
         "this run belongs to another problem: it began with a different built-in function, "
         "or with another compiled function or other data. Choose another checkpoint to start ",
         "afresh, or set resume to 'unchecked' to go on from the old values");
  }
  known = digest;
  if (problem.cost == Cost::kUsual) setup_.settings.problem.cost = Cost::kCompiled;
}

}  // namespace pyopso
