/* Several objectives. */
#include "check.h"

/* Two objectives, of which the second is maximised, and an output. The front has x[0] in [0, 1]. */
static int trade(const double* points, size_t count, size_t dim, double* out, void* user) {
  (void)user;
  for (const double* x = points; x != points + count * dim; x += dim) {
    const double rest = x[1] * x[1] + x[2] * x[2];
    *out++ = x[0] * x[0] + rest;
    *out++ = -(x[0] - 2) * (x[0] - 2) - rest;
    *out++ = x[0];
  }
  return 0;
}

static pyopso_optimizer* with_outputs(pyopso_optimizer* optimizer) {
  const double low = -INFINITY;
  const double high = 1;
  OK(pyopso_add_objectives(optimizer, "gain", 1, 1));
  OK(pyopso_add_output(optimizer, "width", 1, &low, &high));
  return optimizer;
}

static void check_a_front(const char* options) {
  const pyopso_front* front = NULL;
  pyopso_optimizer* whole = with_outputs(made(options));
  OK(pyopso_run_outputs(whole, trade, NULL));
  OK(pyopso_get_front(whole, &front));
  CHECK(front->count == 8 && front->objectives == 2 && front->output_count == 2);
  for (size_t i = 0; i < front->count; ++i) {
    double out[3];
    trade(front->x + i * kDim, 1, kDim, out, NULL);
    CHECK(out[0] == front->fun[2 * i] && out[1] == front->fun[2 * i + 1]);
    CHECK(out[2] == front->outputs[2 * i + 1] && out[2] <= 1 + 1e-8);
    CHECK(i == 0 || (out[0] > front->fun[2 * i - 2] && out[1] > front->fun[2 * i - 1]));
  }
  CHECK(front->fun[0] < 0.05 && front->fun[15] > -1.05 && front->reference[1] < front->fun[1]);

  /* The same by ask and tell, saved and loaded now and then. */
  pyopso_optimizer* stepped = with_outputs(made(options));
  for (int turn = 0; !pyopso_done(stepped); ++turn) {
    const double* points = NULL;
    double out[3], values[16], outputs[32];
    pyopso_evaluations told = {0};
    if (turn % 20 == 7) {
      pyopso_optimizer* copy = with_outputs(reloaded(stepped));
      OK(pyopso_destroy(stepped));
      stepped = copy;
    }
    OK(pyopso_ask(stepped, &points, &told.count));
    CHECK(told.count <= 16);
    for (size_t i = 0; i < told.count; ++i) {
      trade(points + i * kDim, 1, kDim, out, NULL);
      values[i] = out[0];
      memcpy(outputs + 2 * i, out + 1, 2 * sizeof(double));
    }
    told.values = values;
    told.outputs = outputs;
    OK(pyopso_tell_evaluations(stepped, &told));
  }
  const pyopso_front* again = NULL;
  OK(pyopso_get_front(stepped, &again));
  CHECK(again->count == 8 && memcmp(again->x, front->x, sizeof(double) * 8 * kDim) == 0);
  OK(pyopso_destroy(stepped));
  OK(pyopso_destroy(whole));
}

static void check_refusals(void) {
  const pyopso_front* front = NULL;
  const size_t many = 10;
  pyopso_optimizer* optimizer = made("maxfev=10");
  FAILS(pyopso_add_objectives(optimizer, NULL, 10, 0), VALUE, "10 objectives; got 11");
  FAILS(pyopso_get_front(optimizer, &front), VALUE, "one objective");
  OK(pyopso_destroy(optimizer));

  optimizer = made("target=0");
  OK(pyopso_add_objectives(optimizer, NULL, 0, 0));
  FAILS(pyopso_size_outputs(optimizer, &many, 1), VALUE, "10 objectives; got 11");
  FAILS(pyopso_start(optimizer), VALUE, "target does not apply");
  OK(pyopso_destroy(optimizer));
}

static void check_a_prediction(void) {
  const double points[] = {0, 1, 2, 3, 4, 5, 6, 7};
  const double squares[] = {0, 1, 4, 9, 16, 25, 36, 49};
  const double query = 2.5;
  double predicted = 0;
  double held_out[8];
  OK(pyopso_predict(points, squares, 8, 1, NULL, &query, 1, &predicted, held_out));
  CHECK(fabs(predicted - 6.25) < 0.1 && fabs(held_out[3] - 9) < 0.2);
  FAILS(pyopso_predict(points, squares, 1, 1, NULL, &query, 1, &predicted, NULL), VALUE, "differ");
  FAILS(pyopso_predict(points, NULL, 8, 1, NULL, &query, 1, &predicted, NULL), VALUE, "NULL");
}

int main(void) {
  const double rows[] = {0, 2, 1, 1, 2, 0, 5, 5};
  const double reference[] = {3, 3};
  double volume = 0;
  OK(pyopso_hypervolume(rows, 4, 2, reference, &volume));
  CHECK(fabs(volume - 6) < 1e-14);
  FAILS(pyopso_hypervolume(rows, 4, 1, reference, &volume), VALUE, "from 2 to 10");
  FAILS(pyopso_hypervolume(NULL, 4, 2, reference, &volume), VALUE, "NULL");
  check_a_prediction();
  check_a_front("maxfev=1005 points=8");
  check_a_front("maxfev=1005 points=8 concurrency=5");
  check_refusals();
  return 0;
}
