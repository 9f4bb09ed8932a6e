/* Slow modes that stand apart, as in transfer/isolated.py and transfer/batches.py.
 *
 * A search takes rough modes from the range of e^{T/4} on random vectors. Following takes them from a nearby ring.
 * The LU factors of each T − λ then polish them. Modes that are too close together end the call with TOO_CLOSE.
 */

#include "kernel.h"

static const double GUARD = 6;    /* a search reaches modes this far beyond the cutoff, in the exponent */
static const double GAP = 0.5;    /* modes closer than this are kept or dropped together */
static const double LEAST_GAP = 3e-3, CONDITION_LIMIT = 3e3, MEASURING = 1e-12, FARTHEST = 3;
static const double QUIET = 0.1;  /* an inexact shift is noise to a line search, so it gets this share of the error */
static const double SETTLED = 10; /* an eigenvalue whose last correction was within so many tolerances is within one */
enum { CORRECTIONS = 4, POLISHES = 4 };

/* T(z) of one sector and parity, with room for three vectors. */
typedef struct {
    const Ring *ring;
    int n, parity, sector;
    bool real;
    Complex *T, *x, *y, *on_right;
} Block;

static Block block_of(Work *work, const Ring *ring, int parity, int sector) {
    int n = block_size(ring->D, parity);
    Complex z = ring->phases[sector], *x = BORROW(Complex, 3 * n), *T = BORROW(Complex, n * n);
    block_at(&ring->T, parity, z, 1, COMPLEX, T);
    return (Block){ring, n, parity, sector, !cimag(z), T, x, x + n, x + 2 * n};
}

static Complex paired(int n, const Complex *left, const Complex *right) {
    Complex sum = 0;
    for (int i = 0; i < n; i++) sum += left[i] * right[i];
    return sum;
}

static double length_of(int n, const Complex *x) { return sqrt(dot(2 * n, (const double *)x, (const double *)x)); }

static void subtract(int n, Complex factor, const Complex *x, Complex *from) {
    for (int i = 0; i < n; i++) from[i] -= factor * x[i];
}

static Complex *kept_copy(Work *work, int n, const Complex *x) { return memcpy(KEEP(Complex, n), x, n * sizeof *x); }

/* out = T x, or x T */
static void act(Work *work, const Block *block, bool left, const Complex *x, Complex *out) {
    int n = block->n, one = 1;
    work->blas->gemv[COMPLEX](left ? "N" : "T", &n, &n, &(Complex){1}, block->T, &n, x, &one, &(Complex){0}, out, &one);
}

static void exchange(Complex *x, int i, int j) {
    Complex held = x[i];
    x[i] = x[j], x[j] = held;
}

/* x → (T − λ)⁻¹ x, or x (T − λ)⁻¹, from (T − λ)ᵀ = PLU. A real mode takes only real x. getrs would copy the factors. */
void solve_with(Work *work, const Mode *mode, int n, bool left, Complex *x) {
    double real[n];
    for (int i = 0; left && i < n; i++) exchange(x, i, mode->pivots[i] - 1);
    if (mode->kind == REAL) real_parts(n, x, real);
    Out source = mode->kind == REAL ? (Out)real : x;
    for (int k = 0; k < 2; k++) {
        bool lower = left != k;
        work->blas->trsv[mode->kind](lower ? "L" : "U", left ? "N" : "T", lower ? "U" : "N", &n, mode->factors, &n,
                                     source, &(int){1});
    }
    for (int i = 0; mode->kind == REAL && i < n; i++) x[i] = real[i];
    for (int i = n - 1; !left && i >= 0; i--) exchange(x, i, mode->pivots[i] - 1);
}

/* The relative error that a mode may have. The terms of neighbours grow with 1/gap³ and cancel. */
static double tolerated(Work *work, const Mode *mode, double condition, double cutoff) {
    double weight = exp(fmin(creal(mode->value), 0)) / pow(fmin(mode->gap, 1), 3);
    bool sound = mode->gap > LEAST_GAP && condition < CONDITION_LIMIT;
    if (!(sound && weight * condition * condition < 1e15 * fmax(cutoff, 1e-10))) give_up(work, TOO_CLOSE);
    return QUIET * fmin(0.3 * cutoff / weight, cutoff <= MEASURING ? 1e-11 : 1e-2);
}

