/* Pieces from which the calls of problem.h are put together. Each function is a Call's, with its struct as context. */

/* Calls in turn. Each gets the values from its offset on. */
typedef struct {
    int count;
    const Call *calls;
    const int64_t *offsets;
} Sequence;
int call_in_turn(void *sequence, double *values);

/* Copies the values into an array. */
typedef struct {
    double *array;
    int64_t count;
} Copy;
int copy_in(void *copy, double *values);

/* Has a kernel write the values of a sequential PETSc matrix, which two of PETSc's functions lend and take back. */
typedef struct {
    Call kernel;
    void *matrix;
    int (*lend)(void *matrix, double **values);
    int (*take_back)(void *matrix, double **values);
} Filling;
int fill_matrix(void *filling, double *ignored);
