/* Shared by loop.c and, through CFFI, by kernels.py. */

/* A form's kernel, as UFCx defines it. */
typedef void (*Kernel)(double *tensor, const double *coefficients, const double *constants, const double *corners,
                       const int *entity, const uint8_t *permutation, void *data);

/* Values that cells reach through a map: `nodes` for each cell, `width` for each node. */
typedef struct {
    double *values;
    const int32_t *map;
    int nodes, width;
} Field;

typedef struct {
    Kernel kernel;
    int count;               /* of entities, */
    const int32_t *cells;    /* the cell of each, */
    const int32_t *entities; /* and its place in that cell; NULL for the cells themselves */
    Field geometry;
    int inputs, constants; /* the coefficients follow one another, and so do the constants */
    const Field *input, *constant;
    Field rows, columns;     /* of the tensor, whose values are those of `rows` */
    const int64_t *starts;   /* for a matrix in blocked CSR form; else NULL */
    const int32_t *indices;
} Integral;

void assemble(int outputs, const Field *output, int count, const Integral *integrals);
