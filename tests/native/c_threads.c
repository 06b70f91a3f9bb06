/* Separate handles work from separate threads, each with a team of its own. */
#include <pthread.h>

#include "check.h"

enum { kCallers = 3 };

typedef struct {
  int team;
  const pyopso_function* function; /* Shared by all callers. */
  Answer called[kSearches], fused[kSearches];
} Caller;

static pyopso_optimizer* with_team(int method, int team) {
  pyopso_optimizer* optimizer = made(search(method));
  OK(pyopso_set_options(optimizer, "particles=60 maxfev=900"));
  OK(pyopso_set_int(optimizer, "threads", team));
  OK(pyopso_set_text(optimizer, "schedule", team == 3 ? "dynamic" : "static"));
  return optimizer;
}

static void* run_every_method(void* argument) {
  Caller* caller = argument;
  char name[32];
  snprintf(name, sizeof name, "misspelt_%d", caller->team);
  for (int method = 0; method < kSearches; ++method) {
    pyopso_optimizer* it = with_team(method, caller->team);
    CHECK(pyopso_set_int(it, name, 1) != PYOPSO_OK);
    caller->called[method] = finished(it);
    it = with_team(method, caller->team);
    OK(pyopso_run_function(it, caller->function));
    caller->fused[method] = answer_of(it);
    /* The other threads have had errors of their own since. */
    CHECK(strstr(pyopso_last_error(), name) != NULL);
  }
  return NULL;
}

static int fail_past_three(const double* x, size_t dim, double* value, void* user) {
  if (x[0] <= 3) return bowls(x, 1, dim, value, user);
  pyopso_explain("past three");
  return 1;
}

static void a_failure_on_any_thread_of_a_team_reaches_the_caller(void) {
  for (int method = 0; method < kSearches; ++method) {
    pyopso_optimizer* it = with_team(method, 3);
    FAILS(pyopso_run_checked(it, fail_past_three, NULL, 1), CALLBACK, "past three");
    CHECK(same(finished(it), finished(with_team(method, 1))));
  }
}

int main(void) {
  static Caller callers[kCallers];
  pthread_t threads[kCallers];
  pyopso_function* function = NULL;
  OK(pyopso_function_create("rastrigin", kDim, &function));
  for (int i = 0; i < kCallers; ++i) {
    callers[i].team = i + 1;
    callers[i].function = function;
    CHECK(pthread_create(&threads[i], NULL, run_every_method, &callers[i]) == 0);
  }
  for (int i = 0; i < kCallers; ++i) CHECK(pthread_join(threads[i], NULL) == 0);
  CHECK(pyopso_last_error()[0] == '\0');
  for (int i = 1; i < kCallers; ++i) {
    for (int method = 0; method < kSearches; ++method) {
      CHECK(same(callers[i].called[method], callers[0].called[method]));
      CHECK(same(callers[i].fused[method], callers[0].fused[method]));
    }
  }
  pyopso_function_destroy(function);
  a_failure_on_any_thread_of_a_team_reaches_the_caller();
  return 0;
}
