/* Bad arguments give an error with a message, and leave the optimizer as it was. */
#include <errno.h>

#include "check.h"

#define NEEDS(call, name) FAILS(call, VALUE, name " must not be NULL")

static const double* points;
static const void* bytes;
static const char* text;
static const pyopso_result* result;
static size_t count;
static double numbers[256];
static const int64_t kIntegers[] = {0, 1, 2};
static const size_t kStarts[] = {0, 3};
static const size_t kAbsurd[] = {SIZE_MAX, SIZE_MAX / 2, SIZE_MAX / 8 + 1, (size_t)1 << 40};

static int go_on(pyopso_optimizer* optimizer, void* user) { return optimizer == user; }
static int never(void* user) { return user != NULL; }
static int record(const double* rows, size_t size, size_t width, void* user) {
  return size > width && rows == user;
}
static int checked_bowl(const double* x, size_t dim, double* value, void* user) {
  return bowls(x, 1, dim, value, user);
}

static void every_call_refuses_a_null_optimizer(void) {
  const pyopso_comm comm = {0, 1, NULL, NULL, NULL, NULL};
  pyopso_function* function = NULL;
  OK(pyopso_function_create("sphere", kDim, &function));
  NEEDS(pyopso_set_options(NULL, ""), "optimizer");
  NEEDS(pyopso_set_int(NULL, "seed", 1), "optimizer");
  NEEDS(pyopso_set_real(NULL, "target", 1), "optimizer");
  NEEDS(pyopso_set_text(NULL, "method", "pso"), "optimizer");
  NEEDS(pyopso_set_ints(NULL, "seed", kIntegers, 1), "optimizer");
  NEEDS(pyopso_set_reals(NULL, "x0", numbers, kDim), "optimizer");
  NEEDS(pyopso_set_lists(NULL, "groups", kIntegers, kStarts, 1), "optimizer");
  NEEDS(pyopso_add_constraint(NULL, 1, kLower, kUpper, bowls, NULL), "optimizer");
  NEEDS(pyopso_add_linear_constraint(NULL, 1, kLower, kUpper, numbers), "optimizer");
  NEEDS(pyopso_add_observer(NULL, go_on, NULL, 0), "optimizer");
  NEEDS(pyopso_set_recorder(NULL, record, NULL), "optimizer");
  NEEDS(pyopso_set_poll(NULL, never, NULL), "optimizer");
  NEEDS(pyopso_set_comm(NULL, &comm), "optimizer");
  NEEDS(pyopso_start(NULL), "optimizer");
  NEEDS(pyopso_run(NULL, bowl, NULL), "optimizer");
  NEEDS(pyopso_run_checked(NULL, checked_bowl, NULL, 0), "optimizer");
  NEEDS(pyopso_run_batch(NULL, bowls, NULL), "optimizer");
  NEEDS(pyopso_run_function(NULL, function), "optimizer");
  NEEDS(pyopso_ask(NULL, &points, &count), "optimizer");
  NEEDS(pyopso_ask_count(NULL, &count), "optimizer");
  NEEDS(pyopso_ask_into(NULL, numbers, 1), "optimizer");
  NEEDS(pyopso_tell(NULL, numbers, NULL, 1), "optimizer");
  NEEDS(pyopso_abandon(NULL, "", 0, NULL, NULL, 0), "optimizer");
  NEEDS(pyopso_get_result(NULL, &result), "optimizer");
  NEEDS(pyopso_get_array(NULL, "positions", &points, &count), "optimizer");
  NEEDS(pyopso_get_bounds(NULL, &count, &points, &points), "optimizer");
  NEEDS(pyopso_get_options(NULL, &text), "optimizer");
  NEEDS(pyopso_save(NULL, "unwritten"), "optimizer");
  NEEDS(pyopso_serialize(NULL, &bytes, &count), "optimizer");
  CHECK(pyopso_done(NULL));
  OK(pyopso_destroy(NULL));
  pyopso_function_destroy(function);
}

