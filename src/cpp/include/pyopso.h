/* pyopso: parallel particle swarm optimisation. This header is the whole C interface.
 *
 * `pyopso_minimize` does the simple case in one call. For the rest, make an optimizer from the
 * bounds, set options by name, then either run it on a function or drive it by ask and tell.
 * Points are arrays of `dim` doubles, and batches lie point after point. On Windows, paths are
 * UTF-8.
 *
 * Every call that can fail returns a pyopso_error, and pyopso_last_error() then says why. Nothing
 * is printed and no exception escapes. Use a handle from one thread at a time; separate handles
 * are independent. A callback must return: it may not longjmp out or end its thread.
 *
 * A program built against this header works with every later library of the same SONAME. Later
 * versions may add functions, options, values of the enums, and members at the end of
 * pyopso_error_details, pyopso_result, pyopso_fit, pyopso_front and pyopso_device_batch. Every
 * other struct is final.
 */
#ifndef PYOPSO_H
#define PYOPSO_H

#include <stddef.h>
#include <stdint.h>

/* The version of this header. `pyopso_version` gives that of the library. */
#define PYOPSO_VERSION_MAJOR 0
#define PYOPSO_VERSION_MINOR 3
#define PYOPSO_VERSION_PATCH 0

#if defined(__GNUC__) && !defined(_WIN32)
#define PYOPSO_API __attribute__((visibility("default")))
#else
#define PYOPSO_API
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Errors ---- */

typedef enum pyopso_error {
  PYOPSO_OK = 0,
  PYOPSO_ERROR_VALUE = 1,       /* A null pointer, or a bad size, name or value. */
  PYOPSO_ERROR_TYPE = 2,        /* An option was set with the wrong kind of value. */
  PYOPSO_ERROR_STATE = 3,       /* A call came out of order. */
  PYOPSO_ERROR_MEMORY = 4,      /* Too little memory. Ends a run that has started. */
  PYOPSO_ERROR_CALLBACK = 5,    /* One of the caller's functions failed. */
  PYOPSO_ERROR_INTERRUPTED = 6, /* The run was interrupted. */
  PYOPSO_ERROR_PEER = 7,        /* Another rank's function failed, or the communicator did. */
  PYOPSO_ERROR_FILE = 8,        /* A file could not be read or written; errno is set. */
  PYOPSO_ERROR_CHECKPOINT = 9,  /* A checkpoint is damaged, foreign or in the way. */
  PYOPSO_ERROR_DEVICE = 10,     /* The device is missing or failed. */
  PYOPSO_ERROR_INTERNAL = 11    /* A fault in pyopso. */
} pyopso_error;

/* The message of this thread's last failed call. Valid until its next one. */
PYOPSO_API const char* pyopso_last_error(void);

/* What that call's failure was about. Later versions may add members at its end. */
typedef struct pyopso_error_details {
  pyopso_error code;
  const char* option; /* The option at fault, or "bounds", "constraints" or "fun"; else NULL. */
  int64_t variable;   /* The index of the variable at fault, or -1. */
  const char* note;   /* The message's last line, if saving the checkpoint failed too; else NULL. */
} pyopso_error_details;

/* Never NULL. Valid until this thread's next failed call. */
PYOPSO_API const pyopso_error_details* pyopso_last_error_details(void);

/* A callback that is about to fail may say why. That becomes the error's message, on all ranks. */
PYOPSO_API void pyopso_explain(const char* reason);

/* ---- This build and this machine ---- */

PYOPSO_API const char* pyopso_version(void);
/* The instruction set in use. Fails if PYOPSO_ISA in the environment names one that is missing. */
PYOPSO_API pyopso_error pyopso_isa(const char** name);
/* The instruction sets that this CPU can run, by index from 0; NULL past the last. */
PYOPSO_API const char* pyopso_available_isa(size_t index);
/* The options by index from 0; NULL past the last. The two outputs may be NULL. `form` says what
 * one takes: "flag", "flags", "numbers", "seed", "points", "pairs", "word", "text", "path", or
 * "lists" for one that takes those besides a word or a number. `role` is "search" if it is fixed
 * for the life of a run, "policy" if it is saved but may change, or else "placement" or "files". */
PYOPSO_API const char* pyopso_option_name(size_t index, const char** form, const char** role);
PYOPSO_API int pyopso_has_openmp(void);
PYOPSO_API int pyopso_has_cuda(void);
PYOPSO_API int pyopso_cuda_devices(void);

