/* The inverse of one particle's H − shift·S: by its factors, or by conjugate gradients with those of its parts.
 *
 * The parts are its small blocks, and the *strips* of each large one: its rows and its columns, in the basis of bond
 * states that are local in x. The norm of a side counts the states that lie behind x, so it is nearly diagonal in that
 * basis at every x. All the strips of an r×r matrix cost r⁴, where the whole costs r⁶.
 */

#include "ordered.h"

enum { MOST_ITERATIONS = 60, SMALL_BLOCK = 36 };

/* The factors of parts that hold each of so many entries from `at` on once. Either there is one part, or there is a
 * strip of the `block` for each column of the `basis` of its `right` or its left bond. */
typedef struct {
    int at, size, parts;
    Banded *each;
    const Block *block;
    bool right;
    double *basis, *transpose;
} Cover;

typedef struct {
    Operator K;
    bool whole;
    int covers;
    Cover *cover;
    double *start;
} Problem;

static void *kept_copy(Work *work, const void *from, size_t bytes) { return memcpy(keep(work, bytes), from, bytes); }

static Banded banded_of(Work *work, const Operator *K, int size, const bool *pinned) {
    size_t order = K->mesh->functions * size;
    return (Banded){K->elements, K->mesh->functions, size, pinned, KEEP(double, K->elements * order * order)};
}

/* The blocks that hold so many entries from `at` on, as one matrix. */
static bool factorise_blocks(Work *work, const Operator *K, Cover *cover, int at, int n, const bool *pinned) {
    Chunk *mark = work->borrowed;
    Packed(*packs)[2] = (Packed(*)[2])BORROW(Packed, 2 * K->pairs);
    int row = 1, *places = memset(BORROW(int, n * n), 0, n * n * sizeof(int)), pairs = function_pairs(K->mesh);
    for (int j = 0; j < K->pairs; j++) {
        const Block *bra = K->each[j].bra, *ket = K->each[j].ket;
        packs[j][0].values = NULL;
        if (bra > ket || bra->at < at || ket->at >= at + n) continue;
        for (int right = 0; right < 2; right++)
            packs[j][right] = packed(work, K, K->each + j, right, bra == ket ? TRIANGLE : FULL);
        for (int i = 0, one = bra->at - at; i < bra->rows; i++)
            for (int a = 0; a < bra->columns; a++, one++)
                for (int k = 0, other = ket->at - at; k < ket->rows; k++) {
                    int left = row + (bra == ket ? in_triangle(i, k) : i * ket->rows + k) * packs[j][1].entries;
                    for (int b = 0; b < ket->columns; b++, other++)
                        places[one * n + other] = places[other * n + one] =
                            left + (bra == ket ? in_triangle(a, b) : a * ket->columns + b);
                }
        row += packs[j][0].entries * packs[j][1].entries;
    }
    double *integrals = BORROW(double, (size_t)K->elements * pairs * row), *ridge = BORROW(double, K->elements * n);
    for (size_t i = 0; i < (size_t)K->elements * pairs; i++) integrals[i * row] = 0;
    for (int j = 0, used = 1; j < K->pairs; j++) {
        if (!packs[j][0].values) continue;
        integrate(work, K, K->each + j, packs[j][0], packs[j][1], integrals + used, row);
        used += packs[j][0].entries * packs[j][1].entries;
    }
    for (int e = 0; e < K->elements; e++) memcpy(ridge + e * n, K->ridge + e * K->size + at, n * sizeof(double));
    *cover = (Cover){at, n, 1, KEEP(Banded, 1)};
    *cover->each = banded_of(work, K, n, pinned);
    bool positive = factorise(work, cover->each, integrals, row, places, ridge);
    release(work, mark);
    return positive;
}

/* The rows of A become its eigenvectors. */
static void diagonalise(Work *work, int n, double *A, double *values) {
    int room = 8 * n, info;
    work->blas->dsyev("V", "L", &n, A, &n, values, BORROW(double, room), &room, &info);
    if (info) give_up(work, NOT_FINITE);
}