static void making_refuses_null_and_bad_sizes(void) {
  pyopso_optimizer* out = (pyopso_optimizer*)numbers;
  NEEDS(pyopso_create(kDim, NULL, kUpper, &out), "lower");
  CHECK(out == NULL);
  NEEDS(pyopso_create(kDim, kLower, NULL, &out), "upper");
  NEEDS(pyopso_create(kDim, kLower, kUpper, NULL), "out");
  FAILS(pyopso_create(0, kLower, kUpper, &out), VALUE, "got 0");
  FAILS(pyopso_create(kDim, kUpper, kLower, &out), VALUE, "variable 0");
  for (int i = 0; i < 4; ++i) FAILS(pyopso_create(kAbsurd[i], kLower, kUpper, &out), VALUE, "got");
  NEEDS(pyopso_load(NULL, &out), "path");
  NEEDS(pyopso_load("absent", NULL), "out");
  FAILS(pyopso_load("absent", &out), FILE, "absent");
  CHECK(errno == ENOENT);
  NEEDS(pyopso_load_on_ranks("absent", NULL, &out), "comm");
  NEEDS(pyopso_deserialize(NULL, 8, &out), "bytes");
  NEEDS(pyopso_deserialize(numbers, 8, NULL), "out");
  FAILS(pyopso_deserialize(numbers, 0, &out), CHECKPOINT, "checkpoint");
  FAILS(pyopso_deserialize(numbers, sizeof numbers, &out), CHECKPOINT, "checkpoint");
  NEEDS(pyopso_isa(NULL), "name");
  CHECK(pyopso_available_isa(SIZE_MAX) == NULL);
  pyopso_explain(NULL);
}

static void the_one_call_writes_nothing_when_it_fails(void) {
  double x[kDim] = {9, 9, 9}, fun = 9;
  NEEDS(pyopso_minimize(NULL, NULL, kDim, kLower, kUpper, NULL, x, &fun), "objective");
  NEEDS(pyopso_minimize(bowl, NULL, kDim, NULL, kUpper, NULL, x, &fun), "lower");
  NEEDS(pyopso_minimize(bowl, NULL, kDim, kLower, kUpper, NULL, NULL, &fun), "x");
  FAILS(pyopso_minimize(bowl, NULL, SIZE_MAX, kLower, kUpper, NULL, x, &fun), VALUE, "got");
  FAILS(pyopso_minimize(bowl, NULL, kDim, kLower, kUpper, "sed=1", x, &fun), VALUE, "'seed'");
  FAILS(pyopso_minimize(bowl, NULL, kDim, kLower, kUpper, "checkpoint=absent/x", x, &fun), FILE,
        "absent/x");
  CHECK(errno == ENOENT && x[0] == 9 && fun == 9);
}