static void factorise(Work *work, const Block *block, Complex shift, Mode *mode) {
    int n = block->n, info;
    if (mode->kind == REAL) {
        real_parts(n * n, block->T, mode->factors);
        add_to_diagonal(n, -creal(shift), mode->factors);
    } else {
        Complex *shifted = memcpy(mode->factors, block->T, n * n * sizeof(Complex));
        for (int i = 0; i < n; i++) shifted[i * (n + 1)] -= shift;
    }
    work->blas->getrf[mode->kind](&n, &n, mode->factors, &n, mode->pivots, &info);
    if (!info) return;
    for (int i = 0; i < n; i++) { /* the shift is the eigenvalue to the last digit */
        double *pivot = (double *)mode->factors + i * (n + 1) * parts_of(mode->kind);
        if (!pivot[0]) pivot[0] = DBL_EPSILON * block->ring->size;
    }
}

/* Rayleigh quotient iteration, until the shift is as close to the eigenvalue as the mode's weight demands. */
static void polish(Work *work, const Block *block, Mode *mode) {
    int n = block->n;
    double size = block->ring->size;
    mode->factors = keep(work, n * n * bytes_of(mode->kind));
    mode->pivots = KEEP(int, n);
    for (int attempt = 0; attempt < POLISHES; attempt++) {
        Complex shift = (mode->kind == REAL ? creal(mode->value) : mode->value) + 1e-15 * size;
        Complex *x = memcpy(block->x, mode->right, n * sizeof *x), *y = mode->left;
        factorise(work, block, shift, mode);
        solve_with(work, mode, n, false, x);
        solve_with(work, mode, n, true, y);
        Complex overlap = paired(n, y, x), error = paired(n, y, mode->right) / overlap;
        double length = length_of(n, x);
        for (int i = 0; i < n; i++) mode->right[i] = x[i] * (1 / length), y[i] *= length / overlap;
        mode->value = shift + error;
        if (!(cabs(error) < 0.2 * mode->gap)) break;
        double condition = length_of(n, y), allowed = tolerated(work, mode, condition, block->ring->cutoff);
        if (cabs(error) <= fmax(allowed * fmin(mode->gap, size), 4e-15 * size * condition)) return;
    }
    give_up(work, TOO_CLOSE);
}

/* ---- Following ---- */

/* The rough mode that continues `old`, by Newton's method with its factors in place of the Jacobian. */
static Mode corrected(Work *work, const Block *block, const Mode *old) {
    int n = block->n;
    Mode mode = *old;
    Complex *r = mode.right = kept_copy(work, n, old->right), *l = mode.left = kept_copy(work, n, old->left);
    Complex *x = block->x, *y = block->y, *on_right = block->on_right;
    double allowed = tolerated(work, old, 1, block->ring->cutoff) * fmin(old->gap, 10), before = INFINITY;
    for (int attempt = 0; attempt < CORRECTIONS; attempt++) {
        act(work, block, false, r, on_right);
        act(work, block, true, l, y);
        Complex overlap = paired(n, l, r), value = paired(n, l, on_right) / overlap;
        subtract(n, value, r, on_right);
        subtract(n, value, l, y);
        memcpy(x, on_right, n * sizeof *x);
        subtract(n, paired(n, old->left, x), old->right, x);
        subtract(n, paired(n, y, old->right), old->left, y);
        solve_with(work, old, n, false, x);
        solve_with(work, old, n, true, y);
        subtract(n, paired(n, old->left, x), old->right, x);
        subtract(n, paired(n, y, old->right), old->left, y);
        subtract(n, 1, x, r);
        subtract(n, 1, y, l);
        Complex change = paired(n, y, on_right) / overlap;
        mode.value = value - change;
        double excess = cabs(change) / allowed;
        if (!(SETTLED < excess && excess < before)) break;
        before = excess;
    }
    return mode;
}

static void narrow_gaps(int count, Mode *modes) {
    for (Mode *a = modes; a < modes + count; a++)
        for (const Mode *b = modes; b < modes + count; b++) {
            if (a != b) a->gap = fmin(a->gap, cabs(a->value - b->value));
            if (b->paired) a->gap = fmin(a->gap, cabs(a->value - conj(b->value)));
        }
}

