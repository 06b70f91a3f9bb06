/* The least sheet metal for cans that hold 10 litres in all, and fit in a row of 60 cm.
 * The variables are a can's radius and height, in cm, and the number of cans. */
#include <math.h>
#include <pyopso.h>
#include <stdio.h>
#include <stdlib.h>

static const double kPi = 3.141592653589793;

static void check(pyopso_error error) {
  if (error == PYOPSO_OK) return;
  fprintf(stderr, "%s\n", pyopso_last_error());
  exit(1);
}

static double metal(const double* x, size_t dim, void* user) {
  (void)dim, (void)user;
  return x[2] * 2 * kPi * x[0] * (x[0] + x[1]);
}

static int volume_and_row(const double* x, size_t count, size_t dim, double* out, void* user) {
  (void)user;
  for (size_t i = 0; i < count; ++i, x += dim, out += 2) {
    out[0] = x[2] * kPi * x[0] * x[0] * x[1];
    out[1] = x[2] * 2 * x[0];
  }
  return 0;
}

static int report(pyopso_optimizer* optimizer, void* file) {
  const pyopso_result* result;
  if (pyopso_get_result(optimizer, &result) != PYOPSO_OK) return -1;
  if (result->nit % 100 == 0)
    fprintf((FILE*)file, "after %.0f: %g\n", (double)result->nfev, result->fun);
  return 0;
}

int main(void) {
  const double lower[] = {1, 1, 3}, upper[] = {20, 30, 12};
  const double least[] = {10000, -INFINITY}, most[] = {INFINITY, 60};
  const int64_t integrality[] = {0, 0, 1};
  pyopso_optimizer* optimizer;
  check(pyopso_create(3, lower, upper, &optimizer));
  check(pyopso_set_ints(optimizer, "integrality", integrality, 3));
  check(pyopso_set_options(optimizer, "maxfev=5000 seed=1"));
  check(pyopso_add_constraint(optimizer, 2, least, most, volume_and_row, NULL));
  check(pyopso_add_observer(optimizer, report, stdout, 0));
  check(pyopso_run(optimizer, metal, NULL));

  const pyopso_result* result;
  check(pyopso_get_result(optimizer, &result));
  printf("%.17g at %.17g %.17g %.17g\n", result->fun, result->x[0], result->x[1], result->x[2]);
  const int success = result->success;
  pyopso_destroy(optimizer);
  return success ? 0 : 1;
}
