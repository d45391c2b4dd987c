/* Small helpers. native.py compiles this folder's files as one, so each sees the static functions of those before. */

#include <math.h>
#include <stdbool.h>
#include <string.h>
#include <time.h>

Petsc petsc;

enum { RAISED = 83 }; /* PETSC_ERR_USER. petsc4py's own code would have it look for an exception that is pending. */

/* Make a call that returns an error code, unless there has been an error. */
#define TRY(newton, call) ((newton)->error = (newton)->error ? (newton)->error : (call))

static double larger(double a, double b) { return b > a ? b : a; }
static double smaller(double a, double b) { return b < a ? b : a; }

static void copy(double *to, const double *from, size_t count) { memmove(to, from, count * sizeof(double)); }
static void clear(double *values, size_t count) { memset(values, 0, count * sizeof(double)); }

static double dot(const double *a, const double *b, int count) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int i = 0; i < count; i++) sum += a[i] * b[i];
    return sum;
}

static void ask(Newton *n, Call call, const double *values) {
    TRY(n, call.function(call.context, (double *)values) ? RAISED : 0);
}

static void total(Newton *n, double *values, int count) {
    if (n->total) TRY(n, n->total(values, count));
}

static void write_vector(Newton *n, Handle vector, const double *values) {
    double *array = NULL;
    if (TRY(n, petsc.VecGetArray(vector, &array))) return;
    copy(array, values, n->size);
    TRY(n, petsc.VecRestoreArray(vector, &array));
}

static void read_vector(Newton *n, Handle vector, double *values) {
    const double *array = NULL;
    if (TRY(n, petsc.VecGetArrayRead(vector, &array))) return;
    copy(values, array, n->size);
    TRY(n, petsc.VecRestoreArrayRead(vector, &array));
}
