/* The size of a change of the state, in tolerances. */

/* dc/dw, for the logit w of c. */
static double logit_slope(double w) {
    const double odds = exp(-fabs(w));
    return odds / ((1 + odds) * (1 + odds));
}

static void weigh(Newton *n, const double *x) {
    for (const Block *b = n->block; b < n->block + n->blocks; b++)
        for (int k = 0; k < b->width; k++) {
            const double factor = b->factor[k] / n->tolerance;
            double largest = 0;
            if (b->largest)
                for (int i = b->start + k; i < b->stop; i += b->width) largest = larger(largest, fabs(x[i]));
            for (int i = b->start + k; i < b->stop; i += b->width) {
                n->weights[i] = b->logit[k] ? factor * logit_slope(x[i]) : factor;
                if (b->floor[k]) n->weights[i] /= larger(fabs(x[i]), largest) + b->floor[k];
            }
        }
}

/* This rank's share of each equation's mean square. */
static void mean_squares(const Newton *n, const double *errors, double *squares) {
    for (const Block *b = n->block; b < n->block + n->blocks; b++)
        *squares++ = dot(errors + b->start, errors + b->start, b->stop - b->start) / b->count;
}

/* The same for the weighted difference of two states. `b` may be `n->work`. */
static void distance_squares(Newton *n, const double *a, const double *b, double *squares) {
    for (int i = 0; i < n->size; i++) n->work[i] = (a[i] - b[i]) * n->weights[i];
    mean_squares(n, n->work, squares);
}

/* The largest root mean square. One mean over all equations would let a fine mesh drown the global unknowns. */
static double norm(const Newton *n, const double *squares) {
    double worst = 0;
    for (int k = 0; k < n->blocks; k++) worst = isnan(squares[k]) ? squares[k] : larger(worst, squares[k]);
    return sqrt(worst);
}
