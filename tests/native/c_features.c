/* All that the header offers works from C. */
#include "check.h"

static const pyopso_result* result;

static pyopso_optimizer* full_run(int method) {
  pyopso_optimizer* optimizer = made(search(method));
  OK(pyopso_set_real(optimizer, "maxfev", 2000));
  return optimizer;
}

/* Fails when the count at `user` reaches zero. */
static int flaky_bowl(const double* x, size_t dim, double* value, void* user) {
  if (--*(int*)user != 0) return bowls(x, 1, dim, value, NULL);
  pyopso_explain("the solver diverged");
  return 1;
}

static void every_way_to_drive_a_method_gives_the_same_bits(int method) {
  const Answer expected = finished(full_run(method));
  CHECK(expected.fun < 1e-4 && expected.fun == bowl(expected.x, kDim, NULL));

  Answer one_call = expected;
  char options[200];
  snprintf(options, sizeof options, "\tseed=7 maxfev=2e3\n%s ", search(method));
  one_call.fun = one_call.x[0] = NAN;
  OK(pyopso_minimize(bowl, NULL, kDim, kLower, kUpper, options, one_call.x, &one_call.fun));
  CHECK(same(one_call, expected));

  pyopso_optimizer* it = full_run(method);
  OK(pyopso_run_batch(it, bowls, NULL));
  CHECK(same(answer_of(it), expected));

  int countdown = 100;
  it = full_run(method);
  FAILS(pyopso_run_checked(it, flaky_bowl, &countdown, 0), CALLBACK, "the solver diverged");
  OK(pyopso_get_result(it, &result));
  CHECK(result->status == PYOPSO_STATUS_FAILED && result->nfev == 99);
  CHECK(same(finished(it), expected));

  it = full_run(method);
  for (int i = 0; i < 5; ++i) OK(step(it));
  OK(pyopso_save(it, "features.pso"));
  OK(pyopso_destroy(it));
  OK(pyopso_load("features.pso", &it));
  CHECK(same(finished(it), expected) && remove("features.pso") == 0);
}

static double nowhere(const double* x, size_t dim, void* user) { return bowl(x, dim, user) * NAN; }

static void the_one_call_needs_no_options_and_invents_no_value(void) {
  double x[kDim], fun = 0;
  OK(pyopso_minimize(bowl, NULL, kDim, kLower, kUpper, NULL, x, NULL));
  CHECK(bowl(x, kDim, NULL) < 1e-10);
  OK(pyopso_minimize(nowhere, NULL, kDim, kLower, kUpper, "maxfev=100", x, &fun));
  CHECK(isnan(fun));
  OK(pyopso_minimize(bowl, NULL, kDim, kLower, kUpper, "maximize=true maxfev=3000", x, &fun));
  CHECK(fun > 61 + 49 - 1e-6);
}

static void words_set_what_the_typed_calls_set(void) {
  const double inertia[] = {1, 0.25};
  const char *from_words = NULL, *from_calls = NULL;
  pyopso_optimizer* calls = made("");
  pyopso_optimizer* words =
      made("seed=9223372036854775807 inertia=1,.25 polish=false target=-inf label=12");
  OK(pyopso_set_int(calls, "seed", INT64_MAX));
  OK(pyopso_set_reals(calls, "inertia", inertia, 2));
  OK(pyopso_set_int(calls, "polish", 0));
  OK(pyopso_set_real(calls, "target", -INFINITY));
  OK(pyopso_set_text(calls, "label", "12"));
  OK(pyopso_get_options(words, &from_words));
  OK(pyopso_get_options(calls, &from_calls));
  CHECK(strcmp(from_words, from_calls) == 0 && strstr(from_words, "9223372036854775807"));
  OK(pyopso_destroy(words));
  OK(pyopso_destroy(calls));
}

static void an_error_names_its_option_and_variable(void) {
  const char *kind = NULL, *form = NULL, *role = NULL;
  const pyopso_error_details* details = NULL;
  size_t index = 0;
  pyopso_optimizer* optimizer = made("x0=0,9,0");
  CHECK(pyopso_variable_name(optimizer, 0, NULL) == NULL);
  FAILS(pyopso_name_variable(optimizer, kDim, "w", "real"), VALUE, "index");
  OK(pyopso_name_variable(optimizer, 0, "width", "real"));
  OK(pyopso_name_variable(optimizer, 1, "depth", "metres"));
  FAILS(pyopso_start(optimizer), VALUE, "variable 2 has no name");
  OK(pyopso_name_variable(optimizer, 2, "height", "real"));
  FAILS(pyopso_start(optimizer), VALUE, "'depth' of point 0");
  details = pyopso_last_error_details();
  CHECK(details->code == PYOPSO_ERROR_VALUE && strcmp(details->option, "x0") == 0);
  CHECK(details->variable == 1 && details->note == NULL);
  CHECK(strcmp(pyopso_variable_name(optimizer, 1, &kind), "depth") == 0 && kind[0] == 'm');
  OK(pyopso_destroy(optimizer));
  while (strcmp(pyopso_option_name(index, &form, &role), "checkpoint") != 0) ++index;
  CHECK(strcmp(form, "path") == 0 && strcmp(role, "files") == 0);
  CHECK(pyopso_option_name(1000, NULL, NULL) == NULL);
}

