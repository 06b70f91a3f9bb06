/* Whichever allocation fails, the call says so, and nothing crashes, leaks or changes the answer.
 */
#include "check.h"
#include "scarce_memory.h"

#define TRY(call)                         \
  do {                                    \
    const pyopso_error error = (call);    \
    if (error != PYOPSO_OK) return error; \
  } while (0)

enum { kAdaptive = kSearches - 1, kConstrained, kModelled };

/* Models allocate far more. */
static int64_t budget(int method) {
  return method == kModelled ? 10 : method < kAdaptive ? 150 : 301;
}

typedef struct {
  int method;
  int set_up; /* Whether `optimizer` has all its options. */
  pyopso_optimizer* optimizer;
  pyopso_function* function;
} Job;

static int look(pyopso_optimizer* optimizer, void* user) { return optimizer == user; }

static pyopso_error constrain(const Job* job) {
  const double row[kDim] = {1, 1, 1}, one = 1;
  if (job->method != kConstrained) return PYOPSO_OK;
  return pyopso_add_linear_constraint(job->optimizer, 1, &one, kUpper, row);
}

/* Sets up, asks and tells, goes through a checkpoint, runs and reads. */
static pyopso_error work(Job* job) {
  const pyopso_result* result = NULL;
  const double* numbers = NULL;
  const void* bytes = NULL;
  const char* json = NULL;
  pyopso_optimizer* copy = NULL;
  double values[256];
  size_t size = 0;
  TRY(pyopso_function_create("sphere", kDim, &job->function));
  TRY(pyopso_create(kDim, kLower, kUpper, &job->optimizer));
  TRY(pyopso_set_options(job->optimizer, "seed=7"));
  TRY(pyopso_set_int(job->optimizer, "maxfev", budget(job->method)));
  TRY(pyopso_set_options(job->optimizer, job->method < kSearches ? search(job->method) : ""));
  /* Left open, it would depend on whether the run began by asking or on the built-in function. */
  if (job->method >= kAdaptive)
    TRY(pyopso_set_int(job->optimizer, "models", job->method == kModelled));
  TRY(constrain(job));
  job->set_up = 1;
  TRY(pyopso_ask(job->optimizer, &numbers, &size));
  CHECK(size <= 256);
  TRY(pyopso_function_evaluate(job->function, numbers, size, values));
  TRY(pyopso_tell(job->optimizer, values, NULL, size));
  TRY(pyopso_serialize(job->optimizer, &bytes, &size));
  TRY(pyopso_deserialize(bytes, size, &copy));
  OK(pyopso_destroy(job->optimizer));
  job->optimizer = copy;
  job->set_up = 0;
  TRY(constrain(job));
  job->set_up = 1;
  TRY(pyopso_add_observer(copy, look, NULL, 0));
  TRY(pyopso_run_function(copy, job->function));
  TRY(pyopso_get_array(copy, "positions", &numbers, &size));
  TRY(pyopso_get_options(copy, &json));
  CHECK(strstr(json, "\"seed\": 7") != NULL);
  return pyopso_get_result(copy, &result);
}

static Answer answer_with_plenty(int method) {
  Job job = {method, 0, NULL, NULL};
  OK(work(&job));
  pyopso_function_destroy(job.function);
  return answer_of(job.optimizer);
}

/* Returns whether an allocation was refused. */
static int survives(int method, long granted, int lasting, Answer expected) {
  Job job = {method, 0, NULL, NULL};
  ration_memory(granted, lasting);
  pyopso_error error = work(&job);
  const long refused = free_memory();
  if (error != PYOPSO_OK) {
    CHECK(refused > 0 && error == PYOPSO_ERROR_MEMORY && strstr(pyopso_last_error(), "memory"));
    /* Running again either carries on exactly, or is refused. */
    if (job.set_up) error = pyopso_run_function(job.optimizer, job.function);
    if (job.set_up && error != PYOPSO_OK) {
      const pyopso_result* result = NULL;
      FAILS(error, STATE, "ran out of memory");
      OK(pyopso_get_result(job.optimizer, &result));
      CHECK(result->status == PYOPSO_STATUS_FAILED);
      CHECK(isnan(result->fun) || result->fun >= expected.fun);
    }
  }
  if (error == PYOPSO_OK) {
    CHECK(same(answer_of(job.optimizer), expected));
  } else {
    OK(pyopso_destroy(job.optimizer));
  }
  pyopso_function_destroy(job.function);
  return refused > 0;
}

/* A step that a failed allocation left half made must never replace a good checkpoint. */
static int leaves_a_sound_checkpoint(int method, long granted, Answer expected) {
  pyopso_optimizer* it = made(search(method));
  OK(pyopso_set_int(it, "maxfev", budget(method)));
  OK(pyopso_set_options(it, "checkpoint=memory.pso models=0"));
  OK(pyopso_start(it));
  ration_memory(granted, 0);
  const pyopso_error error = pyopso_run(it, bowl, NULL);
  const long refused = free_memory();
  CHECK(error == PYOPSO_OK || (refused > 0 && error == PYOPSO_ERROR_MEMORY));
  OK(pyopso_destroy(it));
  OK(pyopso_load("memory.pso", &it));
  CHECK(same(finished(it), expected) && remove("memory.pso") == 0);
  return refused > 0;
}

int main(void) {
  for (int method = 0; method <= kModelled; ++method) {
    const Answer expected = answer_with_plenty(method);
    long granted = 0;
    while (survives(method, granted, 0, expected)) {
      survives(method, granted, 1, expected);
      granted += granted < 700 ? 1 : granted / 25;
    }
    CHECK(granted > 100);
  }
  for (int method = 0; method < kSearches; ++method) {
    pyopso_optimizer* it = made(search(method));
    OK(pyopso_set_int(it, "maxfev", budget(method)));
    OK(pyopso_set_int(it, "models", 0));
    const Answer expected = finished(it);
    long granted = 0;
    while (leaves_a_sound_checkpoint(method, granted, expected)) granted += 1 + granted / 2;
    CHECK(granted > 0);
  }
  return 0;
}
