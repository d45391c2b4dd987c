/* A counting sort of the entries by row. */

#include <stdint.h>
#include <stdlib.h>

#include "pattern.h"

static int32_t index_of(Index index, int64_t e) { return index.positions[e] * index.width + index.first; }

static int ascending(const void *a, const void *b) { return *(const int32_t *)a - *(const int32_t *)b; }

int64_t count_entries(int count, const Span *spans, int32_t rows, int diagonal, int64_t *starts) {
    for (const Span *s = spans; s < spans + count; s++)
        for (int64_t e = 0; e < s->count; e++) starts[index_of(s->row, e)] += s->length;
    int64_t total = 0;
    for (int32_t row = 0; row < rows; row++) starts[row] = total += starts[row] + diagonal;
    return starts[rows] = total;
}

void list_entries(int count, const Span *spans, int32_t rows, int diagonal, int64_t *starts, int32_t *columns,
                  int32_t *marks) {
    /* Each row fills from its end, which leaves `starts` at its beginning. */
    for (int32_t row = 0; diagonal && row < rows; row++) columns[--starts[row]] = row;
    for (const Span *s = spans; s < spans + count; s++)
        for (int64_t e = 0; e < s->count; e++)
            for (int k = 0; k < s->length; k++) columns[--starts[index_of(s->row, e)]] = index_of(s->column, e) + k;
    int64_t kept = 0;
    for (int32_t row = 0; row < rows; row++) {
        const int64_t first = kept;
        for (int64_t at = starts[row]; at < starts[row + 1]; at++)
            if (marks[columns[at]] != row) marks[columns[kept++] = columns[at]] = row;
        if (kept > first) qsort(columns + first, kept - first, sizeof *columns, ascending);
        starts[row] = first;
    }
    starts[rows] = kept;
}

int place_entries(int count, const Span *spans, const int64_t *starts, const int32_t *columns) {
    for (const Span *s = spans; s < spans + count; s++)
        for (int64_t e = 0; e < s->count; e++) {
            const int32_t row = index_of(s->row, e), column = index_of(s->column, e), *own = columns + starts[row];
            int32_t place = 0;
            for (int32_t left = starts[row + 1] - starts[row]; left > 1; left -= left / 2)
                place += own[place + left / 2] <= column ? left / 2 : 0;
            if (s->size == 4)
                ((int32_t *)s->places)[e * s->stride] = place;
            else if ((((uint16_t *)s->places)[e * s->stride] = place) != place)
                return 1;
        }
    return 0;
}