/* ---- Built-in functions ---- */

typedef struct pyopso_function pyopso_function;

/* The built-in functions by index from 0; NULL past the last. The two outputs may be NULL. */
PYOPSO_API const char* pyopso_function_name(size_t index, size_t* min_dim, size_t* max_dim);
PYOPSO_API pyopso_error pyopso_function_create(const char* name, size_t dim, pyopso_function** out);
/* Shekel's function, -sum 1 / (widths[i] + |x - centre i|^2), with up to 1000 wells. */
PYOPSO_API pyopso_error pyopso_function_create_shekel(size_t dim, size_t wells,
                                                      const double* centres, const double* widths,
                                                      pyopso_function** out);
/* A function that Python's pyopso.jit has compiled. The words may come from anywhere, since they
 * are checked. They begin with the version of their format, which a later library may refuse. */
PYOPSO_API pyopso_error pyopso_function_create_tape(const int32_t* words, size_t word_count,
                                                    const double* constants, size_t constant_count,
                                                    pyopso_function** out);
/* Machine code that pyopso.jit has made of that tape, and that a CPU then runs in its place. It is
 * trusted, and must outlive the function. NULL goes back to the tape. No run may be using it. */
PYOPSO_API pyopso_error pyopso_function_set_machine_code(pyopso_function* function,
                                                         void (*code)(void));
/* Its number of variables, and of the numbers that it gives for each point. Only a tape may give
 * several. Either output may be NULL. */
PYOPSO_API pyopso_error pyopso_function_shape(const pyopso_function* function, size_t* dim,
                                              size_t* outputs);
PYOPSO_API void pyopso_function_destroy(pyopso_function* function);
/* Moves the optimum, unless that puts it outside the bounds or exposes a lower value. */
PYOPSO_API pyopso_error pyopso_function_shift(pyopso_function* function, const double* offset);
/* Its usual bounds, a point where it is least, and its value there. Any output may be NULL. */
PYOPSO_API pyopso_error pyopso_function_describe(const pyopso_function* function, double* lower,
                                                 double* upper, double* argmin, double* minimum);
PYOPSO_API pyopso_error pyopso_function_evaluate(const pyopso_function* function,
                                                 const double* points, size_t count,
                                                 double* values);

/* ---- Callbacks ---- */

/* Returns the value at `x`, or NaN to rank it last. */
typedef double (*pyopso_objective)(const double* x, size_t dim, void* user);

/* These two return 0 for success. PYOPSO_ERROR_INTERRUPTED ends the run. So does any other code,
 * unless option "on_error" is "skip": the point is then ranked last, and a batch is tried again
 * point by point to find which. A batch function writes `out` point after point. */
typedef int (*pyopso_checked_objective)(const double* x, size_t dim, double* value, void* user);
typedef int (*pyopso_batch_function)(const double* points, size_t count, size_t dim, double* out,
                                     void* user);

/* Writes the value, or a fit's residuals, to `out`. Unless `jacobian` is NULL, it writes there a
 * row of `dim` derivatives for each of those numbers. It returns as the two above do. */
typedef int (*pyopso_differentiable)(const double* x, size_t dim, double* out, double* jacobian,
                                     void* user);

typedef struct pyopso_optimizer pyopso_optimizer;

/* Is called after each iteration (with islands, each sync), and may read the result so far.
 * Returns 0 to go on, a positive number to stop the run on all ranks, or a negative one to fail
 * it; -PYOPSO_ERROR_INTERRUPTED interrupts it. */
typedef int (*pyopso_observer)(pyopso_optimizer* optimizer, void* user);

/* Is given every evaluation of all ranks, as rows of `width` numbers. A row begins with its place
 * among the run's evaluations, its iteration, its value, its violation and its particle (-1 for a
 * point that is none, as in a polish). Then come its place in the order that the search used them,
 * 1 if it raised or else 0, its seconds, the Unix time at which it started, its worker (NaN, NaN
 * and -1 where not measured), and each component of the constraints. It ends with its point. Later
 * versions may put more before the components. One in a batch that "maxfev" or a failure cut short
 * comes again if the run goes on. A call with none comes before each save and after a failure: time
 * to write out any that were held back. Returns 0, or anything else to fail the run. If that
 * call returns PYOPSO_ERROR_FILE, the checkpoint is not replaced, and the journal stays. */
typedef int (*pyopso_recorder)(const double* evaluations, size_t count, size_t width, void* user);

