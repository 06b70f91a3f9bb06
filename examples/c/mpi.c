/* One swarm across MPI ranks. It prints the same numbers on any number of them.
 *
 *     mpicc mpi.c $(pyopso config --cflags --libs) -o mpi
 *     mpiexec -n 4 ./mpi [topology]
 */
#include <pyopso_mpi.h>
#include <stdio.h>

enum { DIM = 6 };

static double sphere(const double* x, size_t dim, void* user) {
  double sum = 0.0;
  (void)user;
  for (size_t j = 0; j < dim; ++j) {
    const volatile double square = x[j] * x[j]; /* Never fused with the sum, on any CPU. */
    sum += square;
  }
  return sum;
}

static pyopso_error solve(pyopso_optimizer* optimizer, const pyopso_comm* comm,
                          const char* topology) {
  const pyopso_result* result = NULL;
  pyopso_error error = pyopso_set_comm(optimizer, comm);
  if (!error) error = pyopso_set_text(optimizer, "topology", topology);
  if (!error) error = pyopso_set_int(optimizer, "maxiter", 100);
  if (!error) error = pyopso_set_int(optimizer, "seed", 1);
  if (error) { /* The other ranks may have got further, and would wait for this one. */
    pyopso_abandon(optimizer, pyopso_last_error(), 0, NULL, NULL, 0);
    return error;
  }
  error = pyopso_run(optimizer, sphere, NULL);
  if (!error) error = pyopso_get_result(optimizer, &result);
  if (error || comm->rank != 0) return error;

  printf("ranks %d\nnfev %lld\nfun %.17g\nx", comm->size, (long long)result->nfev, result->fun);
  for (size_t j = 0; j < DIM; ++j) printf(" %.17g", result->x[j]);
  printf("\n");
  return PYOPSO_OK;
}

int main(int argc, char** argv) {
  const double lower[DIM] = {-5, -5, -5, -5, -5, -5};
  const double upper[DIM] = {5, 5, 5, 5, 5, 5};
  pyopso_optimizer* optimizer = NULL;
  pyopso_comm comm;
  pyopso_error error = PYOPSO_OK;
  int threading = 0;

  MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &threading);
  if (pyopso_mpi_create(MPI_COMM_WORLD, &comm) != MPI_SUCCESS ||
      pyopso_create(DIM, lower, upper, &optimizer) != PYOPSO_OK) {
    MPI_Abort(MPI_COMM_WORLD, 1);
    return 1;
  }
  error = solve(optimizer, &comm, argc > 1 ? argv[1] : "ring");
  if (error) (void)fprintf(stderr, "rank %d: %s\n", comm.rank, pyopso_last_error());
  pyopso_destroy(optimizer);
  pyopso_mpi_destroy(&comm);
  MPI_Finalize();
  return error ? 1 : 0;
}