/* The basis in which both ∫ L dx and ∫ x L dx of one side are diagonal, with the other side's trace as the weight. */
static void localise(Work *work, const Operator *K, Cover *cover, int n, Packed own, int m, Packed other) {
    int q = K->mesh->points, functions = K->mesh->functions, terms = K->each->terms;
    double *sums = zeros(work, 2 * own.entries), *A = BORROW(double, 4 * n * n + n);
    double *X = A + n * n, *U = X + n * n, *half = U + n * n, *values = half + n * n;
    for (int e = 0; e < K->elements; e++)
        for (int g = 0; g < q; g++) {
            size_t p = (size_t)(e * q + g) * terms;
            const double *L = own.values + (p + own.norm) * own.entries, *edges = K->mesh->edges + K->first;
            double h = half_width(K->mesh, K->first + e), trace = 0;
            double x = edges[e] - edges[0] + 2 * h * K->mesh->values[g * functions + functions - 1];
            for (int i = 0; i < m; i++) trace += other.values[(p + other.norm) * other.entries + in_triangle(i, i)];
            double weight = fabs(trace) * h * K->mesh->weights[g];
            for (int i = 0; i < own.entries; i++) sums[i] += weight * L[i], sums[own.entries + i] += weight * x * L[i];
        }
    for (int i = 0; i < n; i++)
        for (int k = 0; k < n; k++)
            A[i * n + k] = sums[in_triangle(i, k)], X[i * n + k] = sums[own.entries + in_triangle(i, k)];
    diagonalise(work, n, A, values);
    for (int i = 0; i < n; i++) {
        double root = sqrt(fmax(values[i], 1e-12 * values[n - 1] + DBL_MIN));
        for (int k = 0; k < n; k++) U[i * n + k] = A[i * n + k] / root;
    }
    times(work, n, "NN", U, X, 0, half);
    times(work, n, "NT", half, U, 0, X);
    diagonalise(work, n, X, values);
    times(work, n, "TT", U, X, 0, cover->basis = KEEP(double, n * n));
    transpose(n, cover->basis, cover->transpose = KEEP(double, n * n));
}

/* A part for each local state of the `right` or the left bond. `packs` are the triangles of the two sides. */
static bool factorise_strips(Work *work, const Operator *K, Cover *cover, const Block *block, bool right,
                             const Packed packs[2], const bool *pinned) {
    Chunk *mark = work->borrowed;
    int n = right ? block->columns : block->rows, m = right ? block->rows : block->columns;
    int across = right ? 1 : m, along = right ? n : 1;
    int count = K->elements * K->mesh->points * K->each->terms;
    Packed own = packs[right], other = packs[!right], diagonal = {n, own.norm, BORROW(double, (size_t)count * n)};
    *cover = (Cover){block->at, n * m, n, KEEP(Banded, n), block, right};
    localise(work, K, cover, n, own, m, other);
    double *V = cover->basis, *squares = BORROW(double, own.entries * n), *ridge = BORROW(double, K->elements * m);
    for (int i = 0; i < n; i++)
        for (int k = 0; k <= i; k++)
            for (int b = 0; b < n; b++)
                squares[in_triangle(i, k) * n + b] = (2 - (i == k)) * V[i * n + b] * V[k * n + b];
    dense(work, false, count, n, own.entries, own.values, squares, 0, diagonal.values);
    int row = n * other.entries, *places = BORROW(int, m * m);
    double *integrals = BORROW(double, (size_t)K->elements * function_pairs(K->mesh) * row);
    integrate(work, K, K->each + (block - K->each->bra), diagonal, other, integrals, row);
    for (int i = 0; i < m * m; i++) places[i] = in_triangle(i / m, i % m);
    bool positive = true;
    for (int b = 0; b < n && positive; b++) {
        for (int e = 0; e < K->elements; e++)
            for (int i = 0; i < m; i++) {
                double sum = 0;
                for (int k = 0; k < n; k++)
                    sum += K->ridge[e * K->size + block->at + i * along + k * across] * V[k * n + b] * V[k * n + b];
                ridge[e * m + i] = sum;
            }
        cover->each[b] = banded_of(work, K, m, pinned);
        positive = factorise(work, cover->each + b, integrals + b * other.entries, row, places, ridge);
    }
    release(work, mark);
    return positive;
}