/* Is called about 20 times a second on the thread that runs. Returns nonzero to interrupt. */
typedef int (*pyopso_poll)(void* user);

/* ---- Ranks ---- */

typedef struct pyopso_message {
  int rank;
  void* data;
  size_t bytes;
} pyopso_message;

/* How ranks reach each other; pyopso_mpi.h makes one from an MPI_Comm. The functions block, are
 * called only on the thread that drives the run, and return 0 for success. No buffer or message
 * is empty or longer than 16 MiB. */
typedef struct pyopso_comm {
  int rank, size;
  void* user;
  /* `buffer` has bytes[r] for each rank r in turn. This rank's are filled in; fetch the rest. */
  int (*allgather)(void* buffer, const size_t* bytes, void* user);
  int (*broadcast)(void* buffer, size_t bytes, int root, void* user);
  /* Completes all these sends and receives, at most one each way for any other rank. */
  int (*exchange)(const pyopso_message* sends, size_t send_count, const pyopso_message* receives,
                  size_t receive_count, void* user);
} pyopso_comm;

/* ---- One call ---- */

/* Minimises within the bounds. Writes the best point to `x` and, unless `fun` is NULL, its value,
 * which is NaN or infinite if the objective never gave a better one. On an error, writes neither.
 * `options` is NULL, or text for `pyopso_set_options`. */
PYOPSO_API pyopso_error pyopso_minimize(pyopso_objective objective, void* user, size_t dim,
                                        const double* lower, const double* upper,
                                        const char* options, double* x, double* fun);

/* ---- Setting up ---- */

/* A bound may be infinite if option "init_bounds" is set; a finite one lies within +-1e300. */
PYOPSO_API pyopso_error pyopso_create(size_t dim, const double* lower, const double* upper,
                                      pyopso_optimizer** out);
/* Accepts NULL. Fails only when called from one of the optimizer's own callbacks. */
PYOPSO_API pyopso_error pyopso_destroy(pyopso_optimizer* optimizer);

/* Sets options from words of the form name=value, such as "seed=1 topology=ring inertia=0.9,0.4
 * polish=true". A value cannot hold white space. If one word is refused, none is set. */
PYOPSO_API pyopso_error pyopso_set_options(pyopso_optimizer* optimizer, const char* options);

/* Options have the names and meanings of docs/options.md. Flags are the integers 0 and 1, and
 * integers serve for reals. Pairs and points lie one after another. List i of `pyopso_set_lists`
 * is members[starts[i]] up to members[starts[i + 1]]. All values are copied. Integer variables,
 * the device and checkpoint files are the options "integrality", "device" and "checkpoint". Two
 * more are for C alone: the flag "maximize", and "label", a text that names the problem, so that
 * a checkpoint with another label is refused. */
PYOPSO_API pyopso_error pyopso_set_int(pyopso_optimizer* optimizer, const char* name,
                                       int64_t value);
PYOPSO_API pyopso_error pyopso_set_real(pyopso_optimizer* optimizer, const char* name,
                                        double value);
PYOPSO_API pyopso_error pyopso_set_text(pyopso_optimizer* optimizer, const char* name,
                                        const char* value);
PYOPSO_API pyopso_error pyopso_set_ints(pyopso_optimizer* optimizer, const char* name,
                                        const int64_t* values, size_t count);
PYOPSO_API pyopso_error pyopso_set_reals(pyopso_optimizer* optimizer, const char* name,
                                         const double* values, size_t count);
PYOPSO_API pyopso_error pyopso_set_lists(pyopso_optimizer* optimizer, const char* name,
                                         const int64_t* members, const size_t* starts,
                                         size_t lists);

/* Gives a variable a name, which messages then use, and any text that says what `kind` it is. Name
 * all or none. A checkpoint keeps both, and is refused by a run in which they differ. */
PYOPSO_API pyopso_error pyopso_name_variable(pyopso_optimizer* optimizer, size_t index,
                                             const char* name, const char* kind);

/* Requires lower[i] <= c[i] <= upper[i] for each of `count` components, which `function` computes.
 * Equal limits make an equality, and a limit may be infinite. */
PYOPSO_API pyopso_error pyopso_add_constraint(pyopso_optimizer* optimizer, size_t count,
                                              const double* lower, const double* upper,
                                              pyopso_batch_function function, void* user);
