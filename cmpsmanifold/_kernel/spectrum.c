/* Every mode of one block of T, from those of a nearby block if it can, as in transfer/refinement.py.
 *
 * In the old modes the block is X = W T V, which is almost diagonal. V → V(1 + Z) with Z_ab = X_ab/(X_bb − X_aa)
 * squares what is left off the diagonal.
 */

#include "kernel.h"

enum { STEPS = 8, SMALLEST = 4 };
static const double CLOSE = 1e-3, WILD = 30, CONDITION_LIMIT = 1e6;

static double squared(Complex x) { return creal(x) * creal(x) + cimag(x) * cimag(x); }

static bool invert(Work *work, int n, const Complex *A, Complex *inverse) {
    Chunk *mark = work->borrowed;
    int info, *pivots = BORROW(int, n);
    work->blas->getrf[COMPLEX](&n, &n, memcpy(inverse, A, n * n * sizeof *A), &n, pivots, &info);
    if (!info) work->blas->zgetri(&n, inverse, &n, pivots, BORROW(Complex, 64 * n), &(int){64 * n}, &info);
    release(work, mark);
    return !info;
}

/* Make the right modes unit vectors, and the left ones their duals. False if they are too close to dependent. */
static bool complete(Work *work, Spectrum *spectrum) {
    int n = spectrum->n;
    double *lengths = zeros(work, n);
    for (int i = 0; i < n; i++)
        for (int a = 0; a < n; a++) lengths[a] += squared(spectrum->right[i * n + a]);
    for (int a = 0; a < n; a++) lengths[a] = 1 / sqrt(lengths[a]);
    for (int i = 0; i < n; i++)
        for (int a = 0; a < n; a++) spectrum->right[i * n + a] *= lengths[a];
    return invert(work, n, spectrum->right, spectrum->left);
}

/* Put the slowest modes first, and count those above the cutoff. Modes that are close to dependent enter with large
 * amplitudes that cancel, so they count for longer. False if they are too close to dependent.
 */
static bool sort(Work *work, Spectrum *spectrum, double cutoff) {
    int n = spectrum->n, *order = BORROW(int, n);
    double *squares = BORROW(double, n), most = 0;
    Complex *values = memcpy(BORROW(Complex, n), spectrum->values, n * sizeof *values);
    Complex *right = memcpy(BORROW(Complex, n * n), spectrum->right, n * n * sizeof *right);
    Complex *left = memcpy(BORROW(Complex, n * n), spectrum->left, n * n * sizeof *left);
    for (int a = 0, at; a < n; a++) {
        squares[a] = dot(2 * n, (double *)(left + a * n), (double *)(left + a * n));
        if (!(squares[a] < CONDITION_LIMIT * CONDITION_LIMIT)) return false;
        most = fmax(most, squares[a]);
        for (at = a; at && creal(values[order[at - 1]]) < creal(values[a]); at--) order[at] = order[at - 1];
        order[at] = a;
    }
    for (int a = 0; a < n; a++) {
        spectrum->values[a] = values[order[a]];
        if (creal(values[order[a]]) + log(squares[order[a]] * most) / 2 > log(cutoff)) spectrum->slow = a + 1;
        memcpy(spectrum->left + a * n, left + order[a] * n, n * sizeof *left);
        for (int i = 0; i < n; i++) spectrum->right[i * n + a] = right[i * n + order[a]];
    }
    return true;
}

/* X → Z, with the eigenvalues to second order. Two modes that mix strongly get the exact Z of their 2×2 matrix.
 * Returns the square of the largest entry.
 */
static double correct(Work *work, int n, Complex *X, Complex *values) {
    Complex *diagonal = BORROW(Complex, n);
    double largest = 0;
    for (int a = 0; a < n; a++) values[a] = diagonal[a] = X[a * (n + 1)], X[a * (n + 1)] = 0;
    for (int a = 0; a < n; a++)
        for (int b = a + 1; b < n; b++) {
            Complex gap = diagonal[b] - diagonal[a], inverse = conj(gap) * (1 / squared(gap));
            Complex above = X[a * n + b] * inverse, below = -X[b * n + a] * inverse, mixing = above * below;
            if (squared(mixing) > CLOSE * CLOSE) {
                Complex share = 1 / (0.5 + csqrt(0.25 - mixing));
                above *= share, below *= share;
            }
            Complex shift = X[a * n + b] * below;
            values[a] += shift, values[b] -= shift;
            X[a * n + b] = above, X[b * n + a] = below;
            double size = squared(above) + squared(below);
            if (!(size <= largest)) largest = isnan(size) ? INFINITY : size;
        }
    return largest;
}

static bool refine(Work *work, const Complex *T, const Spectrum *near, double enough, Spectrum *spectrum) {
    int n = spectrum->n;
    Complex *image = BORROW(Complex, n * n), *X = BORROW(Complex, n * n);
    for (int step = 0; step < STEPS; step++, near = spectrum) {
        gemm(work, COMPLEX, "NN", n, n, n, T, near->right, 0, image);
        gemm(work, COMPLEX, "NN", n, n, n, near->left, image, 0, X);
        double size = sqrt(correct(work, n, X, spectrum->values));
        if (size > WILD) return false;
        for (int a = 0; a < n; a++) X[a * (n + 1)] = 1;
        gemm(work, COMPLEX, "NN", n, n, n, near->right, X, 0, image);
        memcpy(spectrum->right, image, n * n * sizeof *image);
        if (!complete(work, spectrum)) return false;
        if (size < enough) return true;
    }
    return false;
}

/* LAPACK reads the rows as columns, so its right eigenvectors are our left ones. T is overwritten. */
static bool diagonalise(Work *work, Complex *T, Spectrum *spectrum) {
    int n = spectrum->n, info;
    work->blas->zgeev("N", "V", &n, T, &n, spectrum->values, T, &n, spectrum->left, &n, BORROW(Complex, 66 * n),
                      &(int){66 * n}, BORROW(double, 2 * n), &info);
    return !info && invert(work, n, spectrum->left, spectrum->right) && complete(work, spectrum);
}

/* Block k is that of the sector k/2 and the parity k%2. It gives up where T is close to defective. */
Spectrum spectrum_of(Work *work, const Ring *ring, int k, const Spectrum *near) {
    Chunk *mark = work->borrowed;
    int n = block_size(ring->D, k % 2);
    Spectrum spectrum = {n, 0, KEEP(Complex, n), KEEP(Complex, n * n), KEEP(Complex, n * n)};
    Complex *T = BORROW(Complex, n * n);
    block_at(&ring->T, k % 2, ring->phases[k / 2], 1, COMPLEX, T);
    bool followed = near && n >= SMALLEST && refine(work, T, near, sqrt(ring->cutoff) / 30, &spectrum);
    if (!((followed || diagonalise(work, T, &spectrum)) && sort(work, &spectrum, ring->cutoff)))
        give_up(work, TOO_CLOSE);
    release(work, mark);
    return spectrum;
}