/* Each matrix of x times the cover's basis, or times its transpose on the way `back`. */
static void turn(Work *work, int count, const Cover *cover, bool back, const double *x, double *out) {
    int r = cover->block->rows, s = cover->block->columns;
    if (cover->right) dense(work, false, count * r, s, s, x, back ? cover->transpose : cover->basis, 0, out);
    for (int i = 0; i < count && !cover->right; i++)
        dense(work, !back, r, s, r, cover->basis, x + i * r * s, 0, out + i * r * s);
}

/* The first n of each so many `entries` of x, which are `step` apart, as a vector of its own. Or the way `back`. */
static void gather(int count, int entries, int n, int step, double *x, double *own, bool back) {
    for (int j = 0; j < count; j++, x += entries, own += n)
        for (int i = 0; i < n; i++)
            if (back) x[i * step] = own[i];
            else own[i] = x[i * step];
}

/* The solutions of all parts. An entry in a row and a column takes the mean of the two. */
static void precondition(Work *work, const Problem *problem, double *rhs, double *out) {
    Chunk *mark = work->borrowed;
    const Operator *K = &problem->K;
    int count = K->elements * K->mesh->functions, length = vector_length(K);
    double *x = BORROW(double, length), *turned = BORROW(double, length), *own = BORROW(double, length);
    memset(out, 0, length * sizeof(double));
    for (const Cover *cover = problem->cover; cover < problem->cover + problem->covers; cover++) {
        int size = cover->size, n = cover->each->size;
        gather(count, K->size, size, 1, rhs + cover->at, x, false);
        if (cover->block) {
            int across = cover->right ? 1 : n, along = cover->right ? cover->parts : 1;
            turn(work, count, cover, false, x, turned);
            for (int b = 0; b < cover->parts; b++) {
                gather(count, size, n, along, turned + b * across, own, false);
                substitute(cover->each + b, own);
                gather(count, size, n, along, turned + b * across, own, true);
            }
            turn(work, count, cover, true, turned, x);
        } else substitute(cover->each, x);
        for (int j = 0; j < count; j++)
            for (int i = 0; i < size; i++)
                out[j * K->size + cover->at + i] += x[j * size + i] * (cover->block ? 0.5 : 1);
    }
    release(work, mark);
}

/* From a multiple of the start, until the last quarter of the steps has no more than the share `settled` of their gain.
 * Returns whether the operator was positive along the way. */
static bool conjugate_gradients(Work *work, const Problem *problem, const double *rhs, double settled, double *x) {
    const Operator *K = &problem->K;
    int n = vector_length(K);
    double *residual = memcpy(BORROW(double, n), rhs, n * sizeof(double)), *direction = zeros(work, n);
    double *product = BORROW(double, n), gained[MOST_ITERATIONS + 1] = {0}, before = INFINITY;
    act(work, K, false, problem->start, product);
    double curvature = dot(n, problem->start, product), size = dot(n, problem->start, rhs) / curvature;
    if (!(curvature > 0)) return false;
    for (int i = 0; i < n; i++) x[i] = size * problem->start[i], residual[i] -= size * product[i];
    for (int step = 1; step <= MOST_ITERATIONS; step++) {
        precondition(work, problem, residual, product);
        double square = dot(n, product, residual);
        if (!(square > 0)) break;
        for (int i = 0; i < n; i++) direction[i] = product[i] + square / before * direction[i];
        act(work, K, false, direction, product);
        if (!((curvature = dot(n, direction, product)) > 0)) return false;
        add(work, n, square / curvature, direction, x);
        add(work, n, -square / curvature, product, residual);
        gained[step] = gained[step - 1] + square * square / curvature, before = square;
        if (gained[step] - gained[3 * step / 4] < settled * gained[step]) break;
    }
    return true;
}

static bool factorise_all(Work *work, Problem *problem, const bool *pinned) {
    const Operator *K = &problem->K;
    Cover *cover = problem->cover = KEEP(Cover, 2 * K->blocks);
    if (problem->whole) return factorise_blocks(work, K, cover + problem->covers++, 0, K->size, pinned);
    for (const Pair *pair = K->each; pair < K->each + K->blocks; pair++) {
        const Block *block = pair->bra;
        int size = block->rows * block->columns;
        if (size <= SMALL_BLOCK) {
            if (!factorise_blocks(work, K, cover + problem->covers++, block->at, size, pinned)) return false;
            continue;
        }
        Chunk *mark = work->borrowed;
        Packed packs[] = {packed(work, K, pair, false, TRIANGLE), packed(work, K, pair, true, TRIANGLE)};
        for (int right = 0; right < 2; right++)
            if (!factorise_strips(work, K, cover + problem->covers++, block, right, packs, pinned)) return false;
        release(work, mark);
    }
    return true;
}

