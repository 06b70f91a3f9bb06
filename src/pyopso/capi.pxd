# The declarations of pyopso.h, which documents them. Build with pyopso.get_include(), and link
# libpyopso from pyopso.get_library_dir().
from libc.stdint cimport int32_t, int64_t


cdef extern from "pyopso.h" nogil:
    enum:
        PYOPSO_VERSION_MAJOR
        PYOPSO_VERSION_MINOR
        PYOPSO_VERSION_PATCH

    # Errors
    ctypedef enum pyopso_error:
        PYOPSO_OK
        PYOPSO_ERROR_VALUE
        PYOPSO_ERROR_TYPE
        PYOPSO_ERROR_STATE
        PYOPSO_ERROR_MEMORY
        PYOPSO_ERROR_CALLBACK
        PYOPSO_ERROR_INTERRUPTED
        PYOPSO_ERROR_PEER
        PYOPSO_ERROR_FILE
        PYOPSO_ERROR_CHECKPOINT
        PYOPSO_ERROR_DEVICE
        PYOPSO_ERROR_INTERNAL

    const char* pyopso_last_error()
    ctypedef struct pyopso_error_details:
        pyopso_error code
        const char* option
        int64_t variable
        const char* note
    const pyopso_error_details* pyopso_last_error_details()
    void pyopso_explain(const char* reason)

    # This build and this machine
    const char* pyopso_version()
    pyopso_error pyopso_isa(const char** name)
    const char* pyopso_available_isa(size_t index)
    const char* pyopso_option_name(size_t index, const char** form, const char** role)
    int pyopso_has_openmp()
    int pyopso_has_cuda()
    int pyopso_cuda_devices()

    # Built-in functions
    ctypedef struct pyopso_function
    const char* pyopso_function_name(size_t index, size_t* min_dim, size_t* max_dim)
    pyopso_error pyopso_function_create(const char* name, size_t dim, pyopso_function** out)
    pyopso_error pyopso_function_create_shekel(
        size_t dim, size_t wells, const double* centres, const double* widths, pyopso_function** out
    )
    pyopso_error pyopso_function_create_tape(
        const int32_t* words, size_t word_count, const double* constants, size_t constant_count,
        pyopso_function** out
    )
    pyopso_error pyopso_function_set_machine_code(pyopso_function* function, void (*code)())
    pyopso_error pyopso_function_shape(const pyopso_function* function, size_t* dim, size_t* outputs)
    void pyopso_function_destroy(pyopso_function* function)
    pyopso_error pyopso_function_shift(pyopso_function* function, const double* offset)
    pyopso_error pyopso_function_describe(
        const pyopso_function* function, double* lower, double* upper, double* argmin,
        double* minimum
    )
    pyopso_error pyopso_function_evaluate(
        const pyopso_function* function, const double* points, size_t count, double* values
    )

    # Callbacks
    ctypedef double (*pyopso_objective)(const double* x, size_t dim, void* user) noexcept nogil
    ctypedef int (*pyopso_checked_objective)(
        const double* x, size_t dim, double* value, void* user
    ) noexcept nogil
    ctypedef int (*pyopso_batch_function)(
        const double* points, size_t count, size_t dim, double* out, void* user
    ) noexcept nogil
    ctypedef struct pyopso_optimizer
    ctypedef int (*pyopso_observer)(pyopso_optimizer* optimizer, void* user) noexcept nogil
    ctypedef int (*pyopso_recorder)(
        const double* evaluations, size_t count, size_t width, void* user
    ) noexcept nogil
    ctypedef int (*pyopso_poll)(void* user) noexcept nogil

    # Ranks
    ctypedef struct pyopso_message:
        int rank
        void* data
        size_t bytes

    ctypedef struct pyopso_comm:
        int rank, size
        void* user
        int (*allgather)(void* buffer, const size_t* bytes, void* user) noexcept nogil
        int (*broadcast)(void* buffer, size_t bytes, int root, void* user) noexcept nogil
        int (*exchange)(
            const pyopso_message* sends, size_t send_count, const pyopso_message* receives,
            size_t receive_count, void* user
        ) noexcept nogil

    # One call
    pyopso_error pyopso_minimize(
        pyopso_objective objective, void* user, size_t dim, const double* lower,
        const double* upper, const char* options, double* x, double* fun
    )

    # Setting up
    pyopso_error pyopso_create(
        size_t dim, const double* lower, const double* upper, pyopso_optimizer** out
    )
    pyopso_error pyopso_destroy(pyopso_optimizer* optimizer)
    pyopso_error pyopso_set_options(pyopso_optimizer* optimizer, const char* options)
    pyopso_error pyopso_set_int(pyopso_optimizer* optimizer, const char* name, int64_t value)
    pyopso_error pyopso_set_real(pyopso_optimizer* optimizer, const char* name, double value)
    pyopso_error pyopso_set_text(pyopso_optimizer* optimizer, const char* name, const char* value)
    pyopso_error pyopso_set_ints(
        pyopso_optimizer* optimizer, const char* name, const int64_t* values, size_t count
    )
    pyopso_error pyopso_set_reals(
        pyopso_optimizer* optimizer, const char* name, const double* values, size_t count
    )
    pyopso_error pyopso_set_lists(
        pyopso_optimizer* optimizer, const char* name, const int64_t* members, const size_t* starts,
        size_t lists
    )
    pyopso_error pyopso_name_variable(
        pyopso_optimizer* optimizer, size_t index, const char* name, const char* kind
    )
    pyopso_error pyopso_add_constraint(
        pyopso_optimizer* optimizer, size_t count, const double* lower, const double* upper,
        pyopso_batch_function function, void* user
    )
    pyopso_error pyopso_add_linear_constraint(
        pyopso_optimizer* optimizer, size_t count, const double* lower, const double* upper,
        const double* matrix
    )
    pyopso_error pyopso_add_sparse_constraint(
        pyopso_optimizer* optimizer, size_t count, const double* lower, const double* upper,
        const int64_t* starts, const int64_t* columns, const double* values
    )
    pyopso_error pyopso_keep_feasible(pyopso_optimizer* optimizer, const unsigned char* flags)
    pyopso_error pyopso_defer_constraint(pyopso_optimizer* optimizer)
    pyopso_error pyopso_add_observer(
        pyopso_optimizer* optimizer, pyopso_observer observer, void* user, int from_start
    )
    pyopso_error pyopso_set_recorder(
        pyopso_optimizer* optimizer, pyopso_recorder recorder, void* user
    )
    pyopso_error pyopso_set_poll(pyopso_optimizer* optimizer, pyopso_poll poll, void* user)
    pyopso_error pyopso_set_comm(pyopso_optimizer* optimizer, const pyopso_comm* comm)
    pyopso_error pyopso_start(pyopso_optimizer* optimizer)
    pyopso_error pyopso_verify(pyopso_optimizer* optimizer)

    # Running
    pyopso_error pyopso_run(pyopso_optimizer* optimizer, pyopso_objective objective, void* user)
    pyopso_error pyopso_run_checked(
        pyopso_optimizer* optimizer, pyopso_checked_objective objective, void* user, int thread_safe
    )
    pyopso_error pyopso_run_batch(
        pyopso_optimizer* optimizer, pyopso_batch_function objective, void* user
    )
    pyopso_error pyopso_run_function(pyopso_optimizer* optimizer, const pyopso_function* function)
    int pyopso_done(pyopso_optimizer* optimizer)
    pyopso_error pyopso_ask(pyopso_optimizer* optimizer, const double** points, size_t* count)
    pyopso_error pyopso_ask_count(pyopso_optimizer* optimizer, size_t* count)
    pyopso_error pyopso_ask_into(pyopso_optimizer* optimizer, double* points, size_t capacity)
    pyopso_error pyopso_tell(
        pyopso_optimizer* optimizer, const double* values, const double* violations, size_t count
    )
    pyopso_error pyopso_abandon(
        pyopso_optimizer* optimizer, const char* reason, int interrupted, const double* values,
        const unsigned char* done, size_t count
    )

    ctypedef int (*pyopso_device_function)(
        double* points, size_t count, size_t dim, double* values, void* stream, void* user
    ) noexcept nogil
    pyopso_error pyopso_run_device(
        pyopso_optimizer* optimizer, pyopso_device_function objective, void* user
    )
    ctypedef struct pyopso_device_batch:
        double* points
        size_t count
        size_t dim
        void* stream
        int device
    pyopso_error pyopso_ask_device(pyopso_optimizer* optimizer, pyopso_device_batch** out)
    void pyopso_device_batch_destroy(pyopso_device_batch* batch)
    pyopso_error pyopso_device_fetch(
        const pyopso_device_batch* batch, void* to, const void* source, size_t bytes, void* stream
    )
    pyopso_error pyopso_device_wait(const pyopso_device_batch* batch)

    # The result so far
    ctypedef enum pyopso_status:
        PYOPSO_STATUS_RUNNING
        PYOPSO_STATUS_CONVERGED
        PYOPSO_STATUS_TARGET
        PYOPSO_STATUS_MAXITER
        PYOPSO_STATUS_MAXFEV
        PYOPSO_STATUS_MAXTIME
        PYOPSO_STATUS_PATIENCE
        PYOPSO_STATUS_CALLBACK
        PYOPSO_STATUS_INTERRUPTED
        PYOPSO_STATUS_FAILED

    ctypedef struct pyopso_history_row:
        int64_t nit, nfev
        double fun

    ctypedef struct pyopso_result:
        const double* x
        double fun
        int64_t nfev, nit, nfail
        int success
        pyopso_status status
        const char* message
        int64_t seed
        const char* method
        double constr_violation
        const pyopso_history_row* history
        size_t history_size
        int64_t run_id
        int threads
        int64_t maxiter, maxfev
        const double* outputs
        size_t output_count
        const char* details
        int64_t concurrency
        int64_t feasible_from
        int64_t settled
        const char* saved_fingerprint
        int64_t njev
        int jac_differs
        int64_t jac_variable, jac_component
        double fun_stderr

    pyopso_error pyopso_get_result(pyopso_optimizer* optimizer, const pyopso_result** result)
    pyopso_error pyopso_get_array(
        pyopso_optimizer* optimizer, const char* name, const double** numbers, size_t* rows
    )
    pyopso_error pyopso_get_bounds(
        const pyopso_optimizer* optimizer, size_t* dim, const double** lower, const double** upper
    )
    const char* pyopso_variable_name(
        const pyopso_optimizer* optimizer, size_t index, const char** kind
    )
    pyopso_error pyopso_get_options(pyopso_optimizer* optimizer, const char** json)

    # Checkpoints
    pyopso_error pyopso_save(pyopso_optimizer* optimizer, const char* path)
    pyopso_error pyopso_load(const char* path, pyopso_optimizer** out)
    pyopso_error pyopso_load_on_ranks(
        const char* path, const pyopso_comm* comm, pyopso_optimizer** out
    )
    pyopso_error pyopso_serialize(pyopso_optimizer* optimizer, const void** bytes, size_t* size)
    pyopso_error pyopso_deserialize(const void* bytes, size_t size, pyopso_optimizer** out)

    # Outputs, known points, and one evaluation at a time
    ctypedef struct pyopso_evaluations:
        size_t count
        const double* values
        const double* violations
        const double* outputs
        const unsigned char* states
        const double* seconds
        const double* started
        const int64_t* workers
        const char* (*details)(size_t index, void* user) noexcept
        void* user
        const size_t* residual_counts
        const double* const* residuals
        const double* const* jacobians

    pyopso_error pyopso_add_output(
        pyopso_optimizer* optimizer, const char* name, size_t count, const double* lower, const double* upper
    )
    pyopso_error pyopso_size_outputs(pyopso_optimizer* optimizer, const size_t* sizes, size_t count)
    pyopso_error pyopso_add_known(
        pyopso_optimizer* optimizer, const double* points, const pyopso_evaluations* evaluations
    )
    pyopso_error pyopso_set_fingerprint(pyopso_optimizer* optimizer, const char* text)
    const char* pyopso_recorded_details(const pyopso_optimizer* optimizer, size_t row)
    pyopso_error pyopso_run_outputs(
        pyopso_optimizer* optimizer, pyopso_batch_function objective, void* user
    )
    pyopso_error pyopso_tell_evaluations(
        pyopso_optimizer* optimizer, const pyopso_evaluations* evaluations
    )
    pyopso_error pyopso_keep(
        pyopso_optimizer* optimizer, size_t first, const pyopso_evaluations* evaluations
    )
    pyopso_error pyopso_suggest(
        pyopso_optimizer* optimizer, size_t most, const int64_t** ids, const double** points, size_t* count
    )
    pyopso_error pyopso_observe(
        pyopso_optimizer* optimizer, const int64_t* ids, const pyopso_evaluations* evaluations
    )
    pyopso_error pyopso_make_room(pyopso_optimizer* optimizer, size_t trials)
    pyopso_error pyopso_recall(pyopso_optimizer* optimizer)

    ctypedef int (*pyopso_differentiable)(
        const double* x, size_t dim, double* out, double* jacobian, void* user
    ) noexcept
    ctypedef enum pyopso_need:
        PYOPSO_NEED_VALUE
        PYOPSO_NEED_RESIDUALS
        PYOPSO_NEED_DERIVATIVES
    ctypedef enum pyopso_parameter_state:
        PYOPSO_PARAMETER_DETERMINED
        PYOPSO_PARAMETER_ON_BOUND
        PYOPSO_PARAMETER_UNDETERMINED
        PYOPSO_PARAMETER_FIXED
    enum: PYOPSO_MAX_OBJECTIVES
    ctypedef struct pyopso_front:
        size_t count, objectives
        const double* x
        const double* fun
        const double* violations
        const double* outputs
        size_t output_count
        const char* const* details
        const double* reference
        double hypervolume
    enum: PYOPSO_FEW_RESIDUALS
    ctypedef struct pyopso_fit:
        size_t residual_count
        const double* residuals
        const double* jacobian
        const double* standard_errors
        const unsigned char* states
        const double* unscaled_cov
        double variance

    pyopso_error pyopso_set_constraint_jacobian(
        pyopso_optimizer* optimizer, pyopso_batch_function jacobian, void* user
    )
    pyopso_error pyopso_run_gradient(
        pyopso_optimizer* optimizer, pyopso_differentiable objective, void* user, int thread_safe
    )
    pyopso_error pyopso_run_residuals(
        pyopso_optimizer* optimizer, pyopso_differentiable objective, size_t count, void* user, int thread_safe
    )
    pyopso_error pyopso_get_needs(pyopso_optimizer* optimizer, const unsigned char** needs, size_t* count)
    pyopso_error pyopso_cost(
        const char* loss, double f_scale, const double* residuals, size_t count, double* cost
    )
    pyopso_error pyopso_get_minima(
        pyopso_optimizer* optimizer, const double** points, const double** values, size_t* count
    )
    pyopso_error pyopso_get_fit(pyopso_optimizer* optimizer, const pyopso_fit** fit)
    pyopso_error pyopso_add_objectives(
        pyopso_optimizer* optimizer, const char* name, size_t count, int maximize
    )
    pyopso_error pyopso_get_front(pyopso_optimizer* optimizer, const pyopso_front** front)
    pyopso_error pyopso_predict(
        const double* points, const double* values, size_t count, size_t dim, const int* unordered,
        const double* queries, size_t query_count, double* predicted, double* held_out
    )
    pyopso_error pyopso_hypervolume(
        const double* fun, size_t count, size_t objectives, const double* reference, double* volume
    )
