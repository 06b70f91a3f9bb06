/* Keeps the loop in the caller's hands: ask for points, evaluate them in any way, tell the values.
 */
#include <pyopso.h>
#include <stdio.h>
#include <stdlib.h>

enum { kDim = 3 };

static void check(pyopso_error error) {
  if (error == PYOPSO_OK) return;
  fprintf(stderr, "%s\n", pyopso_last_error());
  exit(1);
}

static double simulate(const double* x) {
  double sum = 0;
  for (int j = 0; j < kDim; ++j) sum += (x[j] - j) * (x[j] - j);
  return sum;
}

int main(void) {
  const double lower[kDim] = {-5, -5, -5}, upper[kDim] = {5, 5, 5};
  pyopso_optimizer* optimizer;
  check(pyopso_create(kDim, lower, upper, &optimizer));
  check(pyopso_set_options(optimizer, "topology=ring particles=20 maxiter=100 seed=1"));

  while (!pyopso_done(optimizer)) {
    const double* points;
    size_t count; /* It may differ from one batch to the next. */
    check(pyopso_ask(optimizer, &points, &count));
    double* values = (double*)malloc(count * sizeof(double));
    for (size_t i = 0; values != NULL && i < count; ++i) values[i] = simulate(points + i * kDim);
    check(pyopso_tell(optimizer, values, NULL, count));
    free(values);
  }

  const pyopso_result* result;
  check(pyopso_get_result(optimizer, &result));
  printf("%.17g at %.17g %.17g %.17g\n", result->fun, result->x[0], result->x[1], result->x[2]);
  pyopso_destroy(optimizer);
  return 0;
}