/* A solution is continuous, and vanishes at each pinned edge. So must the start of one. */
static double *admissible(Work *work, const Operator *K, const double *start, const bool *pinned) {
    int n = K->size, m = K->mesh->functions * n;
    double *x = kept_copy(work, start, vector_length(K) * sizeof(double));
    for (int e = 0; e <= K->elements; e++)
        for (int i = 0; i < n; i++) {
            double value = e == K->elements || pinned[e] ? 0 : x[e * m + i];
            if (e < K->elements) x[e * m + i] = value;
            if (e) x[e * m - n + i] = value;
        }
    return x;
}

static bool set_up(Work *work, Operator K, const Block *blocks, const Side sides[2], int kinds, int channels,
                   const double *kinetic, const double *potential, const bool *pinned, double shift, double ridge,
                   const double *start, bool whole) {
    Problem *problem = work->handle->object = KEEP(Problem, 1);
    blocks = kept_copy(work, blocks, K.blocks * sizeof(Block));
    pinned = kept_copy(work, pinned, K.elements * sizeof(bool));
    K.each = KEEP(Pair, 3 * K.blocks);
    for (int offset = 0; offset < K.blocks; offset++)
        for (const Block *bra = blocks; bra < blocks + K.blocks; bra++) {
            const Block *ket = blocks + (bra - blocks + offset) % K.blocks;
            if (bra->row == ket->row || bra->column == ket->column)
                K.each[K.pairs++] = pair_of(work, &K, bra, ket, sides, kinds, channels, kinetic, potential, shift);
        }
    set_ridge(work, &K, ridge, start);
    *problem = (Problem){K, whole, .start = admissible(work, &K, start, pinned)};
    return factorise_all(work, problem, pinned);
}

/* `positive` tells whether the factors exist: those of the `whole` operator, or else those of its parts. */
EXPORTED Status particle_new(const Blas *blas, Handle *handle, const Mesh *mesh, int first, int elements, int size,
                             int count, const Block *blocks, int rows, const double *left, const double *left_energy,
                             const double *before, int columns, const double *right, const double *right_energy,
                             const double *after, int kinds, int channels, const double *kinetic,
                             const double *potential, const bool *pinned, double shift, double ridge,
                             const double *start, int whole, bool *positive) {
    Side sides[] = {{rows, left, left_energy, before}, {columns, right, right_energy, after}};
    Operator K = {mesh, first, elements, size, count};
    GUARDED(*positive =
                set_up(work, K, blocks, sides, kinds, channels, kinetic, potential, pinned, shift, ridge, start,
                       whole));
}

EXPORTED Status particle_norm(const Blas *blas, Handle *handle, const double *x, double *out) {
    GUARDED(act(work, &((Problem *)handle->object)->K, true, x, out));
}

static bool solve(Work *work, const Problem *problem, double *rhs, double settled, double *x) {
    if (!problem->whole) return conjugate_gradients(work, problem, rhs, settled, x);
    precondition(work, problem, rhs, x);
    return true;
}

EXPORTED Status particle_solve(const Blas *blas, Handle *handle, double *rhs, double settled, bool *positive,
                               double *x) {
    GUARDED(*positive = solve(work, handle->object, rhs, settled, x));
}

/* Strips cannot tell them, and give zeros: they miss how the degrees of two strips cancel. */
static void degree_gains(Work *work, const Problem *problem, double *x, double *gains) {
    const Operator *K = &problem->K;
    double *own = BORROW(double, vector_length(K));
    memset(gains, 0, K->elements * (K->mesh->functions - 2) * sizeof(double));
    for (const Cover *cover = problem->cover; cover < problem->cover + problem->covers; cover++) {
        if (cover->block) continue;
        gather(K->elements * K->mesh->functions, K->size, cover->size, 1, x + cover->at, own, false);
        add_degree_gains(cover->each, own, gains);
    }
}

EXPORTED Status particle_gains(const Blas *blas, Handle *handle, double *x, double *gains) {
    GUARDED(degree_gains(work, handle->object, x, gains));
}
