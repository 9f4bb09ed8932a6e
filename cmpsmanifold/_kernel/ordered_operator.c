/* H − shift·S of one particle, as sums of Kronecker products of a matrix from each side. */

#include "ordered.h"

/* One matrix of a side. Those of two points are `step` apart. */
typedef struct {
    const double *values;
    size_t step;
} Field;

enum { NORM, M, D };

static Field field_of(const Side *side, const double *values, int count, int which) {
    size_t square = side->states * side->states;
    return (Field){values + which * square, count * square};
}

/* Of the four axes of a pair's left or right factor. */
typedef struct {
    int point, term, bra, ket;
} Strides;

static Strides strides_of(const Pair *pair, bool right) {
    int T = pair->terms, rows = pair->ket->rows, columns = pair->bra->columns;
    if (right) return (Strides){pair->ket->columns * T * columns, columns, 1, T * columns};
    return (Strides){pair->bra->rows * rows * T, 1, rows * T, T};
}

/* Add to the term t of a pair's left or right factor. The `factor` of each point is `step` after the last. */
static void add_term(const Operator *K, const Pair *pair, const Side *side, bool right, int t, Field from,
                     const double *factor, int step) {
    const Block *bra = pair->bra, *ket = pair->ket;
    int rows = right ? bra->columns : bra->rows, columns = right ? ket->columns : ket->rows;
    int corner = right ? bra->column * side->states + ket->column : bra->row * side->states + ket->row;
    Strides at = strides_of(pair, right);
    for (size_t p = 0; p < (size_t)K->elements * K->mesh->points; p++) {
        double *to = (right ? pair->B : pair->A) + p * at.point + t * at.term;
        const double *values = from.values + p * from.step + corner, own = factor[p * step];
        for (int i = 0; i < rows; i++)
            for (int k = 0; k < columns; k++) to[i * at.bra + k * at.ket] += own * values[i * side->states + k];
    }
}

static double *kept_zeros(Work *work, size_t count) { return memset(KEEP(double, count), 0, count * sizeof(double)); }

/* Within a block it is (H + (V − shift) L)⊗R + L⊗H + κM⊗(2M + D) + κD⊗M, with a term for each channel of a force.
 * Two blocks share their rows or their columns, and only the H of the other side joins them. */
Pair pair_of(Work *work, const Operator *K, const Block *bra, const Block *ket, const Side sides[2], int kinds,
             int channels, const double *kinetic, const double *potential, double shift) {
    size_t points = (size_t)K->elements * K->mesh->points, square = bra->rows * ket->rows;
    Pair pair = {bra, ket, bra == ket ? 4 + channels : 1, kinetic[bra->species]};
    pair.A = kept_zeros(work, points * pair.terms * square);
    pair.B = kept_zeros(work, points * pair.terms * bra->columns * ket->columns);
#define NORMS(right, which) field_of(sides + right, sides[right].norms, 3, which)
#define ENERGY(right) field_of(sides + right, sides[right].energy, kinds * kinds, bra->species * kinds + ket->species)
#define ADD(right, t, from, factor) add_term(K, &pair, sides + right, right, t, from, &(double){factor}, 0)
    if (bra != ket) {
        ADD(0, 0, bra->row == ket->row ? NORMS(0, NORM) : ENERGY(0), 1);
        ADD(1, 0, bra->row == ket->row ? ENERGY(1) : NORMS(1, NORM), 1);
        return pair;
    }
    double *heights = BORROW(double, points);
    for (size_t p = 0; p < points; p++) heights[p] = potential[p * kinds + bra->species] - shift;
    add_term(K, &pair, sides, 0, TERM_OF_R, NORMS(0, NORM), heights, 1);
    ADD(0, TERM_OF_R, ENERGY(0), 1), ADD(1, TERM_OF_R, NORMS(1, NORM), 1);
    ADD(0, TERM_OF_L, NORMS(0, NORM), 1), ADD(1, TERM_OF_L, ENERGY(1), 1);
    ADD(0, 2, NORMS(0, M), pair.kinetic), ADD(1, 2, NORMS(1, M), 2), ADD(1, 2, NORMS(1, D), 1);
    ADD(0, 3, NORMS(0, D), pair.kinetic), ADD(1, 3, NORMS(1, M), 1);
    for (int k = 0; k < channels; k++)
        for (int right = 0; right < 2; right++)
            ADD(right, 4 + k, field_of(sides + right, sides[right].channels, channels, k), 1);
    pair.L = KEEP(double, points * square);
    for (size_t i = 0; i < points * square; i++) pair.L[i] = pair.A[i * pair.terms + TERM_OF_L];
    return pair;
}

