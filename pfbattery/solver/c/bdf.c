/* Backward differentiation formulas on uneven steps. Ages count back from the newest step, whose own is 0. */

/* Weights that give, at `age`, the polynomial through `count` values of the given ages. */
static void lagrange(const double *ages, int count, double age, double *weights) {
    for (int i = 0; i < count; i++) {
        weights[i] = 1;
        for (int j = 0; j < count; j++)
            if (j != i) weights[i] = weights[i] * (age - ages[j]) / (ages[i] - ages[j]);
    }
}

/* The time derivative at the end of a further step is weights[0] times the new value, plus weights[1] times the newest
 * known one, and so on to weights[order]. */
void bdf_formula(const double *ages, int order, double step, double *weights) {
    double later[MAX_ORDER] = {0};
    for (int k = 0; k < order; k++) later[k] = ages[k] + step;
    lagrange(later, order, 0, weights + 1);
    weights[0] = 0;
    for (int k = 1; k <= order; k++) weights[0] -= weights[k] /= -later[k - 1];
}

/* The value at that time, by a polynomial through the newest `degree` + 1. The weights add up to exactly 1. */
void bdf_predictor(const double *ages, int degree, double step, double *weights) {
    weights[0] = 1;
    for (int k = 1; k <= degree; k++) { /* Each further point corrects the weights before it. */
        double sum = 0;
        for (int j = 0; j < k; j++) sum += weights[j] = weights[j] * (step + ages[k]) / (ages[k] - ages[j]);
        weights[k] = 1 - sum;
    }
}

/* The weighted sum of `count` vectors that lie end to end. */
static void combine(int count, const double *weights, const double *vectors, int size, double *restrict sum) {
    for (int i = 0; i < size; i++) sum[i] = weights[0] * vectors[i];
    for (int k = 1; k < count; k++)
        for (int i = 0; i < size; i++) sum[i] += weights[k] * vectors[(size_t)k * size + i];
}

static size_t trace_bytes(const Trace *trace) {
    return sizeof(Trace) + (MAX_ORDER + 1) * trace->width * sizeof(double);
}

static Trace *next_trace(const Trace *trace, int count) {
    return (Trace *)((char *)trace + count * trace_bytes(trace));
}

/* The outputs `age` ago, within the newest step. */
static void outputs_at(const Trace *trace, double age, double *outputs) {
    double weights[MAX_ORDER + 1] = {1};
    const int count = age == 0 ? 1 : trace->order + 1;
    lagrange(trace->ages, count, age, weights);
    combine(count, weights, trace->outputs, trace->width, outputs);
}

/* Their time derivatives. */
static void rates_at(const Trace *trace, double age, double *rates) {
    const double reach = 0.01 * trace->ages[1];
    double earlier[trace->width];
    outputs_at(trace, age - reach, rates);
    outputs_at(trace, age + reach, earlier);
    for (int k = 0; k < trace->width; k++) rates[k] = (rates[k] - earlier[k]) / (2 * reach);
}
