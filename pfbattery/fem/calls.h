/* Pieces from which the calls of problem.h are put together. Each function is a Call's, with its struct as context. */

/* Calls in turn. Each gets the values from its offset on. */
typedef struct {
    int count;
    const Call *calls;
    const int64_t *offsets;
} Sequence;
int call_in_turn(void *sequence, double *values);

/* Copies the values into an array, or out of it. */
typedef struct {
    double *array;
    int64_t count;
} Copy;
int copy_in(void *copy, double *values);
int copy_out(void *copy, double *values);

/* The next three are those of tasks.py. `work` has room for what the task gives. */
typedef struct {
    Call task;
    double *work;
    int64_t rows, columns;
    const int64_t *places;
} Least;
int find_least(void *least, double *values);

typedef struct {
    Call task;
    double *work;
    int64_t count;
    const double *weights;
} Weighted;
int add_up(void *weighted, double *value);

typedef struct {
    Call idle, task;
    int count;
} Unless;
int call_unless(void *unless, double *values);

/* Has a kernel write the values of a sequential PETSc matrix, which two of PETSc's functions lend and take back. */
typedef struct {
    Call kernel;
    void *matrix;
    int (*lend)(void *matrix, double **values);
    int (*take_back)(void *matrix, double **values);
} Filling;
int fill_matrix(void *filling, double *ignored);
