/* Conditions that end the stepping, and where within a step they are met. */

enum { BISECTIONS = 30 };
static const double LOCATED = 0.01; /* of the event's tolerance */

static double distance(const Distance *d, const double *y) {
    double nearest = INFINITY;
    for (int k = d->place; k < d->place + d->count; k++) {
        const double value = y[k] + (d->factor ? d->factor * y[d->other] : 0) - d->centre;
        nearest = smaller(nearest, d->sign * ((d->absolute ? fabs(value) : value) - d->level));
    }
    return nearest;
}

/* The distance from the event `age` ago, in its tolerances. */
static double remaining(Newton *n, const Event *e, const Trace *trace, double age) {
    double y[trace->width];
    (e->of_rates ? rates_at : outputs_at)(trace, age, y);
    double left = distance(&e->distance, y);
    if (e->function) TRY(n, e->function(y, &left));
    return left / e->tolerance;
}

/* The share of the newest step that comes before the event, by bisection of the interpolant. */
static double share_before(Newton *n, const Event *e, const Trace *trace) {
    double before = 0, after = 1, share = 1;
    for (int k = 0; k < BISECTIONS; k++) {
        share = (before + after) / 2;
        const double left = remaining(n, e, trace, (1 - share) * trace->ages[1]);
        if (fabs(left) < LOCATED) break;
        *(left > 0 ? &before : &after) = share;
    }
    return share;
}

/* The first event that the newest step meets, or -1. `share` is that of the step before any was overshot, or 1. */
static int first_met(Newton *n, const Event *events, int count, const Trace *trace, double *share) {
    int met = -1;
    *share = 1;
    for (int k = 0; k < count; k++) {
        const double left = remaining(n, events + k, trace, 0);
        if (left <= 1 && met < 0) met = k;
        if (left < -1) *share = smaller(*share, share_before(n, events + k, trace));
    }
    return met;
}