static void a_new_budget_replaces_a_loaded_one(const char* budget, int64_t nfev) {
  pyopso_optimizer *first = made("method=pso particles=10 maxiter=3"), *second = NULL;
  OK(pyopso_run(first, bowl, NULL));
  second = reloaded(first);
  OK(pyopso_destroy(first));
  OK(pyopso_set_options(second, budget));
  CHECK(finished(second).nfev == nfev);
}

static void a_loaded_run_that_had_finished_is_done_at_once(void) {
  pyopso_optimizer *first = made("method=pso maxiter=3"), *second = NULL;
  OK(pyopso_run(first, bowl, NULL));
  second = reloaded(first);
  CHECK(pyopso_done(second));
  CHECK(same(answer_of(first), answer_of(second)));
}

static void a_refused_resume_leaves_no_trace(void) {
  pyopso_optimizer* other = made("method=pso maxiter=3 checkpoint=other.ckpt resume=true");
  pyopso_optimizer* it = made("topology=ring maxiter=3 checkpoint=other.ckpt resume=true");
  CHECK(finished(other).nit == 3);
  FAILS(pyopso_start(it), CHECKPOINT, "another problem");
  CHECK(remove("other.ckpt") == 0);
  CHECK(same(finished(it), finished(made("topology=ring maxiter=3"))));
  CHECK(remove("other.ckpt") == 0);
}

static void constraints_and_integers_are_kept(void) {
  const int64_t integrality[kDim] = {0, 0, 1};
  const double row[kDim] = {0, 0, 1}, none = -INFINITY, most = 1.5, least = 1.25, any = INFINITY;
  pyopso_optimizer* it = made("maxfev=4000");
  OK(pyopso_set_ints(it, "integrality", integrality, kDim));
  OK(pyopso_add_linear_constraint(it, 1, &none, &most, row));
  OK(pyopso_add_constraint(it, 1, &least, &any, bowls, NULL));
  const Answer answer = finished(it);
  CHECK(answer.x[2] == 1 && fabs(answer.fun - least) < 1e-4);
}

static int stop_at_five(pyopso_optimizer* optimizer, void* calls) {
  OK(pyopso_get_result(optimizer, &result));
  CHECK(result->nit == ++*(int*)calls);
  return result->nit == 5;
}

static int check_records(const double* rows, size_t count, size_t width, void* seen) {
  for (; count > 0; --count, rows += width) {
    CHECK(rows[0] == (*(int*)seen)++ && rows[2] == bowl(rows + width - kDim, kDim, NULL));
  }
  return 0;
}

static void observers_and_recorders_see_the_run(void) {
  const int64_t members[] = {0, 1, 1, 2, 2, 0};
  const size_t starts[] = {0, 2, 4, 6};
  const double* best_values = NULL;
  const char* json = NULL;
  size_t rows = 0;
  int calls = 0, seen = 0;
  pyopso_optimizer* it = made("particles=3");
  OK(pyopso_set_lists(it, "topology", members, starts, 3));
  OK(pyopso_add_observer(it, stop_at_five, &calls, 0));
  OK(pyopso_set_recorder(it, check_records, &seen));
  OK(pyopso_run(it, bowl, NULL));
  OK(pyopso_get_result(it, &result));
  OK(pyopso_get_array(it, "best_values", &best_values, &rows));
  OK(pyopso_get_options(it, &json));
  CHECK(result->status == PYOPSO_STATUS_CALLBACK && strstr(result->message, "callback"));
  CHECK(calls == 5 && seen == 18 && result->nfev == 18 && strcmp(result->method, "pso") == 0);
  CHECK(result->history[result->history_size - 1].fun == result->fun);
  CHECK(rows == 3 && fmin(fmin(best_values[0], best_values[1]), best_values[2]) == result->fun);
  OK(pyopso_destroy(it));
}

static int interrupt(void* user) { return user == NULL; }

static void a_poll_interrupts_an_endless_run(void) {
  pyopso_optimizer* it = made("method=pso maxiter=1e15");
  OK(pyopso_set_poll(it, interrupt, NULL));
  FAILS(pyopso_run(it, bowl, NULL), INTERRUPTED, "interrupted");
  OK(pyopso_destroy(it));
}