/* Gives the constraint that was added last its Jacobian: for each point, a row of `dim` derivatives
 * for each component. A run uses it if option "jac" is set, and else differences. */
PYOPSO_API pyopso_error pyopso_set_constraint_jacobian(pyopso_optimizer* optimizer,
                                                       pyopso_batch_function jacobian, void* user);
/* A constraint on c = A x, where `matrix` holds the `count` rows of A. */
PYOPSO_API pyopso_error pyopso_add_linear_constraint(pyopso_optimizer* optimizer, size_t count,
                                                     const double* lower, const double* upper,
                                                     const double* matrix);
/* The same for a matrix in compressed rows: row i has the `columns` and `values` from starts[i] up
 * to starts[i + 1]. They may come in any order, and those of one column are summed. */
PYOPSO_API pyopso_error pyopso_add_sparse_constraint(pyopso_optimizer* optimizer, size_t count,
                                                     const double* lower, const double* upper,
                                                     const int64_t* starts, const int64_t* columns,
                                                     const double* values);
/* Keeps the objective from every point that breaks the constraint that was added last. `flags` says
 * for each component whether this applies to it, or is NULL for all. */
PYOPSO_API pyopso_error pyopso_keep_feasible(pyopso_optimizer* optimizer,
                                             const unsigned char* flags);
/* Has the components of the constraint that was added last told as outputs, so that they can be
 * computed wherever the objective is. Its function is then called only as the run starts. */
PYOPSO_API pyopso_error pyopso_defer_constraint(pyopso_optimizer* optimizer);

/* The same for `count` components that are an output of the objective's own evaluation: see
 * `pyopso_run_outputs` and `pyopso_evaluations`. `name` is for messages, and may be NULL. If
 * `count` is 0, `lower` and `upper` hold one limit each, for as many components as
 * `pyopso_size_outputs` later says. */
PYOPSO_API pyopso_error pyopso_add_output(pyopso_optimizer* optimizer, const char* name,
                                          size_t count, const double* lower, const double* upper);
/* Gives the size of every output, in the order added, at any time before their values are first
 * told. Sizes that differ from earlier ones are refused. */
PYOPSO_API pyopso_error pyopso_size_outputs(pyopso_optimizer* optimizer, const size_t* sizes,
                                            size_t count);

/* Results that the caller gives. Zero it first: a member that is NULL is not given. */
typedef struct pyopso_evaluations {
  size_t count;
  const double* values;
  const double* violations; /* As for `pyopso_tell`. */
  const double* outputs;    /* For each point, the components of all outputs in the order added. */
  /* For each: 0 if it has not finished, 1 if it returned, 2 if it raised an error. */
  const unsigned char* states;
  const double* seconds;
  const double* started; /* In Unix time. */
  const int64_t* workers;
  /* Gives the error's message for one that raised, and for another any text that is to be kept with
   * it, or NULL. It is called only for those that need it, before the call returns. */
  const char* (*details)(size_t index, void* user);
  void* user;
  /* For each point: a fit's count of residuals, those, and the Jacobian or gradient followed by a
   * row for each output's component (NaN to difference it). NULL where not needed. */
  const size_t* residual_counts;
  const double* const* residuals;
  const double* const* jacobians;
} pyopso_evaluations;

/* Points that were evaluated before this run. One may be the result, and only such a one is
 * evaluated, by `pyopso_verify`. Those outside the bounds only inform the models, and those whose
 * state is PYOPSO_PENDING are kept away from. A resumed run keeps those that it began with. */
PYOPSO_API pyopso_error pyopso_add_known(pyopso_optimizer* optimizer, const double* points,
                                         const pyopso_evaluations* evaluations);
/* Any text that describes the objective, at any time. A checkpoint keeps it, and the result of a
 * resumed run has the one that was saved, to compare with. */
PYOPSO_API pyopso_error pyopso_set_fingerprint(pyopso_optimizer* optimizer, const char* text);

/* Observers run in the order added, on the ranks that add them. With `from_start`, one is also
 * called after iteration 0, the evaluation of the first swarm, and after each step of a polish. */
PYOPSO_API pyopso_error pyopso_add_observer(pyopso_optimizer* optimizer, pyopso_observer observer,
                                            void* user, int from_start);
/* Only rank 0 may have a recorder. NULL ends the recording of a run that has started without
 * ranks, and may be given from inside the recorder. */
PYOPSO_API pyopso_error pyopso_set_recorder(pyopso_optimizer* optimizer, pyopso_recorder recorder,
                                            void* user);
