/* Each value carries its slope. Nodes go in batches, so that a formula's operations are looked up once for many. */

#include <math.h>
#include <stdint.h>

#include "problem.h"

#include "stages.h"

enum { LANES = 16 };

typedef struct {
    double value, slope;
} Dual;

/* The slope may use the value y. One that is not finite, as of 1/(1 + exp(1000 x)) or sqrt(max(x, 0)), is none. */
#define EACH(VALUE, SLOPE)                                                                                             \
    for (int k = 0; k < count; k++) {                                                                                  \
        const double a = first[k].value, da = first[k].slope, b = last[k].value, db = last[k].slope;                   \
        const double y = VALUE, slope = SLOPE;                                                                         \
        first[k] = (Dual){y, isfinite(slope) ? slope : 0};                                                             \
        (void)b, (void)db;                                                                                             \
    }                                                                                                                  \
    break

static void operate(enum Code code, int count, Dual *first, const Dual *last) {
    switch (code) {
    case OP_ADD: EACH(a + b, da + db);
    case OP_SUB: EACH(a - b, da - db);
    case OP_MUL: EACH(a * b, da * b + a * db);
    case OP_TRUEDIV: EACH(a / b, (da - y * db) / b);
    case OP_POW: EACH(b == 2 ? a * a : pow(a, b), (a ? b * y / a : b == 1) * da + (db ? y * log(a) * db : 0));
    case OP_MIN: EACH(a < b || isnan(a) ? a : b, a < b ? da : db);
    case OP_MAX: EACH(a > b || isnan(a) ? a : b, a > b ? da : db);
    case OP_EXP: EACH(exp(a), y * da);
    case OP_LOG: EACH(log(a), da / a);
    case OP_SQRT: EACH(sqrt(a), da / (2 * y));
    case OP_ABS: EACH(fabs(a), ((a > 0) - (a < 0)) * da);
    case OP_SIN: EACH(sin(a), cos(a) * da);
    case OP_COS: EACH(cos(a), -sin(a) * da);
    case OP_TAN: EACH(tan(a), (1 + y * y) * da);
    case OP_ATAN: EACH(atan(a), da / (1 + a * a));
    case OP_SINH: EACH(sinh(a), cosh(a) * da);
    case OP_COSH: EACH(cosh(a), sinh(a) * da);
    case OP_TANH: EACH(tanh(a), (1 - y * y) * da);
    case OP_ERFC: EACH(erfc(a), -1.1283791670955126 * exp(-a * a) * da); /* 2/sqrt(pi) */
    default: break;
    }
}

static void by_formula(const Stage *s, int count, const double *x, Dual *y) {
    Dual stack[DEEPEST][LANES];
    int depth = 0;
    for (const Operation *op = s->formula; op < s->formula + s->operations; op++) {
        if (op->code <= OP_NUMBER) {
            for (int k = 0; k < count; k++) stack[depth][k] = op->code == OP_NUMBER ? (Dual){op->number, 0} : (Dual){x[k], 1};
            depth++;
        } else {
            const Dual *last = stack[depth - 1];
            depth -= op->code <= OP_MAX;
            operate(op->code, count, stack[depth - 1], last);
        }
    }
    for (int k = 0; k < count; k++) y[k] = stack[0][k];
}

static Dual by_cubics(const Stage *s, double x) {
    int at = 0;
    for (int left = s->intervals; left > 1; left -= left / 2) at += s->knots[at + left / 2] <= x ? left / 2 : 0;
    const double *c = s->cubics + 4 * at, t = x - s->knots[at];
    return (Dual){((c[0] * t + c[1]) * t + c[2]) * t + c[3], (3 * c[0] * t + 2 * c[1]) * t + c[2]};
}

static void pass_through(const Stage *s, int count, Dual *x) {
    double within[LANES];
    Dual y[LANES];
    for (int k = 0; k < count; k++)
        within[k] = x[k].value < s->ends[0] ? s->ends[0] : x[k].value > s->ends[1] ? s->ends[1] : x[k].value;
    if (s->operations)
        by_formula(s, count, within, y);
    else
        for (int k = 0; k < count; k++) y[k] = by_cubics(s, within[k]);
    for (int k = 0; k < count; k++) {
        const double beyond = x[k].value - within[k];
        const double slope = within[k] <= s->ends[0] ? s->slopes[0] : within[k] >= s->ends[1] ? s->slopes[1] : y[k].slope;
        x[k] = (Dual){y[k].value + slope * beyond, slope * x[k].slope};
    }
}

int draw_tangents(void *tangents, double *ignored) {
    const Tangents *t = tangents;
    (void)ignored;
    for (int64_t first = 0; first < t->count; first += LANES) {
        const int count = t->count - first < LANES ? t->count - first : LANES;
        const int64_t *nodes = t->nodes + first;
        Dual x[LANES];
        for (int k = 0; k < count; k++) x[k] = (Dual){t->lines[3 * nodes[k] + 2] = t->arguments[nodes[k] * t->stride], 1};
        for (int k = 0; k < t->stages; k++) pass_through(t->stage + k, count, x);
        for (int k = 0; k < count; k++) t->lines[3 * nodes[k]] = x[k].value, t->lines[3 * nodes[k] + 1] = x[k].slope;
    }
    return 0;
}

int find_arguments(void *arguments, double *ignored) {
    const Arguments *a = arguments;
    (void)ignored;
    if (a->sums.function(a->sums.context, a->work)) return 1;
    for (int64_t k = 0; k < a->count; k++) a->values[k] = a->work[2 * a->nodes[k] + 1] / a->work[2 * a->nodes[k]];
    return 0;
}