static double by_hand(const double* x, size_t dim, void* function) {
  double value = 0;
  (void)dim;
  OK(pyopso_function_evaluate(function, x, 1, &value));
  return value;
}

static void a_built_in_runs_as_a_callback_of_it_does(int method) {
  const double offset[kDim] = {0.5, -1, 0.25};
  pyopso_function* function = NULL;
  pyopso_optimizer *fused = full_run(method), *called = full_run(method);
  OK(pyopso_function_create("rastrigin", kDim, &function));
  OK(pyopso_function_shift(function, offset));
  OK(pyopso_set_options(called, "models=false"));
  OK(pyopso_run_function(fused, function));
  OK(pyopso_run(called, by_hand, function));
  CHECK(same(answer_of(fused), answer_of(called)));
  pyopso_function_destroy(function);
}

static void every_built_in_has_its_minimum_where_it_says(void) {
  size_t index = 0, dim = 0;
  for (const char* name; (name = pyopso_function_name(index, &dim, NULL)) != NULL; ++index) {
    pyopso_function* function = NULL;
    double argmin[16], minimum = 0;
    CHECK(dim <= 16);
    OK(pyopso_function_create(name, dim, &function));
    OK(pyopso_function_describe(function, NULL, NULL, argmin, &minimum));
    CHECK(fabs(by_hand(argmin, dim, function) - minimum) < 1e-6);
    pyopso_function_destroy(function);
  }
  CHECK(index >= 22);
}

static void the_library_describes_itself(void) {
  char version[32];
  snprintf(version, sizeof version, "%d.%d.%d", PYOPSO_VERSION_MAJOR, PYOPSO_VERSION_MINOR,
           PYOPSO_VERSION_PATCH);
  CHECK(strcmp(version, pyopso_version()) == 0);
  CHECK(strcmp(pyopso_available_isa(0), "baseline") == 0);
  if (pyopso_cuda_devices() == 0) {
    pyopso_optimizer* it = made("method=pso device=cuda");
    FAILS(pyopso_start(it), DEVICE, "cuda");
    OK(pyopso_destroy(it));
  }
}

static double noisy_bowl(const double* x, size_t dim, void* state) {
  uint64_t* word = state;
  *word = *word * 6364136223846793005U + 1442695040888963407U;
  return bowl(x, dim, NULL) + (double)(*word >> 11) * 0x1p-53 - 0.5;
}

static void a_noisy_value_comes_with_its_error(void) {
  uint64_t state = 1;
  const pyopso_result* result = NULL;
  pyopso_optimizer* it = made("noise=true threads=1 maxfev=3000");
  OK(pyopso_run(it, noisy_bowl, &state));
  OK(pyopso_get_result(it, &result));
  CHECK(result->fun_stderr > 0 && result->fun_stderr < 0.1);
  CHECK(fabs(result->fun - bowl(result->x, kDim, NULL)) < 4 * result->fun_stderr);
  OK(pyopso_destroy(it));
}

static double two_wells(const double* x, size_t dim, void* user) {
  const double folded[kDim] = {x[0] * x[0] - 4, x[1], x[2]};
  return bowl(folded, dim, user);
}

static void both_of_two_minima_are_found(void) {
  const double* points = NULL;
  const double* values = NULL;
  size_t count = 0;
  pyopso_optimizer* it = made("minima=2 maxfev=2000");
  OK(pyopso_run(it, two_wells, NULL));
  OK(pyopso_get_minima(it, &points, &values, &count));
  CHECK(count == 2 && values[1] < 1e-8 && fabs(points[0] * points[kDim] + 4) < 1e-4);
  OK(pyopso_destroy(it));
}

int main(void) {
  for (int method = 0; method < kSearches; ++method) {
    every_way_to_drive_a_method_gives_the_same_bits(method);
    a_built_in_runs_as_a_callback_of_it_does(method);
  }
  the_one_call_needs_no_options_and_invents_no_value();
  words_set_what_the_typed_calls_set();
  an_error_names_its_option_and_variable();
  a_new_budget_replaces_a_loaded_one("maxfev=100", 100);
  a_new_budget_replaces_a_loaded_one("maxfev=100 maxiter=6", 70);
  a_loaded_run_that_had_finished_is_done_at_once();
  a_refused_resume_leaves_no_trace();
  constraints_and_integers_are_kept();
  a_noisy_value_comes_with_its_error();
  both_of_two_minima_are_found();
  observers_and_recorders_see_the_run();
  a_poll_interrupts_an_endless_run();
  every_built_in_has_its_minimum_where_it_says();
  the_library_describes_itself();
  return 0;
}
