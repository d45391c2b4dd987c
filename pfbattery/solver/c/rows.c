/* Rows of outputs, interpolated within the steps of a journal. */

/* The gap between the step's polynomial and a straight line falls with the square of the number of rows. */
static int rows_needed(const Trace *trace, const double *factor, const double *floor, int most) {
    if (trace->known == 1) return 1;
    const double *new = trace->outputs, *old = new + trace->width;
    double middle[trace->width], worst = 1;
    outputs_at(trace, trace->ages[1] / 2, middle);
    for (int k = 0; k < trace->width; k++) {
        const double gap = fabs(middle[k] - (new[k] + old[k]) / 2);
        if (factor[k]) worst = larger(worst, factor[k] * gap / (floor[k] ? fabs(new[k]) + floor[k] : 1));
    }
    return smaller(ceil(sqrt(worst)), most);
}

int rows_by_curvature(const Trace *trace, int steps, double start, const double *factor, const double *floor, int most,
                      double *rows) {
    int written = 0;
    for (; steps--; trace = next_trace(trace, 1)) {
        const int count = rows_needed(trace, factor, floor, most);
        for (int k = count - 1; k >= 0; k--, written++, rows += 1 + trace->width) {
            const double age = k ? trace->ages[1] * k / count : 0;
            rows[0] = start + trace->time - age;
            outputs_at(trace, age, rows + 1);
        }
    }
    return written;
}

void rows_at(const Trace *trace, int steps, double start, int count, const double *times, double *rows) {
    for (int k = 0; k < count; k++, rows += 1 + trace->width) {
        while (steps > 1 && times[k] > start + trace->time) trace = next_trace(trace, 1), steps--;
        rows[0] = times[k];
        outputs_at(trace, smaller(larger(start + trace->time - times[k], 0), trace->ages[1]), rows + 1);
    }
}
