/* What the solver's C asks of a system d/dt S(u) + R(u) = 0. Shared, through CFFI, with problem.py. */

/* Native code or a callback into Python. It returns 0, unless it has raised an exception. */
typedef struct {
    int (*function)(void *context, double *values);
    void *context;
} Call;

/* Vectors hold this rank's rows, equation by equation. All calls are collective. */
typedef struct {
    Call load;     /* reads a state, at which the others are then evaluated */
    Call storage;  /* writes S */
    Call residual; /* writes shift·S + R */
    Call jacobian; /* assembles the derivative of that in the PETSc matrix, and ignores `values` */
    Call branch;   /* writes `branches` numbers, which change where the state passes a kink; may be null */
    Call outputs;  /* writes the observed outputs, the same on every rank */
    Call advance;  /* after a step, moves state that is no unknown and writes the longest next step; may be null */
    int branches;
    double *shift, *time, *step; /* the forms' constants, which the solver sets before it loads a state */
} Problem;
