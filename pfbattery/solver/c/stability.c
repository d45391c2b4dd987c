/* Keep time steps shorter than the time in which a disturbance grows.
 *
 * An implicit step of length h damps a mode that grows at a rate λ > 2/h, or turns its sign. While that mode is smaller
 * than the tolerance, the error control sees nothing: a phase would fail to separate, or be born in the wrong place.
 *
 * Measuring λ costs as much as several steps, so that is done only when a cheap test has doubts, or while a mode grows.
 */

/* Steps start at this share of the most λ·h and grow by this factor, so every fifth measures λ anew. */
static const double MARGIN = 0.8, AGEING = 1.06;
/* In e-folds. Rounding errors are full-grown after 37, so a mode that has not shown by then is not excited. */
static const double DORMANT = 50;

/* After a step so short that nothing could grow in it. */
void stability_begin(Stability *s, Newton *n) { crossing_begin(&s->crossing, n); }

/* How much longer the step that has just been solved could have been. If it is `speeding`, λ is measured. */
static double stability_room(Stability *s, Newton *n, double step, bool speeding) {
    const bool doubted = crossing_doubts(&s->crossing, n);
    if (doubted || speeding || step * s->rate > s->growth) {
        double rate = 0;
        TRY(n, s->measure(step, doubted, &rate));
        if (!rate) s->ignored = 0;
        s->rate = rate > 3 * s->ignored ? rate : 0, s->share = MARGIN;
    }
    /* A mode that has sped up a little since it was last measured is no reason to take the step again. */
    return s->rate ? 1.5 * s->growth / (step * s->rate) : INFINITY;
}

/* Returns the longest step that may follow. This one was `quiet` if the error control saw next to nothing. */
static double stability_accept(Stability *s, const Newton *n, double step, bool quiet) {
    crossing_accept(&s->crossing, n);
    s->folds = quiet && s->rate > 0 ? s->folds + step * s->rate : 0;
    if (s->folds > DORMANT) s->dormant = s->ignored = s->rate, s->rate = s->folds = 0;
    if (!s->rate) return INFINITY;
    if (step * s->rate > s->share * s->growth / 2) s->share *= AGEING;
    return s->share * s->growth / s->rate;
}