/* For a recorder: the details of one of the rows that it was given, or NULL past the last. */
PYOPSO_API const char* pyopso_recorded_details(const pyopso_optimizer* optimizer, size_t row);
PYOPSO_API pyopso_error pyopso_set_poll(pyopso_optimizer* optimizer, pyopso_poll poll, void* user);
/* Spreads the run over ranks. Calls marked "collective" must then be made by all of them. If one
 * rank fails, the call fails on all. */
PYOPSO_API pyopso_error pyopso_set_comm(pyopso_optimizer* optimizer, const pyopso_comm* comm);

/* Ends the setting up: checks the options together, and resumes if asked to. Collective. Running
 * or asking does it by itself. After a failure, it takes the run up again. */
PYOPSO_API pyopso_error pyopso_start(pyopso_optimizer* optimizer);

/* Says that the caller has the objective, and will evaluate whatever it is asked. The run then
 * first tests that its checkpoint and its known points came from that objective, by asking for a
 * few of their points again. Those count nowhere, and are suggested with negative ids. If they
 * differ, the run fails with PYOPSO_ERROR_CHECKPOINT, or with PYOPSO_ERROR_VALUE for known points.
 * Option "resume" set to "unchecked" skips it. The `pyopso_run` functions call this. Collective. */
PYOPSO_API pyopso_error pyopso_verify(pyopso_optimizer* optimizer);

/* ---- Running ---- */

/* These run to the end, and are collective. After a failure the best so far can be read, and
 * running again carries on. A point's function is called from several threads only if option
 * "threads" is set or it is declared `thread_safe`; a batch function never is. */
PYOPSO_API pyopso_error pyopso_run(pyopso_optimizer* optimizer, pyopso_objective objective,
                                   void* user);
PYOPSO_API pyopso_error pyopso_run_checked(pyopso_optimizer* optimizer,
                                           pyopso_checked_objective objective, void* user,
                                           int thread_safe);
PYOPSO_API pyopso_error pyopso_run_batch(pyopso_optimizer* optimizer,
                                         pyopso_batch_function objective, void* user);
/* For each point, this objective writes the value and then the components of all outputs. */
PYOPSO_API pyopso_error pyopso_run_outputs(pyopso_optimizer* optimizer,
                                           pyopso_batch_function objective, void* user);
/* A tape with several outputs gives them as the objective of `pyopso_run_outputs` does. */
PYOPSO_API pyopso_error pyopso_run_function(pyopso_optimizer* optimizer,
                                            const pyopso_function* function);

/* Whether a stop rule has fired. Like asking, it first starts an optimizer that has not started. */
PYOPSO_API int pyopso_done(pyopso_optimizer* optimizer);
/* This rank's next points, possibly none. They stay valid until the next call that asks, tells or
 * runs. Asking again before telling gives the same points. */
PYOPSO_API pyopso_error pyopso_ask(pyopso_optimizer* optimizer, const double** points,
                                   size_t* count);
/* The same in two steps, into the caller's memory, which has room for `capacity` points. */
PYOPSO_API pyopso_error pyopso_ask_count(pyopso_optimizer* optimizer, size_t* count);
PYOPSO_API pyopso_error pyopso_ask_into(pyopso_optimizer* optimizer, double* points,
                                        size_t capacity);
/* Their values and, unless NULL, how far each breaks constraints of the caller's own: 0 or less
 * where it keeps them. Collective. */
PYOPSO_API pyopso_error pyopso_tell(pyopso_optimizer* optimizer, const double* values,
                                    const double* violations, size_t count);
/* The same with outputs, errors and times. All must have finished. */
PYOPSO_API pyopso_error pyopso_tell_evaluations(pyopso_optimizer* optimizer,
                                                const pyopso_evaluations* evaluations);
/* Hands in those that have finished among the asked points from `first` on, so that neither a kill
 * nor `pyopso_abandon` loses them. Telling then passes over them. */
PYOPSO_API pyopso_error pyopso_keep(pyopso_optimizer* optimizer, size_t first,
                                    const pyopso_evaluations* evaluations);
/* Takes the place of `pyopso_tell` when evaluating failed or was `interrupted`: the other ranks'
 * calls fail with `reason`, and the checkpoint is saved. Values whose `done` is nonzero are kept;
 * `count` may be 0. Fails only if the checkpoint could not be saved. It also takes the place of
 * `pyopso_start` on a rank whose setting up failed after `pyopso_set_comm`. */