static void refused_settings_change_nothing(void) {
  pyopso_optimizer* it = made("maxfev=300");
  const size_t falling[] = {0, 3, 2};
  const double not_a_number[kDim] = {NAN, NAN, NAN};
  pyopso_comm comm = {0, 1, NULL, NULL, NULL, NULL};
  NEEDS(pyopso_set_options(it, NULL), "options");
  NEEDS(pyopso_set_int(it, NULL, 1), "name");
  NEEDS(pyopso_set_text(it, "method", NULL), "method");
  NEEDS(pyopso_set_ints(it, "seed", NULL, 1), "seed");
  NEEDS(pyopso_set_reals(it, "x0", NULL, kDim), "x0");
  NEEDS(pyopso_set_lists(it, "groups", NULL, kStarts, 1), "groups");
  NEEDS(pyopso_set_lists(it, "groups", kIntegers, NULL, 1), "starts");
  NEEDS(pyopso_add_constraint(it, 1, NULL, kUpper, bowls, NULL), "lower");
  NEEDS(pyopso_add_constraint(it, 1, kLower, NULL, bowls, NULL), "upper");
  NEEDS(pyopso_add_constraint(it, 1, kLower, kUpper, NULL, NULL), "function");
  NEEDS(pyopso_add_linear_constraint(it, 1, kLower, kUpper, NULL), "matrix");
  NEEDS(pyopso_add_observer(it, NULL, NULL, 0), "observer");
  NEEDS(pyopso_set_recorder(it, NULL, NULL), "recorder");
  NEEDS(pyopso_set_poll(it, NULL, NULL), "poll");
  NEEDS(pyopso_set_comm(it, NULL), "comm");
  NEEDS(pyopso_set_comm(it, &comm), "comm->allgather");
  comm.rank = 1;
  FAILS(pyopso_set_comm(it, &comm), VALUE, "rank 1 of 1");

  for (int i = 0; i < 4; ++i) {
    const size_t far[] = {0, kAbsurd[i]};
    FAILS(pyopso_set_ints(it, "integrality", kIntegers, kAbsurd[i]), VALUE, "at most");
    FAILS(pyopso_set_reals(it, "x0", numbers, kAbsurd[i]), VALUE, "at most");
    FAILS(pyopso_set_lists(it, "groups", kIntegers, kStarts, kAbsurd[i]), VALUE, "at most");
    FAILS(pyopso_set_lists(it, "groups", kIntegers, far, 1), VALUE, "at most");
    FAILS(pyopso_add_constraint(it, kAbsurd[i], kLower, kUpper, bowls, NULL), VALUE, "from 1");
    FAILS(pyopso_add_linear_constraint(it, kAbsurd[i], kLower, kUpper, numbers), VALUE, "from 1");
  }
  FAILS(pyopso_set_reals(it, "x0", NULL, 0), VALUE, "x0");
  FAILS(pyopso_set_lists(it, "groups", NULL, kStarts, 0), VALUE, "at least one list");
  FAILS(pyopso_set_lists(it, "groups", kIntegers, falling, 2), VALUE, "rise");
  FAILS(pyopso_add_constraint(it, 0, kLower, kUpper, bowls, NULL), VALUE, "got 0");
  FAILS(pyopso_add_constraint(it, 1, kUpper, kLower, bowls, NULL), VALUE, "no number");
  FAILS(pyopso_add_linear_constraint(it, 1, kLower, kUpper, not_a_number), VALUE, "nan");
  FAILS(pyopso_set_int(it, "particles", INT64_MIN), VALUE, "particles");
  FAILS(pyopso_set_real(it, "maxfev", 1e300), VALUE, "maxfev");
  FAILS(pyopso_set_real(it, "maxfev", NAN), VALUE, "maxfev");
  FAILS(pyopso_set_text(it, "maxfev", "many"), TYPE, "'many'");

  FAILS(pyopso_set_options(it, "seed=8 particles"), VALUE, "name=value; got 'particles'");
  FAILS(pyopso_set_options(it, "seed=8 =3"), VALUE, "name=value");
  FAILS(pyopso_set_options(it, "seed=8 seed=9"), VALUE, "seed is given twice");
  FAILS(pyopso_set_options(it, "seed=8 method="), VALUE, "method must be");
  FAILS(pyopso_set_options(it, "seed=8 method=3"), VALUE, "got '3'");
  FAILS(pyopso_set_options(it, "seed=8 maxfev=1.5"), VALUE, "1.5");
  FAILS(pyopso_set_options(it, "seed=8 maxfev=12abc"), TYPE, "'12abc'");
  FAILS(pyopso_set_options(it, "seed=8 inertia=0.9,"), TYPE, "'0.9,'");
  FAILS(pyopso_set_options(it, "seed=9223372036854775808"), VALUE, "seed");
  CHECK(same(finished(it), finished(made("maxfev=300"))));
}

static void refused_calls_leave_a_run_as_it_was(void) {
  pyopso_optimizer* it = made("particles=9 topology=ring maxfev=300");
  pyopso_function* other = NULL;
  OK(pyopso_function_create("sphere", kDim + 1, &other));
  NEEDS(pyopso_run(it, NULL, NULL), "objective");
  NEEDS(pyopso_run_checked(it, NULL, NULL, 0), "objective");
  NEEDS(pyopso_run_batch(it, NULL, NULL), "objective");
  NEEDS(pyopso_run_function(it, NULL), "function");
  FAILS(pyopso_run_function(it, other), VALUE, "4 variables");
  NEEDS(pyopso_ask(it, NULL, &count), "points");
  NEEDS(pyopso_ask(it, &points, NULL), "count");
  NEEDS(pyopso_ask_count(it, NULL), "count");
  NEEDS(pyopso_ask_into(it, NULL, 9), "points");
  FAILS(pyopso_ask_into(it, numbers, 8), VALUE, "9 points, but room for 8");
  OK(pyopso_ask(it, &points, &count));
  NEEDS(pyopso_tell(it, NULL, NULL, 9), "values");
  FAILS(pyopso_tell(it, numbers, NULL, 8), VALUE, "got 8");
  FAILS(pyopso_tell(it, numbers, NULL, SIZE_MAX), VALUE, "9 points");
  NEEDS(pyopso_get_result(it, NULL), "result");
  NEEDS(pyopso_get_array(it, NULL, &points, &count), "name");
  NEEDS(pyopso_get_array(it, "positions", NULL, &count), "numbers");
  NEEDS(pyopso_get_array(it, "positions", &points, NULL), "rows");
  FAILS(pyopso_get_array(it, "places", &points, &count), VALUE, "'places'");
  NEEDS(pyopso_get_bounds(it, NULL, &points, &points), "dim");
  NEEDS(pyopso_get_bounds(it, &count, NULL, &points), "lower");
  NEEDS(pyopso_get_bounds(it, &count, &points, NULL), "upper");
  NEEDS(pyopso_get_options(it, NULL), "json");
  NEEDS(pyopso_save(it, NULL), "path");
  FAILS(pyopso_save(it, "absent/x"), FILE, "absent/x");
  NEEDS(pyopso_serialize(it, NULL, &count), "bytes");
  NEEDS(pyopso_serialize(it, &bytes, NULL), "size");
  CHECK(same(finished(it), finished(made("particles=9 topology=ring maxfev=300"))));
  pyopso_function_destroy(other);
}

