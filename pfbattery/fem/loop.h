/* Shared by loop.c and, through CFFI, by kernels.py. */

/* A form's kernel, as UFCx defines it. */
typedef void (*Kernel)(double *tensor, const double *coefficients, const double *constants, const double *corners,
                       const int *entity, const uint8_t *permutation, void *data);

/* Values that cells reach through a map: `nodes` for each cell, `width` for each node. */
typedef struct {
    double *values; /* NULL where the kernel does not read them */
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
    Field rows, columns; /* of the tensor, whose values are those of `rows` */
    int32_t *places;     /* in a matrix, the block of each pair of nodes of each entity; else NULL */
} Integral;

/* Fill in `places`, for a matrix in blocked CSR form. */
void locate(Integral *integral, const int64_t *starts, const int32_t *indices);

void assemble(int outputs, const Field *output, int count, const Integral *integrals);
