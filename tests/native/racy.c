/* An objective with a data race, to show that ThreadSanitizer sees into the team's threads. */
#include "check.h"

static double counting_bowl(const double* x, size_t dim, void* calls) {
  ++*(int*)calls;
  return bowl(x, dim, NULL);
}

int main(void) {
  int calls = 0;
  pyopso_optimizer* it = made("method=pso threads=2 schedule=static maxfev=500");
  OK(pyopso_run(it, counting_bowl, &calls));
  return pyopso_destroy(it);
}
