/* e^T as the Taylor series of degree eight in A = T/2^s, squared s times. It needs no modes, and cannot fail.
 *
 * The series takes three products (the scheme of Bader, Blanes and Casas). A derivative runs through the same steps
 * with the product rule, so it is exactly that of the approximation.
 */

#include "kernel.h"

enum { A1, A2, INNER, A4, LEFT, RIGHT, SERIES };

#define ROOT 13.304134695650070725 /* √177 */

/* The coefficients of 1, A1, A2 and A4 in the steps that are sums. */
static const double SUMS[][4] = {
    [INNER] = {0, (1 + ROOT) / 132, (1 + ROOT) / 528, 0},
    [LEFT] = {0, 0, 2.0 / 3, 1},
    [RIGHT] = {(29 * ROOT - 271) / 210, 11 * (ROOT - 1) / 840, 11 * (ROOT - 9) / 3360, (89 - ROOT) / 2240},
    [SERIES] = {1, 1, (857 - 58 * ROOT) / 630, 0},
};

static void *slot(const Tape *tape, int step) {
    return tape->slots + (size_t)(step % tape->capacity) * tape->n * tape->n * bytes_of(tape->kind);
}

/* The caller puts A, or its derivative, here. */
void *start_of(const Tape *tape) { return slot(tape, A1); }

void *end_of(const Tape *tape) { return slot(tape, SERIES + tape->squarings); }

/* A `whole` tape is kept with every step, for its derivatives. Another is borrowed. */
Tape tape_of(Work *work, int n, Kind kind, int squarings, bool whole) {
    int capacity = SERIES + 1 + whole * squarings;
    size_t bytes = (size_t)capacity * n * n * bytes_of(kind);
    return (Tape){n, squarings, capacity, kind, whole ? keep(work, bytes) : borrow(work, bytes)};
}

/* An exponent λ errs by λ(λ/2^s)⁸/9!. That matters only for slow modes, which have |λ| < ‖T‖/2. */
int squarings_for(double size, double cutoff) {
    double reach = fmin(2 * pow(362880 * fmax(cutoff, 1e-13) / fmax(size, 1), 0.125), 2);
    return (int)ceil(log2(fmax(size / reach, 1)));
}

static void sum_step(Work *work, Tape *tape, int step, bool with_constant) {
    int single = is_single(tape->kind), parts = parts_of(tape->kind), count = tape->n * tape->n * parts, one = 1;
    void *out = memset(slot(tape, step), 0, (size_t)tape->n * tape->n * bytes_of(tape->kind));
    for (int i = 0; with_constant && i < count; i += (tape->n + 1) * parts) {
        if (single) ((float *)out)[i] = (float)SUMS[step][0];
        else ((double *)out)[i] = SUMS[step][0];
    }
    for (int k = 1; k < 4; k++) {
        In factor = single ? (In) & (float){(float)SUMS[step][k]} : &SUMS[step][k];
        if (SUMS[step][k]) work->blas->axpy[single](&count, factor, slot(tape, k == 3 ? A4 : k - 1), &one, out, &one);
    }
}

static void product_step(Work *work, Tape *tape, int step, int first, int second, int count, const Term *terms) {
    for (int n = tape->n, t = 0; t < count; t++)
        gemm(work, tape->kind, "NN", n, n, n, slot(terms[t].first, first), slot(terms[t].second, second),
             t || step == SERIES, slot(tape, step));
}

static void series(Work *work, Tape *tape, int count, const Term *terms) {
    bool with_constant = count == 1;
    product_step(work, tape, A2, A1, A1, count, terms);
    sum_step(work, tape, INNER, with_constant);
    product_step(work, tape, A4, A2, INNER, count, terms);
    for (int step = LEFT; step <= SERIES; step++) sum_step(work, tape, step, with_constant);
    product_step(work, tape, SERIES, LEFT, RIGHT, count, terms);
}

static bool exceeds(const Tape *tape, int step, double norm) {
    const void *E = slot(tape, step);
    double sum = 0;
    for (int i = 0; i < tape->n * tape->n * parts_of(tape->kind) && sum <= norm * norm; i++) {
        double entry = is_single(tape->kind) ? ((const float *)E)[i] : ((const double *)E)[i];
        sum += entry * entry;
    }
    return !(sum <= norm * norm);
}

/* False, and unfinished, as soon as it is certain that the result's norm is below `least`. */
bool exponentiate(Work *work, Tape *tape, double least) {
    Term square = {tape, tape};
    series(work, tape, 1, &square);
    for (int step = SERIES, left = tape->squarings; left; step++, left--) {
        if (!exceeds(tape, step, pow(least, ldexp(1, -left)))) return false;
        product_step(work, tape, step + 1, step, step, 1, &square);
    }
    return true;
}

void differentiate(Work *work, Tape *tape, int count, const Term *terms) {
    series(work, tape, count, terms);
    for (int step = SERIES; step < SERIES + tape->squarings; step++)
        product_step(work, tape, step + 1, step, step, count, terms);
}