PYOPSO_API pyopso_error pyopso_abandon(pyopso_optimizer* optimizer, const char* reason,
                                       int interrupted, const double* values,
                                       const unsigned char* done, size_t count);

/* ---- One evaluation at a time, without ranks ---- */

/* Up to `most` points that have not been handed out, with an id for each. There are fewer, or none,
 * if the search must wait for results. Both arrays are valid until the next call of this. */
PYOPSO_API pyopso_error pyopso_suggest(pyopso_optimizer* optimizer, size_t most,
                                       const int64_t** ids, const double** points, size_t* count);
/* Under "concurrency", results wait their turn, so one slow trial can keep the next suggest from
 * giving `trials` points. If it would, the default method and "pareto" use results as they arrive
 * from now on. The points then depend on that order, and the result's concurrency is 0. */
PYOPSO_API pyopso_error pyopso_make_room(pyopso_optimizer* optimizer, size_t trials);
/* Results by id, in any order, also after saving and loading. If any id is unknown or repeated,
 * none is taken. */
PYOPSO_API pyopso_error pyopso_observe(pyopso_optimizer* optimizer, const int64_t* ids,
                                       const pyopso_evaluations* evaluations);
/* Lets the points that were handed out and not observed be suggested again. */
PYOPSO_API pyopso_error pyopso_recall(pyopso_optimizer* optimizer);

/* ---- Fits and derivatives ---- */

/* These run as `pyopso_run_checked` does. The first sets option "jac". The second minimises the
 * cost of `count` residuals, and sets option "loss" to "linear" unless that is set. It asks for
 * their Jacobian only if option "jac" is set. */
PYOPSO_API pyopso_error pyopso_run_gradient(pyopso_optimizer* optimizer,
                                            pyopso_differentiable objective, void* user,
                                            int thread_safe);
PYOPSO_API pyopso_error pyopso_run_residuals(pyopso_optimizer* optimizer,
                                             pyopso_differentiable objective, size_t count,
                                             void* user, int thread_safe);

/* What a point must give besides its value. Each includes those before it. */
typedef enum pyopso_need {
  PYOPSO_NEED_VALUE = 0,
  PYOPSO_NEED_RESIDUALS = 1,
  PYOPSO_NEED_DERIVATIVES = 2
} pyopso_need;
/* Residuals that are told though not needed are kept for the result if there are at most so many.
 */
#define PYOPSO_FEW_RESIDUALS 4096

/* A pyopso_need for each point that was last asked or suggested, valid until the next are. */
PYOPSO_API pyopso_error pyopso_get_needs(pyopso_optimizer* optimizer, const unsigned char** needs,
                                         size_t* count);
/* The value to tell for these residuals, under options "loss" and "f_scale". */
PYOPSO_API pyopso_error pyopso_cost(const char* loss, double f_scale, const double* residuals,
                                    size_t count, double* cost);

typedef enum pyopso_parameter_state {
  PYOPSO_PARAMETER_DETERMINED = 0,
  PYOPSO_PARAMETER_ON_BOUND = 1,
  PYOPSO_PARAMETER_UNDETERMINED = 2, /* It can change, alone or with others, at no cost. */
  PYOPSO_PARAMETER_FIXED = 3         /* It is an integer, or has only one value. */
} pyopso_parameter_state;

/* A fit at its best point. Later versions may add members at its end. */
typedef struct pyopso_fit {
  size_t residual_count;
  const double* residuals; /* NULL if they were not kept. */
  /* These four are NULL if the run ended before it took a Jacobian there. A parameter that is not
   * determined has NaN for its covariances, and infinity for its variance if it is undetermined. */
  const double* jacobian;
  const double* standard_errors;
  const unsigned char* states; /* A pyopso_parameter_state for each variable. */
  const double* unscaled_cov;  /* The covariance if each residual has a variance of 1. */
  double variance;             /* The residuals' own, as estimated: multiply by this otherwise. */
} pyopso_fit;

/* Valid for as long as `pyopso_get_result` says, which must be called first on ranks. */
PYOPSO_API pyopso_error pyopso_get_fit(pyopso_optimizer* optimizer, const pyopso_fit** fit);

/* ---- Several objectives ---- */

#define PYOPSO_MAX_OBJECTIVES 10

