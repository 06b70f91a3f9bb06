/* cc one_call.c $(pyopso config --cflags) $(pyopso config --libs) */
#include <pyopso.h>
#include <stdio.h>

static double rosenbrock(const double* x, size_t dim, void* user) {
  const double a = x[1] - x[0] * x[0], b = 1 - x[0];
  (void)dim, (void)user;
  return 100 * (a * a) + b * b;
}

int main(void) {
  const double lower[] = {-5, -5}, upper[] = {5, 5};
  double x[2], fun;
  if (pyopso_minimize(rosenbrock, NULL, 2, lower, upper, "seed=1", x, &fun) != PYOPSO_OK) {
    fprintf(stderr, "%s\n", pyopso_last_error());
    return 1;
  }
  printf("%.17g at %.17g %.17g\n", fun, x[0], x[1]);
  return 0;
}
