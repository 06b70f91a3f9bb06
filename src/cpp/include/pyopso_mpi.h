/* Spreads a pyopso run over an MPI communicator.
 *
 * The library links no MPI. This header is compiled into your program, against your MPI:
 *
 *     mpicc fit.c $(pyopso config --cflags --libs)
 *
 *     pyopso_comm comm;
 *     pyopso_mpi_create(MPI_COMM_WORLD, &comm);
 *     pyopso_create(dim, lower, upper, &optimizer);
 *     pyopso_set_comm(optimizer, &comm);
 *     pyopso_run(optimizer, objective, NULL);
 *     pyopso_destroy(optimizer);
 *     pyopso_mpi_destroy(&comm);
 *
 * Every rank makes the same calls and gets the same result, bit for bit that of one process. A rank
 * that cannot go on between two calls tells the others with pyopso_abandon. Only the thread that
 * calls pyopso calls MPI, so MPI_THREAD_FUNNELED is enough for a run on the main thread.
 */
#ifndef PYOPSO_MPI_H
#define PYOPSO_MPI_H

#include <mpi.h>
#include <stdlib.h>

#include "pyopso.h"

/* Collective. Fills in `out` with a private duplicate of the intracommunicator `mpi`, so that the
 * run's messages never meet yours. It serves any number of optimizers, one call at a time. Returns
 * MPI_SUCCESS or an MPI error code, after which there is nothing to destroy. */
static inline int pyopso_mpi_create(MPI_Comm mpi, pyopso_comm* out);

/* Collective. Call it after the last use of its optimizers and before MPI_Finalize. Accepts NULL
 * and one that is already destroyed. */
static inline void pyopso_mpi_destroy(pyopso_comm* comm);

/* ---- The rest is private. pyopso_comm's limit on sizes makes every cast to int exact. ---- */

typedef struct pyopso_mpi_state_ {
  MPI_Comm mpi;
  int size;
  /* Made once, since a rank that ran out of memory during an exchange could not say so. */
  int* counts_and_starts;
  MPI_Request* requests;
} pyopso_mpi_state_;

static inline int pyopso_mpi_allgather_(void* buffer, const size_t* bytes, void* user) {
  const pyopso_mpi_state_* state = (const pyopso_mpi_state_*)user;
  int* counts = state->counts_and_starts;
  int* starts = counts + state->size;
  int even = 1;
  int r;
  for (r = 0; r < state->size; ++r) {
    counts[r] = (int)bytes[r];
    starts[r] = r == 0 ? 0 : starts[r - 1] + counts[r - 1];
    even = even && bytes[r] == bytes[0];
  }
  if (even)
    return MPI_Allgather(MPI_IN_PLACE, 0, MPI_BYTE, buffer, counts[0], MPI_BYTE, state->mpi);
  return MPI_Allgatherv(MPI_IN_PLACE, 0, MPI_BYTE, buffer, counts, starts, MPI_BYTE, state->mpi);
}

static inline int pyopso_mpi_broadcast_(void* buffer, size_t bytes, int root, void* user) {
  return MPI_Bcast(buffer, (int)bytes, MPI_BYTE, root, ((const pyopso_mpi_state_*)user)->mpi);
}

static inline int pyopso_mpi_exchange_(const pyopso_message* sends, size_t send_count,
                                       const pyopso_message* receives, size_t receive_count,
                                       void* user) {
  const pyopso_mpi_state_* state = (const pyopso_mpi_state_*)user;
  int code = MPI_SUCCESS;
  size_t k;
  for (k = 0; code == MPI_SUCCESS && k < receive_count; ++k) {
    code = MPI_Irecv(receives[k].data, (int)receives[k].bytes, MPI_BYTE, receives[k].rank, 0,
                     state->mpi, &state->requests[k]);
  }
  for (k = 0; code == MPI_SUCCESS && k < send_count; ++k) {
    code = MPI_Isend(sends[k].data, (int)sends[k].bytes, MPI_BYTE, sends[k].rank, 0, state->mpi,
                     &state->requests[receive_count + k]);
  }
  for (k = 0; code == MPI_SUCCESS && k < receive_count + send_count; ++k) {
    code = MPI_Wait(&state->requests[k], MPI_STATUS_IGNORE);
  }
  return code;
}

static inline void pyopso_mpi_free_(pyopso_mpi_state_* state) {
  if (state == NULL) return;
  free(state->counts_and_starts);
  free(state->requests);
  free(state);
}

static inline int pyopso_mpi_create(MPI_Comm mpi, pyopso_comm* out) {
  pyopso_mpi_state_* state;
  int inter = 0;
  int ready = 0;
  int code;
  if (out == NULL) return MPI_ERR_ARG;
  out->user = NULL;
  if (mpi == MPI_COMM_NULL) return MPI_ERR_COMM;
  code = MPI_Comm_test_inter(mpi, &inter);
  if (code != MPI_SUCCESS || inter) return inter ? MPI_ERR_COMM : code;
  MPI_Comm_rank(mpi, &out->rank);
  MPI_Comm_size(mpi, &out->size);

  state = (pyopso_mpi_state_*)calloc(1, sizeof *state);
  if (state != NULL) {
    state->size = out->size;
    state->counts_and_starts = (int*)calloc(2 * (size_t)out->size, sizeof(int));
    state->requests = (MPI_Request*)calloc(2 * (size_t)out->size, sizeof(MPI_Request));
    ready = state->counts_and_starts != NULL && state->requests != NULL;
  }
  code = MPI_Allreduce(MPI_IN_PLACE, &ready, 1, MPI_INT, MPI_MIN, mpi);
  if (code == MPI_SUCCESS) {
    code = ready && state != NULL ? MPI_Comm_dup(mpi, &state->mpi) : MPI_ERR_NO_MEM;
  }
  if (code != MPI_SUCCESS) {
    pyopso_mpi_free_(state);
    return code;
  }
  out->user = state;
  out->allgather = pyopso_mpi_allgather_;
  out->broadcast = pyopso_mpi_broadcast_;
  out->exchange = pyopso_mpi_exchange_;
  return MPI_SUCCESS;
}

static inline void pyopso_mpi_destroy(pyopso_comm* comm) {
  pyopso_mpi_state_* state = comm == NULL ? NULL : (pyopso_mpi_state_*)comm->user;
  if (state == NULL) return;
  MPI_Comm_free(&state->mpi);
  pyopso_mpi_free_(state);
  comm->user = NULL;
}

#endif /* PYOPSO_MPI_H */