/* Borrowed. */
Packed packed(Work *work, const Operator *K, const Pair *pair, bool right, Shape shape) {
    int rows = right ? pair->bra->columns : pair->bra->rows, columns = right ? pair->ket->columns : pair->ket->rows;
    int terms = pair->terms;
    Strides at = strides_of(pair, right);
    size_t points = (size_t)K->elements * K->mesh->points;
    Packed X = {shape == DIAGONAL ? rows : shape == TRIANGLE ? rows * (rows + 1) / 2 : rows * columns};
    X.norm = right ? TERM_OF_R : TERM_OF_L;
    double *to = X.values = BORROW(double, points * terms * X.entries);
    for (size_t p = 0; p < points; p++)
        for (int t = 0; t < terms; t++) {
            const double *from = (right ? pair->B : pair->A) + p * at.point + t * at.term;
            for (int i = 0; i < rows; i++)
                for (int k = shape == DIAGONAL ? i : 0, end = shape == FULL ? columns : i + 1; k < end; k++)
                    *to++ = from[i * at.bra + k * at.ket];
        }
    return X;
}

/* The integrals of each product of an entry of X and one of Y. `out` has the axes (element, pair of functions, both
 * entries), and its last has the length `row`. */
void integrate(Work *work, const Operator *K, const Pair *pair, Packed X, Packed Y, double *out, int row) {
    Chunk *mark = work->borrowed;
    int q = K->mesh->points, count = X.entries * Y.entries, terms = pair->terms, pairs = function_pairs(K->mesh);
    int used = pair->bra == pair->ket ? 2 * q : q;
    double *values = BORROW(double, (size_t)used * count), *table = BORROW(double, pairs * used);
    for (int e = 0; e < K->elements; e++) {
        double h = half_width(K->mesh, K->first + e);
        for (int f = 0; f < pairs; f++)
            for (int g = 0; g < used; g++)
                table[f * used + g] = K->mesh->products[f * 2 * q + g] * (g < q ? h : pair->kinetic / h);
        for (int g = 0; g < q; g++) {
            const double *x = X.values + (size_t)(e * q + g) * terms * X.entries;
            const double *y = Y.values + (size_t)(e * q + g) * terms * Y.entries;
            dense(work, true, X.entries, Y.entries, terms, x, y, 0, values + g * count);
            if (used == q) continue;
            x += X.norm * X.entries, y += Y.norm * Y.entries;
            dense(work, true, X.entries, Y.entries, 1, x, y, 0, values + (q + g) * count);
        }
        multiply_small(work, false, pairs, count, used, table, used, values, count, 0, out + (size_t)e * pairs * row,
                       row);
    }
    release(work, mark);
}

static double largest(int count, const double *x) {
    double most = 0;
    for (int i = 0; i < count; i++) most = fabs(x[i]) > most ? fabs(x[i]) : most;
    return most;
}