/* Returns the largest change of a rate. */
double follow_modes(Work *work, Ring *ring, const Ring *near) {
    double drift = 0;
    for (int parity = 0; parity < 2; parity++) {
        const Mode *old = near->modes[parity].each;
        int count = ring->modes[parity].count = near->modes[parity].count;
        Mode *modes = ring->modes[parity].each = KEEP(Mode, count);
        for (int first = 0, a = 0; first < count; first = a) {
            Chunk *mark = work->borrowed;
            Block block = block_of(work, ring, parity, old[first].sector);
            for (; a < count && old[a].sector == block.sector; a++) {
                modes[a] = corrected(work, &block, old + a);
                double change = fabs(creal(modes[a].value - old[a].value));
                if (!(change < FARTHEST)) give_up(work, TOO_CLOSE);
                drift = fmax(drift, change);
            }
            narrow_gaps(a - first, modes + first);
            for (int b = first; b < a; b++) polish(work, &block, modes + b);
            release(work, mark);
        }
    }
    return drift;
}

/* ---- Searching ---- */

/* e^{T/4}, with exponents that err by less than one, or NULL if the block has no slow mode. */
static Complex *filter_of(Work *work, const Block *block) {
    const Ring *ring = block->ring;
    int n = block->n;
    double size = fmax(ring->size, 1), reach = fmin(2.7, pow(362880 / size, 0.125));
    int squarings = (int)ceil(log2(fmax(size / 4 / reach, 1)));
    Kind kind = (size < 1e5 ? REAL_SINGLE : REAL) + !block->real;
    Tape tape = tape_of(work, n, kind, squarings, false);
    block_at(&ring->T, block->parity, ring->phases[block->sector], ldexp(0.25, -squarings), kind, start_of(&tape));
    if (!exponentiate(work, &tape, pow(ring->cutoff * exp(-GUARD), 0.25))) return NULL;
    const void *end = end_of(&tape);
    double *E = zeros(work, 2 * n * n);
    for (int i = 0, stride = 2 / parts_of(kind); i < n * n * parts_of(kind); i++)
        E[i * stride] = is_single(kind) ? ((const float *)end)[i] : ((const double *)end)[i];
    if (!isfinite(dot(2 * n * n, E, E))) give_up(work, TOO_CLOSE);
    return (Complex *)E;
}

/* Each row x → E³ x, or x E³. */
static Complex *filtered(Work *work, int n, int width, const Complex *E, bool left, Complex *rows) {
    Complex *other = BORROW(Complex, width * n);
    for (int k = 0; k < 3; k++)
        gemm(work, COMPLEX, left ? "NN" : "NT", width, n, n, k % 2 ? other : rows, E, 0, k % 2 ? rows : other);
    return other;
}

/* Orthonormal rows that span the range of a power of E on seeded random vectors. */
static Complex *range_of(Work *work, int n, int width, const Complex *E, int passes) {
    Complex *U = BORROW(Complex, width * n), *reflectors = BORROW(Complex, width), *room = BORROW(Complex, width);
    uint64_t seed = n;
    for (int i = 0; i < width * n; i++) {
        seed = seed * 6364136223846793005u + 1442695040888963407u;
        U[i] = (double)(seed >> 40) / (1 << 23) - 1;
    }
    for (int pass = 0, info; pass < passes; pass++) {
        U = filtered(work, n, width, E, false, U);
        work->blas->zgeqrf(&n, &width, U, &n, reflectors, room, &width, &info);
        work->blas->zungqr(&n, &width, &width, U, &n, reflectors, room, &width, &info);
    }
    return U;
}

/* The modes of E within a subspace, as rows, with their rates Re λ. */
typedef struct {
    int width;
    double *rates;
    Complex *right, *left;
} Rough;

static Rough rough_modes(Work *work, int n, int width, const Complex *E, int passes) {
    Complex *U = range_of(work, n, width, E, passes), *EU = BORROW(Complex, width * n);
    Complex *H = BORROW(Complex, 3 * width * width), *lefts = H + width * width, *rights = lefts + width * width;
    Complex *factors = BORROW(Complex, width), *room = BORROW(Complex, 2 * width);
    Rough rough = {width, BORROW(double, 2 * width), BORROW(Complex, width * n), BORROW(Complex, width * n)};
    int info;
    gemm(work, COMPLEX, "NT", width, n, n, U, E, 0, EU);
    gemm(work, COMPLEX, "NC", width, width, n, EU, U, 0, H);
    work->blas->zgeev("V", "V", &width, H, &width, factors, lefts, &width, rights, &width, room, &(int){2 * width},
                      rough.rates, &info);
    if (info) give_up(work, TOO_CLOSE);
    for (int a = 0; a < width; a++) rough.rates[a] = 4 * log(cabs(factors[a]) + 1e-300);
    gemm(work, COMPLEX, "NN", width, n, width, rights, EU, 0, rough.right);
    gemm(work, COMPLEX, "NN", width, n, width, lefts, U, 0, rough.left);
    for (int i = 0; i < width * n; i++) rough.left[i] = conj(rough.left[i]);
    rough.left = filtered(work, n, width, E, true, rough.left);
    return rough;
}

