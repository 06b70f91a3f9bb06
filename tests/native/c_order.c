/* Calls out of order give an error with a message, and the run goes on as if they were not made. */
#include "check.h"

static const double* points;
static const pyopso_result* result;
static size_t count;
static double values[256];

static pyopso_optimizer* short_run(int method) {
  pyopso_optimizer* optimizer = made(search(method));
  OK(pyopso_set_int(optimizer, "maxfev", 400));
  return optimizer;
}

static void asking_and_telling_take_turns(int method) {
  pyopso_optimizer* it = short_run(method);
  while (!pyopso_done(it)) {
    FAILS(pyopso_tell(it, values, NULL, count), STATE, "must follow ask");
    OK(pyopso_ask(it, &points, &count));
    const double first = points[0];
    OK(pyopso_ask(it, &points, &count));
    CHECK(points[0] == first);
    FAILS(pyopso_set_int(it, "seed", 1), STATE, "has started");
    FAILS(pyopso_add_constraint(it, 1, kLower, kUpper, bowls, NULL), STATE, "has started");
    OK(step(it));
  }
  FAILS(pyopso_ask(it, &points, &count), STATE, "finished");
  FAILS(pyopso_tell(it, values, NULL, count), STATE, "must follow ask");
  CHECK(same(finished(it), finished(short_run(method))));
}

static void try_to_change(pyopso_optimizer* it) {
  FAILS(pyopso_run(it, bowl, NULL), STATE, "callback");
  FAILS(pyopso_ask(it, &points, &count), STATE, "callback");
  FAILS(pyopso_tell(it, values, NULL, 1), STATE, "callback");
  FAILS(pyopso_abandon(it, NULL, 0, NULL, NULL, 0), STATE, "callback");
  FAILS(pyopso_set_options(it, "seed=1"), STATE, "has started");
  FAILS(pyopso_destroy(it), STATE, "callback");
}

static double meddling_objective(const double* x, size_t dim, void* it) {
  try_to_change(it);
  FAILS(pyopso_get_result(it, &result), STATE, "callback");
  return bowl(x, dim, NULL);
}

static int meddling_observer(pyopso_optimizer* it, void* calls) {
  try_to_change(it);
  OK(pyopso_get_result(it, &result));
  ++*(int*)calls;
  return 0;
}

static void callbacks_cannot_change_their_own_optimizer(int method) {
  pyopso_optimizer* it = short_run(method);
  int calls = 0;
  OK(pyopso_add_observer(it, meddling_observer, &calls, 1));
  OK(pyopso_run(it, meddling_objective, it));
  CHECK(calls > 0 && same(answer_of(it), finished(short_run(method))));
}

static void a_refused_start_can_be_put_right(void) {
  pyopso_optimizer* it = made("method=adaptive topology=ring maxfev=300");
  FAILS(pyopso_start(it), VALUE, "topology");
  FAILS(pyopso_get_result(it, &result), VALUE, "topology");
  OK(pyopso_set_text(it, "method", "pso"));
  CHECK(same(finished(it), finished(made("topology=ring maxfev=300"))));
}

static void a_result_before_any_evaluation_claims_nothing(int method) {
  pyopso_optimizer* it = short_run(method);
  OK(pyopso_get_result(it, &result));
  CHECK(!result->success && result->nfev == 0 && isnan(result->x[0]) && isnan(result->fun));
  OK(pyopso_destroy(it));
}

/* Any sequence of calls on a started optimizer leads to the same answer. */
static void calls_in_any_order_change_nothing(int method, uint32_t seed) {
  static const char* const arrays[] = {"positions", "velocities", "best_positions", "best_values"};
  pyopso_optimizer* it = short_run(method);
  for (int call = 0; call < 120 && !pyopso_done(it); ++call) {
    seed = seed * 1664525U + 1013904223U;
    switch (seed >> 29) {
      case 0:
        OK(pyopso_ask_count(it, &count));
        break;
      case 1:
        OK(pyopso_ask_into(it, values, 256 / kDim));
        break;
      case 2:
        OK(pyopso_get_result(it, &result));
        break;
      case 3:
        OK(pyopso_get_array(it, arrays[(seed >> 20) % 4], &points, &count));
        break;
      case 4:
        OK(pyopso_abandon(it, NULL, (int)(seed >> 20) % 2, NULL, NULL, 0));
        break;
      case 5: {
        pyopso_optimizer* copy = reloaded(it);
        OK(pyopso_destroy(it));
        it = copy;
        OK(pyopso_start(it));
        break;
      }
      default:
        OK(step(it));
    }
  }
  CHECK(same(finished(it), finished(short_run(method))));
}

int main(void) {
  for (int method = 0; method < kSearches; ++method) {
    asking_and_telling_take_turns(method);
    callbacks_cannot_change_their_own_optimizer(method);
    a_result_before_any_evaluation_claims_nothing(method);
    for (uint32_t seed = 0; seed < 8; ++seed) calls_in_any_order_change_nothing(method, seed);
  }
  a_refused_start_can_be_put_right();
  return 0;
}
