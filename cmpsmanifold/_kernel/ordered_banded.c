/* Cholesky's factors UᵀU of a matrix that is a sum over elements. Each element holds its rows of U. */

#include "ordered.h"

#ifdef __clang__
#pragma clang fp reassociate(on)
#endif

enum { ROWS = 4 }; /* that are substituted at once */

static int order_of(const Banded *banded) { return banded->functions * banded->size; }
static int first_row(const Banded *banded, int e) { return banded->pinned[e] * banded->size; }
static bool joins_next(const Banded *banded, int e) { return e + 1 < banded->elements && !banded->pinned[e + 1]; }

static double *factor_of(const Banded *banded, int e) {
    return banded->factors + (size_t)e * order_of(banded) * order_of(banded);
}

static void assemble(const Banded *banded, int e, const double *integrals, size_t row, const int *places,
                     const double *ridge) {
    int n = banded->size, m = order_of(banded), functions = banded->functions;
    double *W = factor_of(banded, e);
    integrals += e * row * (functions * (functions + 1) / 2);
    for (int f = 0; f < functions; f++)
        for (int g = f; g < functions; g++, integrals += row)
            for (int i = 0; i < n; i++) {
                double *to = W + (size_t)(f * n + i) * m + g * n;
                for (int k = 0; k < n; k++) to[k] = integrals[places[i * n + k]];
                if (f == g) to[i] += ridge[e * n + i];
                for (int k = 1; k <= 3 && k <= f * n && f == g; k++) to[-k] = 0; /* `cholesky` reads so far */
            }
}

/* The matrices are `integrals[element, pair of functions, places]`, with a last axis of length `row`. Returns whether
 * their sum is positive. */
bool factorise(Work *work, Banded *banded, const double *integrals, size_t row, const int *places,
               const double *ridge) {
    int n = banded->size, m = order_of(banded), inner = m - n;
    assemble(banded, 0, integrals, row, places, ridge);
    for (int e = 0; e < banded->elements; e++) {
        double *W = factor_of(banded, e), *edge = W + (size_t)inner * (m + 1), *next = factor_of(banded, e + 1);
        bool joined = joins_next(banded, e);
        if (e + 1 < banded->elements) assemble(banded, e + 1, integrals, row, places, ridge);
        for (int i = 0; i < n * joined; i++)
            for (int k = i; k < n; k++) edge[i * m + k] += next[i * m + k];
        int first = first_row(banded, e), count = inner + n * joined - first;
        if (!cholesky(work, count, W + (size_t)first * (m + 1), m)) return false;
        if (!joined) continue;
        /* The edge's own factor is that of what the next element inherits. */
        for (int i = 0; i < n; i++) memset(edge + i * m, 0, i * sizeof(double));
        multiply_small(work, true, n, n, n, edge, m, edge, m, 0, next, m);
    }
    return true;
}

INLINE double row_times(const double *row, const double *x, int from, int to) {
    double sum = 0;
    for (int k = from; k < to; k++) sum += row[k] * x[k];
    return sum;
}

/* So many rows of Uᵀ z = b, from the corner that U and b point at. Each row has `length` entries from there on. */
INLINE void forward(int rows, const double *restrict U, size_t m, int length, double *restrict b) {
    double z[ROWS];
    for (int i = 0; i < rows; i++) {
        double rest = b[i];
        for (int j = 0; j < i; j++) rest -= z[j] * U[j * m + i];
        b[i] = z[i] = rest / U[i * m + i];
    }
    for (int k = rows; k < length; k++)
        for (int i = 0; i < rows; i++) b[k] -= z[i] * U[i * m + k];
}

/* The same rows of U x = b. */
INLINE void backward(int rows, const double *restrict U, size_t m, int length, double *restrict b) {
    double known[ROWS] = {0};
    for (int k = rows; k < length; k++)
        for (int i = 0; i < rows; i++) known[i] += U[i * m + k] * b[k];
    for (int i = rows - 1; i >= 0; i--) {
        b[i] = (b[i] - known[i]) / U[i * m + i];
        for (int j = 0; j < i; j++) known[j] += U[j * m + i] * b[i];
    }
}

INLINE void both_ways(const Banded *banded, double *x) {
    int n = banded->size, m = order_of(banded), inner = m - n;
    for (int e = 0; e < banded->elements; e++) {
        const double *U = factor_of(banded, e);
        double *b = x + e * m;
        int i = first_row(banded, e), end = inner + n * joins_next(banded, e);
        for (; i + ROWS <= inner; i += ROWS) forward(ROWS, U + (size_t)i * (m + 1), m, end - i, b + i);
        for (; i < inner; i++) forward(1, U + (size_t)i * (m + 1), m, end - i, b + i);
        for (int k = inner; k < end; k++) b[k + n] += b[k];
    }
    for (int e = banded->elements - 1; e >= 0; e--) {
        const double *U = factor_of(banded, e);
        double *b = x + e * m;
        int first = first_row(banded, e), end = inner + n * joins_next(banded, e), i = inner - ROWS;
        for (int k = inner; k < m; k++) b[k] = k < end ? b[k + n] : 0;
        for (; i >= first; i -= ROWS) backward(ROWS, U + (size_t)i * (m + 1), m, end - i, b + i);
        for (i += ROWS - 1; i >= first; i--) backward(1, U + (size_t)i * (m + 1), m, end - i, b + i);
        memset(b, 0, first * sizeof(double));
    }
}

WIDE static void both_ways_wide(const Banded *banded, double *x) { both_ways(banded, x); }

/* x becomes the solution for the right-hand side x. */
void substitute(const Banded *banded, double *x) {
    if (has_avx2()) both_ways_wide(banded, x);
    else both_ways(banded, x);
}

/* For each element, what the energy owes to each degree from 2 on. */
void add_degree_gains(const Banded *banded, const double *x, double *gains) {
    int n = banded->size, m = order_of(banded), inner = m - n;
    for (int e = 0; e < banded->elements; e++)
        for (int i = n; i < inner; i++) {
            double part = row_times(factor_of(banded, e) + (size_t)i * m, x + e * m, i, inner);
            gains[e * (banded->functions - 2) + i / n - 1] += part * part;
        }
}
