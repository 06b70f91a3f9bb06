/* Outputs, known points, and suggest and observe. */
#include "check.h"

static const double kNoLimit[] = {-INFINITY}, kOne[] = {1};

/* The bowl, and then two outputs. */
static int simulate(const double* points, size_t count, size_t dim, double* out, void* calls) {
  for (size_t i = 0; i < count; ++i, points += dim, out += 3) {
    out[0] = bowl(points, dim, NULL);
    out[1] = points[1] + points[2];
    out[2] = points[0];
    ++*(int64_t*)calls;
  }
  return 0;
}

static int limited(const double* points, size_t count, size_t dim, double* out, void* user) {
  (void)user;
  for (size_t i = 0; i < count; ++i, points += dim, out += 2) {
    out[0] = points[1] + points[2];
    out[1] = points[0];
  }
  return 0;
}

static const char* described(size_t index, void* user) {
  (void)index;
  return user;
}

static pyopso_optimizer* with_output(const char* options) {
  pyopso_optimizer* optimizer = made(options);
  OK(pyopso_add_output(optimizer, "pair", 0, kNoLimit, kOne));
  return optimizer;
}

static void outputs_give_the_bits_of_a_constraint(const char* options) {
  const double lower[] = {-INFINITY, -INFINITY}, upper[] = {1, 1};
  const size_t two = 2, three = 3;
  const pyopso_result* result = NULL;
  int64_t calls = 0;
  pyopso_optimizer *separate = made(options), *run = with_output(options),
                   *told = with_output(options);
  OK(pyopso_add_constraint(separate, 2, lower, upper, limited, NULL));
  const Answer expected = finished(separate);

  FAILS(pyopso_run_outputs(run, simulate, &calls), VALUE, "sizes of the outputs");
  OK(pyopso_size_outputs(run, &two, 1));
  FAILS(pyopso_size_outputs(run, &three, 1), VALUE, "'pair' has 3 numbers, but had 2");
  FAILS(pyopso_run(run, bowl, NULL), VALUE, "gives only a value");
  OK(pyopso_run_outputs(run, simulate, &calls));
  OK(pyopso_get_result(run, &result));
  CHECK(calls == result->nfev && result->output_count == 2 && result->outputs[1] == result->x[0]);
  CHECK(same(answer_of(run), expected));

  /* The last point handed out is observed first. */
  while (!pyopso_done(told)) {
    const int64_t* ids = NULL;
    const double* points = NULL;
    size_t count = 0;
    OK(pyopso_suggest(told, 5, &ids, &points, &count));
    OK(pyopso_size_outputs(told, &two, 1));
    while (count-- > 0) {
      double out[3];
      pyopso_evaluations one = {0};
      simulate(points + count * kDim, 1, kDim, out, &calls);
      one.count = 1;
      one.values = out;
      FAILS(pyopso_observe(told, ids + count, &one), VALUE, "must be told with each value");
      one.outputs = out + 1;
      one.details = described;
      one.user = "fine mesh";
      OK(pyopso_observe(told, ids + count, &one));
      FAILS(pyopso_observe(told, ids + count, &one), VALUE, "observed already");
    }
  }
  OK(pyopso_get_result(told, &result));
  CHECK(strcmp(result->details, "fine mesh") == 0);
  CHECK(same(answer_of(told), expected));
}

static void a_trial_stays_outstanding_through_a_save(void) {
  const int64_t* ids = NULL;
  const double* points = NULL;
  const double value = -1;
  const int64_t second = 1, unknown = 2;
  size_t count = 0;
  pyopso_evaluations one = {0};
  pyopso_optimizer *first = made("concurrency=4 maxfev=50"), *copy = NULL;
  OK(pyopso_suggest(first, 2, &ids, &points, &count));
  copy = reloaded(first);
  OK(pyopso_set_options(copy, "resume=unchecked")); /* The value below is not the bowl's. */
  one.count = 1;
  one.values = &value;
  FAILS(pyopso_observe(copy, &unknown, &one), VALUE, "never suggested");
  FAILS(pyopso_observe(copy, NULL, &one), VALUE, "ids");
  OK(pyopso_observe(copy, &second, &one));
  OK(pyopso_recall(copy));
  const Answer answer = finished(copy);
  CHECK(answer.fun == -1 && answer.nfev == 50 && answer.x[0] == points[kDim]);
  OK(pyopso_destroy(first));
}

static int calls_at_known;

static double wary_bowl(const double* x, size_t dim, void* known) {
  if (memcmp(x, known, dim * sizeof *x) != 0) return bowl(x, dim, NULL);
  ++calls_at_known;
  return -3;
}

static void a_known_point_is_used_and_checked_once(const char* options) {
  double points[] = {0.5, 1, 2, 9, 9, 9};
  const double values[] = {-3, -4};
  pyopso_evaluations known = {0};
  pyopso_optimizer* optimizer = made(options);
  known.count = 2;
  known.values = values;
  OK(pyopso_set_int(optimizer, "maxfev", 200));
  OK(pyopso_add_known(optimizer, points, &known));
  calls_at_known = 0;
  OK(pyopso_run(optimizer, wary_bowl, points));
  CHECK(calls_at_known == 1);
  const Answer answer = answer_of(optimizer);
  CHECK(answer.fun == -3 && answer.x[0] == 0.5 && answer.nfev == 200);
}

static void kept_results_survive_abandoning(void) {
  const double* points = NULL;
  const double value = -2;
  size_t count = 0;
  pyopso_evaluations one = {0};
  pyopso_optimizer* optimizer = made("method=pso");
  one.count = 1;
  one.values = &value;
  FAILS(pyopso_keep(optimizer, 0, &one), STATE, "between ask and tell");
  OK(pyopso_ask(optimizer, &points, &count));
  FAILS(pyopso_keep(optimizer, count, &one), VALUE, "keep was given");
  OK(pyopso_keep(optimizer, 3, &one));
  OK(pyopso_abandon(optimizer, "enough", 0, NULL, NULL, 0));
  const Answer answer = answer_of(optimizer);
  CHECK(answer.fun == -2 && answer.nfev == 1);
}

int main(void) {
  outputs_give_the_bits_of_a_constraint("concurrency=batch maxfev=300");
  outputs_give_the_bits_of_a_constraint("islands=2 maxfev=300");
  outputs_give_the_bits_of_a_constraint("concurrency=7 maxfev=300");
  outputs_give_the_bits_of_a_constraint("method=pso concurrency=7 maxfev=300");
  a_trial_stays_outstanding_through_a_save();
  for (int method = 0; method < kSearches; ++method)
    a_known_point_is_used_and_checked_once(search(method));
  a_known_point_is_used_and_checked_once("concurrency=5");
  kept_results_survive_abandoning();
  return 0;
}
