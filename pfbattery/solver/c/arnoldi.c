/* Arnoldi's iteration for A = J⁻¹·S′, where J is the matrix that the linear solver has. See response.py. */

static const double EXHAUSTED = 1e-14; /* of a column: what is left of a new vector is then rounding */

/* Whether the linear solver has managed it. */
static bool apply(Arnoldi *a, Newton *n, const double *vector, double *image) {
    int reason = 0;
    write_vector(n, a->first, vector);
    TRY(n, petsc.MatMult(a->storage, a->first, a->second));
    TRY(n, petsc.KSPSolve(n->ksp, a->second, a->first));
    TRY(n, petsc.KSPGetConvergedReason(n->ksp, &reason));
    read_vector(n, a->first, image);
    return reason >= 0 && !n->error;
}

/* The inner products of a vector with `count` others. */
static void products(Arnoldi *a, Newton *n, const double *vector, const double *others, int count, double *found) {
    for (int i = 0; i < n->size; i++) n->work[i] = a->metric[i] * vector[i];
    for (int k = 0; k < count; k++) found[k] = dot(others + (size_t)k * n->size, n->work, n->size);
    total(n, found, count);
}

/* Returns the length that the vector had. */
static double normalise(Arnoldi *a, Newton *n, double *vector) {
    double length;
    products(a, n, vector, vector, 1, &length);
    length = sqrt(length);
    if (length)
        for (int i = 0; i < n->size; i++) vector[i] /= length;
    return length;
}

int arnoldi_begin(Arnoldi *a, Newton *n, int powers) {
    while (powers--)
        if (!apply(a, n, a->basis, a->basis)) return false;
    normalise(a, n, a->basis);
    a->count = a->whole = 0;
    return true;
}

int arnoldi_extend(Arnoldi *a, Newton *n, int count) {
    while (a->count < count && !a->whole) {
        const int k = ++a->count;
        double *vector = a->basis + (size_t)k * n->size, *column = a->columns + (k - 1) * a->depth;
        double parts[k], largest = 0;
        if (!apply(a, n, vector - n->size, vector)) return false;
        for (int pass = 0; pass < 2; pass++) { /* Gram-Schmidt keeps the basis orthogonal only if it is repeated. */
            products(a, n, vector, a->basis, k, parts);
            combine(k, parts, a->basis, n->size, n->work);
            for (int i = 0; i < n->size; i++) vector[i] -= n->work[i];
            for (int j = 0; j < k; j++) column[j] += parts[j];
        }
        for (int j = 0; j < k; j++) largest = larger(largest, fabs(column[j]));
        const double length = normalise(a, n, vector);
        a->whole = length <= EXHAUSTED * largest;
        column[k] = a->whole ? 0 : length;
    }
    return true;
}
