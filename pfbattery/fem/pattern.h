/* The pattern of a sparse matrix, from the entries that generated loops add to. Shared with generator/program.py. */

/* The row or column of each cell or point e of a loop:  positions[e] * width + first. */
typedef struct {
    const int32_t *positions;
    int32_t width, first;
} Index;

/* `length` entries that lie side by side in a row, for each of `count` cells or points. */
typedef struct {
    Index row, column;
    int64_t count;
    int length;
    void *places;     /* where in its row each begins: */
    int stride, size; /* every `stride`th number of `size` bytes, which is 2 or 4 */
} Span;

/* Count each row's entries, repeats and all, and return their sum. `starts` comes in as zeros. */
int64_t count_entries(int count, const Span *spans, int32_t rows, int diagonal, int64_t *starts);

/* Make those compressed rows, sorted and without repeats. `marks` has a -1 for each column. */
void list_entries(int count, const Span *spans, int32_t rows, int diagonal, int64_t *starts, int32_t *columns,
                  int32_t *marks);

/* Fill in the spans' places. Returns 0, unless one is too large for its size. */
int place_entries(int count, const Span *spans, const int64_t *starts, const int32_t *columns);