/* Adds `count` objectives to the value, which is the first and follows option "maximize". They are
 * an output without limits, so `name` and a `count` of 0 mean what they do for `pyopso_add_output`,
 * and they are told as that is. Option "objectives" may hold any text that describes them. */
PYOPSO_API pyopso_error pyopso_add_objectives(pyopso_optimizer* optimizer, const char* name,
                                              size_t count, int maximize);

/* Feasible points that no evaluated point dominates, at most option "points" of them, from the best
 * in the first objective to the worst. Later versions may add members at its end. */
typedef struct pyopso_front {
  size_t count, objectives;
  /* These hold a row for each point. */
  const double* x;
  const double* fun;
  const double* violations;
  const double* outputs; /* As in pyopso_result, so they include the added objectives. */
  size_t output_count;
  const char* const* details;
  /* A point that is worse than all by a tenth of their extent, and the volume up to it. */
  const double* reference;
  double hypervolume;
} pyopso_front;

/* Collective and valid as `pyopso_get_result` is, which gives the best in the first objective. */
PYOPSO_API pyopso_error pyopso_get_front(pyopso_optimizer* optimizer, const pyopso_front** front);

/* The volume that rows of minimised objectives dominate, up to `reference`. It is exact for up to 5
 * objectives, and beyond that an estimate with an error of about 1%. */
PYOPSO_API pyopso_error pyopso_hypervolume(const double* fun, size_t count, size_t objectives,
                                           const double* reference, double* volume);

/* ---- After a run ---- */

/* Fits the default method's global model to up to 2000 points with a value each, all finite, and
 * gives its value at each of the queries. `unordered` is NULL, or has a flag for each variable
 * whose whole numbers are labels. `held_out` is NULL, or gets for each point what the others
 * predict. */
PYOPSO_API pyopso_error pyopso_predict(const double* points, const double* values, size_t count,
                                       size_t dim, const int* unordered, const double* queries,
                                       size_t query_count, double* predicted, double* held_out);

/* ---- Objectives on a GPU, with option "device" set to "cuda" ---- */

/* A batch function whose `points` and `values` are in the GPU's memory. The points are ready for
 * any stream, and it may change them. It queues its work on `stream`, a cudaStream_t, or makes that
 * stream wait for the work, and need not wait itself. It returns as a batch function does. */
typedef int (*pyopso_device_function)(double* points, size_t count, size_t dim, double* values,
                                      void* stream, void* user);
PYOPSO_API pyopso_error pyopso_run_device(pyopso_optimizer* optimizer,
                                          pyopso_device_function objective, void* user);

/* Asked points in the GPU's memory. Later versions may add members at its end. */
typedef struct pyopso_device_batch {
  double* points; /* Ready for any stream. */
  size_t count;
  size_t dim;
  void* stream; /* A cudaStream_t that lasts as long as the batch. */
  int device;   /* As cudaSetDevice numbers it. */
} pyopso_device_batch;

/* Like `pyopso_ask`, but the batch is the caller's to change and to destroy, even after the
 * optimizer. Destroy it only once no queued work uses it; any thread may. Accepts NULL. */
PYOPSO_API pyopso_error pyopso_ask_device(pyopso_optimizer* optimizer, pyopso_device_batch** out);
PYOPSO_API void pyopso_device_batch_destroy(pyopso_device_batch* batch);
/* For callers without a CUDA runtime of their own. The first copies memory of the batch's GPU to
 * the host, after the work queued on `stream`. The second waits for all work on that GPU. */
PYOPSO_API pyopso_error pyopso_device_fetch(const pyopso_device_batch* batch, void* to,
                                            const void* source, size_t bytes, void* stream);
PYOPSO_API pyopso_error pyopso_device_wait(const pyopso_device_batch* batch);

/* ---- The result so far ---- */

typedef enum pyopso_status {
  PYOPSO_STATUS_RUNNING = 0,
  PYOPSO_STATUS_CONVERGED = 1,
  PYOPSO_STATUS_TARGET = 2,
  PYOPSO_STATUS_MAXITER = 3,
  PYOPSO_STATUS_MAXFEV = 4,
  PYOPSO_STATUS_MAXTIME = 5,
  PYOPSO_STATUS_PATIENCE = 6,
  PYOPSO_STATUS_CALLBACK = 7,
  PYOPSO_STATUS_INTERRUPTED = 8,
  PYOPSO_STATUS_FAILED = 9
} pyopso_status;

typedef struct pyopso_history_row {
  int64_t nit, nfev;
  double fun;
} pyopso_history_row;

