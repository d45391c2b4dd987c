/* A material's curves, evaluated between Newton's iterations. See materials/stages.py. */

enum Code {
    OP_VARIABLE, OP_NUMBER,
    OP_ADD, OP_SUB, OP_MUL, OP_TRUEDIV, OP_POW, OP_MIN, OP_MAX,
    OP_EXP, OP_LOG, OP_SQRT, OP_ABS, OP_SIN, OP_COS, OP_TAN, OP_ATAN, OP_SINH, OP_COSH, OP_TANH, OP_ERFC
};
enum { DEEPEST = 104 }; /* of a formula's stack, which inputs/formula.py holds to 100 operations */

typedef struct {
    enum Code code;
    double number;
} Operation;

typedef struct {
    double ends[2], slopes[2];
    int operations; /* of the formula; with none, there are cubics */
    const Operation *formula;
    int intervals;
    const double *knots, *cubics;
} Stage;

/* A curve at `count` nodes. Each has an argument, and a line of three numbers: the value, the slope and that argument. */
typedef struct {
    int stages;
    const Stage *stage;
    int64_t count, stride; /* between the arguments */
    const int64_t *nodes;
    const double *arguments;
    double *lines;
} Tangents;
int draw_tangents(void *tangents, double *ignored);

/* `sums` writes two numbers for each node into `work`. The values are the second over the first, at `count` nodes. */
typedef struct {
    Call sums;
    double *work;
    int64_t count;
    const int64_t *nodes;
    double *values;
} Arguments;
int find_arguments(void *arguments, double *ignored);