static void a_swarm_too_large_for_memory_is_refused(void) {
  enum { kMany = 100000 };
  static double lower[kMany], upper[kMany];
  const char* methods[] = {"method=pso", "method=adaptive", "method=cooperative"};
  for (int j = 0; j < kMany; ++j) upper[j] = 1;
  for (int i = 0; i < 3; ++i) {
    pyopso_optimizer* it = NULL;
    OK(pyopso_create(kMany, lower, upper, &it));
    OK(pyopso_set_options(it, methods[i]));
    OK(pyopso_set_options(it, i == 2 ? "particles=1e9 groups=2" : "particles=1e9"));
    FAILS(pyopso_start(it), MEMORY, "memory");
    OK(pyopso_destroy(it));
  }
}

static void functions_refuse_null_and_bad_sizes(void) {
  pyopso_function* it = NULL;
  NEEDS(pyopso_function_create(NULL, 2, &it), "name");
  NEEDS(pyopso_function_create("sphere", 2, NULL), "out");
  FAILS(pyopso_function_create("spere", 2, &it), VALUE, "'sphere'");
  FAILS(pyopso_function_create("sphere", 0, &it), VALUE, "got 0");
  NEEDS(pyopso_function_create_shekel(kDim, 1, NULL, kUpper, &it), "centres");
  NEEDS(pyopso_function_create_shekel(kDim, 1, kUpper, NULL, &it), "widths");
  NEEDS(pyopso_function_create_shekel(kDim, 1, kUpper, kUpper, NULL), "out");
  FAILS(pyopso_function_create_shekel(kDim, 0, kUpper, kUpper, &it), VALUE, "");
  FAILS(pyopso_function_create_shekel(0, 1, kUpper, kUpper, &it), VALUE, "");
  for (int i = 0; i < 4; ++i) {
    FAILS(pyopso_function_create("sphere", kAbsurd[i], &it), VALUE, "got");
    FAILS(pyopso_function_create_shekel(kAbsurd[i], 1, kUpper, kUpper, &it), VALUE, "got");
    FAILS(pyopso_function_create_shekel(kDim, kAbsurd[i], kUpper, kUpper, &it), VALUE, "got");
    FAILS(pyopso_function_create_shekel(0, kAbsurd[i], kUpper, kUpper, &it), VALUE, "got");
  }
  NEEDS(pyopso_function_shift(NULL, kUpper), "function");
  NEEDS(pyopso_function_describe(NULL, NULL, NULL, NULL, NULL), "function");
  NEEDS(pyopso_function_evaluate(NULL, kUpper, 1, numbers), "function");
  CHECK(pyopso_function_name(SIZE_MAX, NULL, NULL) == NULL);
  pyopso_function_destroy(NULL);

  OK(pyopso_function_create("sphere", kDim, &it));
  NEEDS(pyopso_function_shift(it, NULL), "offset");
  NEEDS(pyopso_function_evaluate(it, NULL, 1, numbers), "points");
  NEEDS(pyopso_function_evaluate(it, kUpper, 1, NULL), "values");
  FAILS(pyopso_function_evaluate(it, kUpper, SIZE_MAX / kDim + 1, numbers), VALUE, "at most");
  OK(pyopso_function_evaluate(it, NULL, 0, NULL));
  OK(pyopso_function_describe(it, NULL, NULL, NULL, NULL));
  pyopso_function_destroy(it);
}

int main(void) {
  every_call_refuses_a_null_optimizer();
  making_refuses_null_and_bad_sizes();
  the_one_call_writes_nothing_when_it_fails();
  refused_settings_change_nothing();
  refused_calls_leave_a_run_as_it_was();
  a_swarm_too_large_for_memory_is_refused();
  functions_refuse_null_and_bad_sizes();
  return 0;
}