/* As `_ridges` in particle.py. */
void set_ridge(Work *work, Operator *K, double ridge, const double *start) {
    Chunk *mark = work->borrowed;
    int n = K->size, functions = K->mesh->functions, pairs = function_pairs(K->mesh), elements = K->elements;
    double *diagonals = BORROW(double, elements * pairs * n), *sizes = zeros(work, elements + 2) + 1, weight = 0;
    for (const Pair *pair = K->each; pair < K->each + K->blocks; pair++)
        integrate(work, K, pair, packed(work, K, pair, 0, DIAGONAL), packed(work, K, pair, 1, DIAGONAL),
                  diagonals + pair->bra->at, n);
    double *scale = K->ridge = kept_zeros(work, elements * n);
    for (int e = 0; e < elements; e++) {
        for (int f = 0, own = 0; f < functions; own += functions - f++)
            for (int i = 0; i < n; i++) {
                double diagonal = fabs(diagonals[(e * pairs + own) * n + i]);
                if (diagonal > scale[e * n + i]) scale[e * n + i] = diagonal;
            }
        sizes[e] = pow(largest(functions * n, start + e * functions * n), 2);
        weight = fmax(weight, sizes[e] * largest(n, scale + e * n));
    }
    double top = largest(elements * n, scale);
    for (int e = 0; e < elements; e++) {
        double least = weight / fmax(largest(3, sizes + e - 1), weight / top + 1e-300);
        double floor = 1e-3 * largest(n, scale + e * n) + 1e-9 * least;
        for (int i = 0; i < n; i++) scale[e * n + i] = ridge * (scale[e * n + i] + floor);
    }
    release(work, mark);
}

/* out = (H − shift·S + ridge) x, or S x for the `norm`. */
void act(Work *work, const Operator *K, bool norm, const double *x, double *out) {
    Chunk *mark = work->borrowed;
    const Mesh *mesh = K->mesh;
    int n = K->size, q = mesh->points, functions = mesh->functions, room = 0;
    for (const Pair *pair = K->each; pair < K->each + K->pairs; pair++)
        if (pair->terms * pair->ket->rows * pair->bra->columns > room)
            room = pair->terms * pair->ket->rows * pair->bra->columns;
    double *X = BORROW(double, 2 * q * n), *Z = BORROW(double, 2 * q * n), *Y = BORROW(double, room);
    for (int e = 0; e < K->elements; e++, x += functions * n, out += functions * n) {
        double h = half_width(mesh, K->first + e);
        dense(work, false, q, n, functions, mesh->values, x, 0, X);
        if (!norm) dense(work, false, q, n, functions, mesh->slopes, x, 0, X + q * n);
        for (const Pair *pair = K->each; pair < K->each + (norm ? K->blocks : K->pairs); pair++) {
            const Block *bra = pair->bra, *ket = pair->ket;
            int r = bra->rows, s = bra->columns, u = ket->rows, v = ket->columns, T = pair->terms;
            for (int g = 0; g < q; g++) {
                size_t p = e * q + g;
                const double *B = pair->B + p * T * s * v;
                if (!norm) {
                    dense(work, false, u, T * s, v, X + g * n + ket->at, B, 0, Y);
                    dense(work, false, r, s, u * T, pair->A + p * T * r * u, Y, bra != ket, Z + g * n + bra->at);
                }
                if (bra != ket) continue;
                int at = (norm ? g : q + g) * n + bra->at;
                multiply_small(work, false, r, s, s, X + at, s, B, T * s, 0, Y, s);
                multiply_small(work, false, r, s, r, pair->L + p * r * r, r, Y, s, 0, Z + at, s);
                double factor = mesh->weights[g] * pair->kinetic / h;
                for (int i = 0; i < r * s * !norm; i++) Z[at + i] *= factor;
            }
        }
        for (int g = 0; g < q; g++)
            for (int i = 0; i < n; i++) Z[g * n + i] *= mesh->weights[g] * h;
        dense(work, true, functions, n, q, mesh->values, Z, 0, out);
        if (norm) continue;
        dense(work, true, functions, n, q, mesh->slopes, Z + q * n, 1, out);
        for (int f = 0; f < functions; f++)
            for (int i = 0; i < n; i++) out[f * n + i] += K->ridge[e * n + i] * x[f * n + i];
    }
    release(work, mark);
}
