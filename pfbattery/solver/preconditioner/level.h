/* One level of a multigrid hierarchy on one rank. Shared, through CFFI, with level.py. */

/* The matrix is in compressed rows of dense blocks: `width` unknowns at each node. Other ranks' nodes come last. */
typedef struct {
    int32_t nodes, width;
    int32_t *starts, *columns; /* each row's columns are in rising order */
    int32_t *diagonal, *ends;  /* the place of each row's diagonal block, and of its first block on another rank */
    int32_t *mirror;           /* of block (i, j), the place of (j, i); or -1 */
    int32_t *aggregate;        /* of each node, the node of the next level */
    double *blocks, *pivots;   /* the pivots are stored inverted */
    double *b, *x, *work;      /* only x has room for other ranks' nodes */
} Level;

void gather(Level *level, const int32_t *sources, const double *values);
void factor(Level *level);
void smooth(Level *level, int from_zero);
void smooth_some(Level *level, const int32_t *nodes, int32_t count);
void restrict_residual(Level *level, Level *coarse, int from_zero);
void interpolate(Level *level, Level *coarse, int from_zero);
void coarsen(Level *level, Level *coarse, const int32_t *targets, const double *shares, double *rest);
void couplings(Level *level, double *strengths);
int32_t aggregate(Level *level, const double *strengths, const uint8_t *strong);
