#include <math.h>
#include <stdint.h>
#include <string.h>

#include "problem.h"

#include "calls.h"

int call_in_turn(void *sequence, double *values) {
    const Sequence *s = sequence;
    for (int k = 0; k < s->count; k++)
        if (s->calls[k].function(s->calls[k].context, s->offsets[k] ? values + s->offsets[k] : values)) return 1;
    return 0;
}

int copy_in(void *copy, double *values) {
    const Copy *c = copy;
    if (c->count) memcpy(c->array, values, sizeof(double) * c->count);
    return 0;
}

int copy_out(void *copy, double *values) {
    const Copy *c = copy;
    if (c->count) memcpy(values, c->array, sizeof(double) * c->count);
    return 0;
}

int find_least(void *least, double *values) {
    const Least *l = least;
    if (l->task.function(l->task.context, l->work)) return 1;
    for (int64_t row = 0; row < l->rows; row++) {
        values[row] = INFINITY;
        for (int64_t k = row * l->columns; k < (row + 1) * l->columns; k++) {
            const double value = l->work[l->places[k]];
            if (value < values[row] || isnan(value)) values[row] = value;
        }
    }
    return 0;
}

int add_up(void *weighted, double *value) {
    const Weighted *w = weighted;
    if (w->task.function(w->task.context, w->work)) return 1;
    *value = 0;
    for (int64_t k = 0; k < w->count; k++) *value += w->weights[k] * w->work[k];
    return 0;
}

int call_unless(void *unless, double *values) {
    const Unless *u = unless;
    double idle;
    if (u->idle.function(u->idle.context, &idle)) return 1;
    if (!(idle > 0)) return u->task.function(u->task.context, values);
    for (int k = 0; k < u->count; k++) values[k] = INFINITY;
    return 0;
}

int fill_matrix(void *filling, double *ignored) {
    const Filling *f = filling;
    double *values;
    (void)ignored;
    if (f->lend(f->matrix, &values)) return 1;
    return f->kernel.function(f->kernel.context, values) | f->take_back(f->matrix, &values);
}