/* The optimizer owns this and what it points to. Later versions may add members at its end. */
typedef struct pyopso_result {
  const double* x; /* NaN until a point has been evaluated. */
  double fun;
  int64_t nfev, nit, nfail;
  int success;
  pyopso_status status;
  const char* message;
  int64_t seed;
  const char* method;
  double constr_violation;
  const pyopso_history_row* history;
  size_t history_size;
  int64_t run_id; /* Drawn when the run began, and kept when it resumes. */
  int threads;    /* The most that this rank may use. */
  /* The limits in force, given or by default; -1 where there is none. */
  int64_t maxiter, maxfev;
  /* At `x`: the components of all outputs, and the evaluation's details or "". */
  const double* outputs;
  size_t output_count;
  const char* details;
  int64_t concurrency;   /* 0 if the run goes by whole batches. */
  int64_t feasible_from; /* The nfev of the history's first feasible row, or -1. */
  int64_t settled;       /* No row before this place in the order of use is recorded again. */
  const char* saved_fingerprint; /* That of the checkpoint that the run resumed from, or "". */
  int64_t njev;                  /* The evaluations that gave derivatives too. */
  /* Whether those differed from differences, which were then used instead. If so, along which
   * variable (-1 if not known), and in which component of the constraints (-1 for the objective).
   */
  int jac_differs;
  int64_t jac_variable, jac_component;
  double fun_stderr; /* With option "noise", the standard error of `fun`. Otherwise NaN. */
} pyopso_result;

/* What these give is valid until the optimizer runs, asks, tells or is destroyed, or until the
 * same function is called on it again; in an observer, at most until that returns.
 *
 * `pyopso_get_result` and `pyopso_get_array` end the setting up, as `pyopso_start` does. The first
 * is collective in the middle of an ask and tell loop; not so in an observer, or after the run. */
PYOPSO_API pyopso_error pyopso_get_result(pyopso_optimizer* optimizer,
                                          const pyopso_result** result);
/* A copy of this rank's "positions", "velocities", "best_positions" or "best_values", with a row
 * for each particle. Or "groups": one row with the number of each variable's group, once
 * groups=auto has found them, and otherwise no row. */
PYOPSO_API pyopso_error pyopso_get_array(pyopso_optimizer* optimizer, const char* name,
                                         const double** numbers, size_t* rows);
/* The distinct local minima that the default method has met, best first, from the best point on:
 * `count` points and their values. With option "minima" there are at most that many. */
PYOPSO_API pyopso_error pyopso_get_minima(pyopso_optimizer* optimizer, const double** points,
                                          const double** values, size_t* count);
/* The bounds, valid as long as the optimizer. */
PYOPSO_API pyopso_error pyopso_get_bounds(const pyopso_optimizer* optimizer, size_t* dim,
                                          const double** lower, const double** upper);
/* What `pyopso_name_variable` was given, or NULL if no variable has a name or there is no such
 * index. `kind` may be NULL. Valid until the optimizer is destroyed or a variable is named. */
PYOPSO_API const char* pyopso_variable_name(const pyopso_optimizer* optimizer, size_t index,
                                            const char** kind);
/* The options that are set, as a JSON object. */
PYOPSO_API pyopso_error pyopso_get_options(pyopso_optimizer* optimizer, const char** json);

/* ---- Checkpoints ---- */

/* Replaces the file atomically. Collective; rank 0 writes. */
PYOPSO_API pyopso_error pyopso_save(pyopso_optimizer* optimizer, const char* path);
/* Gives an optimizer that is still being set up. Add the same constraints again, and any new
 * limits, placement options or communicator. */
PYOPSO_API pyopso_error pyopso_load(const char* path, pyopso_optimizer** out);
/* Loads the file that rank 0 has at its `path`, and sets the communicator. Collective. */
PYOPSO_API pyopso_error pyopso_load_on_ranks(const char* path, const pyopso_comm* comm,
                                             pyopso_optimizer** out);
/* Saving and loading in memory. Only rank 0 gets bytes, valid until the optimizer is serialized
 * again or destroyed. */
PYOPSO_API pyopso_error pyopso_serialize(pyopso_optimizer* optimizer, const void** bytes,
                                         size_t* size);
PYOPSO_API pyopso_error pyopso_deserialize(const void* bytes, size_t size, pyopso_optimizer** out);

#ifdef __cplusplus
}
#endif

#endif /* PYOPSO_H */