static int count_above(const Rough *rough, double rate) {
    int count = 0;
    for (int a = 0; a < rough->width; a++) count += rough->rates[a] > rate;
    return count;
}

/* Widen the subspace until it reaches well beyond the cutoff. */
static Rough wide_enough(Work *work, const Block *block, const Complex *E, int most, int *width) {
    int n = block->n;
    double edge = log(block->ring->cutoff);
    for (int own = *width < n ? *width : n;; own = 3 * own / 2 + 1 < n ? 3 * own / 2 + 1 : n) {
        Rough rough = rough_modes(work, n, own, E, 2 + (block->ring->cutoff < 1e-11));
        int slow = count_above(&rough, edge);
        if (slow > most) give_up(work, TOO_MANY);
        *width = (int)fmax(count_above(&rough, edge - GUARD) + 2, slow + 3);
        if (own == n || (slow + 2 <= own && count_above(&rough, edge - GUARD / 2) < own)) return rough;
    }
}

/* The eigenvalues of modes far past the cutoff are noise, but their rates bound their distance. */
static double distance(const Rough *rough, const Complex *values, double edge, int a, int b) {
    return rough->rates[b] > edge - 1 ? cabs(values[a] - values[b]) : fabs(rough->rates[a] - rough->rates[b]);
}

static void make_real(int n, Complex *x) {
    Complex turn = conj(csqrt(paired(n, x, x)));
    for (int i = 0; i < n; i++) x[i] = creal(turn * x[i]) / cabs(turn);
}

/* Append a rough mode. Of a real block's conjugate pair, only the upper one. */
static void adopt(Work *work, const Block *block, Mode mode, Modes *modes) {
    int n = block->n;
    if (block->real && 2 * fabs(cimag(mode.value)) < fmin(mode.gap, 1) / 2) mode.kind = REAL;
    mode.paired = block->real && mode.kind == COMPLEX;
    if (mode.paired && cimag(mode.value) < 0) return;
    mode.right = kept_copy(work, n, mode.right), mode.left = kept_copy(work, n, mode.left);
    if (mode.kind == REAL) make_real(n, mode.right), make_real(n, mode.left);
    polish(work, block, &mode);
    modes->each[modes->count++] = mode;
}

static void search_block(Work *work, const Block *block, int most, int *width, Modes *modes) {
    const Complex *E = filter_of(work, block);
    if (!E) return;
    Rough rough = wide_enough(work, block, E, most, width);
    int n = block->n, count = 0, found = 0, *slow = BORROW(int, rough.width), first = modes->count;
    double edge = log(block->ring->cutoff), *taken = zeros(work, rough.width);
    Complex *values = BORROW(Complex, rough.width);
    for (int a = 0; a < rough.width; a++) {
        if (rough.rates[a] > edge) taken[slow[count++] = a] = true;
        act(work, block, false, rough.right + a * n, block->x);
        values[a] = paired(n, rough.left + a * n, block->x) / paired(n, rough.left + a * n, rough.right + a * n);
    }
    for (int k = 0; k < count; k++) {
        int a = slow[k];
        Mode mode = {block->sector, false, COMPLEX, values[a], INFINITY, rough.right + a * n, rough.left + a * n};
        for (int b = 0; b < rough.width; b++) {
            double gap = b == a ? INFINITY : distance(&rough, values, edge, a, b);
            if (gap < GAP && !taken[b]) taken[slow[count++] = b] = true;
            mode.gap = fmin(mode.gap, gap);
        }
        adopt(work, block, mode, modes);
    }
    for (int a = first; a < modes->count; a++) found += 1 + modes->each[a].paired;
    if (found != count) give_up(work, TOO_CLOSE);
}

/* Ends with TOO_MANY if a block has more than `most` slow modes. */
void search_modes(Work *work, Ring *ring, int most) {
    for (int parity = 0; parity < 2; parity++) {
        Modes *modes = ring->modes + parity;
        modes->each = KEEP(Mode, ring->sectors * modes->n);
        for (int sector = 0, width = 6; modes->n && sector < ring->sectors; sector++) {
            Chunk *mark = work->borrowed;
            Block block = block_of(work, ring, parity, sector);
            search_block(work, &block, most, &width, modes);
            release(work, mark);
        }
    }
}
