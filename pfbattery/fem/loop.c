/* Call compiled UFL kernels on their cells, and add up the results.
 *
 * Cells go in batches. A cell has so few nodes and components that loops over those would be all overhead, so the
 * innermost loop is always over the batch.
 */

#include <stdint.h>
#include <string.h>

#include "loop.h"

enum { BATCH = 32 };

static int length(int count, const Field *fields) {
    int total = 0;
    for (int k = 0; k < count; k++) total += fields[k].nodes * fields[k].width;
    return total;
}

/* Where each of `size` cells has the values of one of its nodes. */
static void nodes_of(const Field *f, int node, int size, const int32_t *cells, int64_t *at) {
    for (int c = 0; c < size; c++) at[c] = f->map ? f->map[(int64_t)cells[c] * f->nodes + node] : 0;
}

/* Each cell's values of the fields, end to end. */
static void gather(int count, const Field *fields, int size, const int32_t *cells, double *restrict to) {
    const int stride = length(count, fields);
    int64_t at[BATCH];
    for (const Field *f = fields; f < fields + count; f++)
        for (int node = 0; node < f->nodes; node++, to += f->width) {
            if (!f->values) continue;
            nodes_of(f, node, size, cells, at);
            for (int k = 0; k < f->width; k++)
                for (int c = 0; c < size; c++) to[c * stride + k] = f->values[at[c] * f->width + k];
        }
}

static void add(const Integral *in, int first, int size, const double *restrict tensors) {
    const Field rows = in->rows, columns = in->columns;
    const int block = rows.width * columns.width, stride = rows.nodes * columns.nodes * block;
    int64_t at[BATCH];
    for (int i = 0; i < rows.nodes; i++)
        for (int j = 0; j < columns.nodes; j++) {
            const int64_t pair = (int64_t)first * rows.nodes * columns.nodes + (i * columns.nodes + j) * size;
            if (in->places)
                for (int c = 0; c < size; c++) at[c] = in->places[pair + c];
            else
                nodes_of(&rows, i, size, in->cells + first, at);
            for (int a = 0; a < rows.width; a++)
                for (int b = 0; b < columns.width; b++) {
                    const double *from = tensors + ((i * rows.width + a) * columns.nodes + j) * columns.width + b;
                    double *to = rows.values + a * columns.width + b;
                    for (int c = 0; c < size; c++) to[at[c] * block] += from[c * stride];
                }
        }
}

static int batch(const Integral *in, int first) { return in->count - first < BATCH ? in->count - first : BATCH; }

void locate(Integral *in, const int64_t *starts, const int32_t *indices) {
    int32_t *place = in->places;
    int64_t row[BATCH], column[BATCH];
    for (int first = 0, size; (size = batch(in, first)) > 0; first += size)
        for (int i = 0; i < in->rows.nodes; i++)
            for (int j = 0; j < in->columns.nodes; j++) {
                nodes_of(&in->rows, i, size, in->cells + first, row);
                nodes_of(&in->columns, j, size, in->cells + first, column);
                for (int c = 0; c < size; c++) {
                    int64_t at = starts[row[c]];
                    for (int64_t left = starts[row[c] + 1] - at; left > 1; left -= left / 2)
                        at += indices[at + left / 2] <= column[c] ? left / 2 : 0;
                    *place++ = at;
                }
            }
}

void assemble(int outputs, const Field *output, int count, const Integral *integrals) {
    for (int k = 0; k < outputs; k++) memset(output[k].values, 0, sizeof(double) * output[k].nodes * output[k].width);
    for (const Integral *in = integrals; in < integrals + count; in++) {
        const int x = length(1, &in->geometry), w = length(in->inputs, in->input);
        const int A = length(1, &in->rows) * length(1, &in->columns);
        double corners[BATCH * x], coefficients[BATCH * w + 1], tensors[BATCH * A];
        double constants[length(in->constants, in->constant) + 1];
        const uint8_t permutation = 0;
        gather(in->constants, in->constant, 1, in->cells, constants);
        for (int first = 0, size; (size = batch(in, first)) > 0; first += size) {
            gather(1, &in->geometry, size, in->cells + first, corners);
            gather(in->inputs, in->input, size, in->cells + first, coefficients);
            memset(tensors, 0, sizeof(double) * size * A);
            for (int c = 0; c < size; c++)
                in->kernel(tensors + c * A, coefficients + c * w, constants, corners + c * x,
                           in->entities ? in->entities + first + c : NULL, &permutation, NULL);
            add(in, first, size, tensors);
        }
    }
}
