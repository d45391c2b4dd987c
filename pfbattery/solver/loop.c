/* Call compiled UFL kernels on their cells, and add up the results. */

#include <stdint.h>
#include <string.h>

#include "loop.h"

static int length(int count, const Field *fields) {
    int total = 1;
    for (int k = 0; k < count; k++) total += fields[k].nodes * fields[k].width;
    return total;
}

static void gather(int count, const Field *fields, int64_t cell, double *to) {
    for (const Field *f = fields; f < fields + count; f++)
        for (int node = 0; node < f->nodes; node++) {
            const double *from = f->values + (f->map ? (int64_t)f->map[cell * f->nodes + node] * f->width : 0);
            for (int k = 0; k < f->width; k++) *to++ = from[k];
        }
}

/* The place of a block in a row of the matrix, by a bisection without branches. */
static int64_t find(const Integral *in, int32_t row, int32_t column) {
    int64_t at = in->starts[row];
    for (int64_t left = in->starts[row + 1] - at; left > 1; left -= left / 2)
        at += in->indices[at + left / 2] <= column ? left / 2 : 0;
    return at;
}

static void add(const Integral *in, int64_t cell, const double *tensor) {
    const Field rows = in->rows, columns = in->columns;
    for (int i = 0; i < rows.nodes; i++) {
        const int32_t row = rows.map ? rows.map[cell * rows.nodes + i] : 0;
        for (int j = 0; j < columns.nodes; j++) {
            const int64_t block = in->starts ? find(in, row, columns.map[cell * columns.nodes + j]) : row;
            double *to = rows.values + block * rows.width * columns.width;
            for (int a = 0; a < rows.width; a++)
                for (int b = 0; b < columns.width; b++)
                    *to++ += tensor[((i * rows.width + a) * columns.nodes + j) * columns.width + b];
        }
    }
}

void assemble(int outputs, const Field *output, int count, const Integral *integrals) {
    for (int k = 0; k < outputs; k++) memset(output[k].values, 0, sizeof(double) * output[k].nodes * output[k].width);
    for (const Integral *in = integrals; in < integrals + count; in++) {
        double corners[length(1, &in->geometry)], coefficients[length(in->inputs, in->input)];
        double constants[length(in->constants, in->constant)];
        double tensor[in->rows.nodes * in->rows.width * in->columns.nodes * in->columns.width];
        const uint8_t permutation = 0;
        gather(in->constants, in->constant, 0, constants);
        for (int k = 0; k < in->count; k++) {
            gather(1, &in->geometry, in->cells[k], corners);
            gather(in->inputs, in->input, in->cells[k], coefficients);
            memset(tensor, 0, sizeof tensor);
            in->kernel(tensor, coefficients, constants, corners, in->entities ? in->entities + k : NULL, &permutation, NULL);
            add(in, in->cells[k], tensor);
        }
    }
}
