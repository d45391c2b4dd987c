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

int fill_matrix(void *filling, double *ignored) {
    const Filling *f = filling;
    double *values;
    (void)ignored;
    if (f->lend(f->matrix, &values)) return 1;
    return f->kernel.function(f->kernel.context, values) | f->take_back(f->matrix, &values);
}
