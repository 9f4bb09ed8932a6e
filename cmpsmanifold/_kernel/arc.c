/* The integrals along a ring whose terms have weights g(u), as in variational/shaped/ring.py. In the modes of a block,
 *
 *     Φ[h]_ab = h_ab F_ab        F_ab = ∫ g(u) e^{λ_a u + λ_b (1 − u)} du
 *
 * With σ the block's leading exponent, each e^{(λ − σ)u + σ/2} is a series Σ_k C_k Λ_k(u). The Λ_k are Chebyshev
 * polynomials in log(u + u₀), which resolves the fast modes. Then F = CᵀGC, where only the real matrix
 * G_kl = ∫ g Λ_k(u) Λ_l(1 − u) du sees the nodes, and all blocks share it.
 */

#include "kernel.h"

enum { FEWEST_TERMS = 8, MOST_TERMS = 256 };
static const double PI = 3.14159265358979323846;
static const double UNSTRETCHED = 30; /* u₀ times the fastest rate */

static void decompose(Work *work, const Ring *ring, const Arc *near, Complex *values) {
    int count = 2 * ring->sectors, width = block_size(ring->D, 0);
    Arc *arc = work->handle->object = KEEP(Arc, 1);
    *arc = (Arc){ring, 0, KEEP(int, count), KEEP(Modal, count), .terms = near ? near->terms - 2 : FEWEST_TERMS};
    for (int k = 0; k < count; k++) {
        Spectrum own = spectrum_of(work, ring, k, near ? &near->blocks[k].spectrum : NULL);
        arc->blocks[k] = (Modal){own};
        for (int a = 0; a < width; a++) values[k * width + a] = own.values[a < own.n ? a : 0];
        if (own.slow) arc->alive[arc->count++] = k;
    }
    if (!arc->count) give_up(work, TOO_MANY);
}

/* Every mode, from those of a `near` arc with the same sectors if one is given. D is at least 2.
 * `values` gets a row for each block, which starts with its slowest exponent and is filled up with it.
 */
EXPORTED Status arc_new(const Blas *blas, Handle *handle, int D, int sectors, double length, double cutoff,
                        const Complex *Q, const Complex *R, const Complex *phases, const Arc *near, Complex *values) {
    GUARDED(decompose(work, bare_ring(work, D, sectors, length, cutoff, Q, R, phases), near, values));
}

/* Each block's C, or false if the last terms of a series are above `accuracy`. */
static bool expand(Work *work, Arc *arc, double accuracy) {
    int K = arc->terms, widest = arc->blocks->spectrum.n;
    double *fit = BORROW(double, K * K), *u = BORROW(double, K), *cosines = BORROW(double, 4 * K);
    Complex *samples = BORROW(Complex, K * widest), *all = BORROW(Complex, arc->count * K * widest);
    for (int i = 0; i < 4 * K; i++) cosines[i] = cos(PI * i / (2 * K));
    for (int j = 0; j < K; j++) {
        u[j] = expm1(arc->stretch * (1 + cosines[2 * j + 1]) / 2) / expm1(arc->stretch);
        for (int k = 0; k < K; k++) fit[k * K + j] = (k ? 2.0 : 1.0) / K * cosines[k * (2 * j + 1) % (4 * K)];
    }
    for (int k = 0; k < arc->count; k++) {
        const Spectrum *spectrum = &arc->blocks[arc->alive[k]].spectrum;
        Complex lead = spectrum->values[0], *C = all + k * K * widest;
        int n = spectrum->n;
        for (int j = 0; j < K; j++)
            for (int a = 0; a < n; a++) samples[j * n + a] = decayed((spectrum->values[a] - lead) * u[j] + lead / 2);
        gemm(work, REAL, "NN", K, 2 * n, K, fit, samples, 0, C);
        double allowed = accuracy * exp(-creal(lead) / 2);
        for (int i = 2 * n * (K - 2); i < 2 * n * K; i++)
            if (!(fabs(((double *)C)[i]) <= allowed)) return false;
    }
    Complex *kept = memcpy(KEEP(Complex, arc->count * K * widest), all, arc->count * K * widest * sizeof *all);
    for (int k = 0; k < arc->count; k++) arc->blocks[arc->alive[k]].series = kept + k * K * widest;
    return true;
}

/* Λ_k at each node and then its slope in u, as two matrices with a row for each k. */
static double *tabulate(Work *work, const Arc *arc, bool from_end) {
    int K = arc->terms, q = arc->nodes;
    double *values = KEEP(double, 2 * K * q), *slopes = values + K * q, rate = expm1(arc->stretch);
    const double *x = values + q, *dx = slopes + q;
    for (int i = 0; i < q; i++) {
        double u = from_end ? 1 - arc->u[i] : arc->u[i];
        values[i] = 1, values[q + i] = 2 * log1p(rate * u) / arc->stretch - 1;
        slopes[i] = 0, slopes[q + i] = (from_end ? -2 : 2) * rate / (1 + rate * u) / arc->stretch;
    }
    for (int k = 2; k < K; k++)
        for (int i = 0, at = k * q; i < q; i++, at++) {
            values[at] = 2 * x[i] * values[at - q] - values[at - 2 * q];
            slopes[at] = 2 * (x[i] * slopes[at - q] + dx[i] * values[at - q]) - slopes[at - 2 * q];
        }
    return values;
}

/* G for each of some rows of weights at the nodes. Borrowed. */
double *cores_of(Work *work, const Arc *arc, int rows, const double *weights) {
    int K = arc->terms, q = arc->nodes;
    double *cores = BORROW(double, rows * K * K), *weighed = BORROW(double, K * q);
    for (int row = 0; row < rows; row++) {
        for (int k = 0; k < K; k++)
            for (int i = 0; i < q; i++) weighed[k * q + i] = weights[row * q + i] * arc->from_start[k * q + i];
        gemm(work, REAL, "NT", K, K, q, weighed, arc->to_end, 0, cores + row * K * K);
    }
    return cores;
}

/* F = CᵀGC for each core. */
void integrals_of(Work *work, const Arc *arc, const Modal *block, int rows, const double *cores, Complex *F) {
    Chunk *mark = work->borrowed;
    int K = arc->terms, n = block->spectrum.n, m = block->spectrum.slow;
    Complex *half = BORROW(Complex, K * m);
    memset(F, 0, rows * n * n * sizeof *F);
    for (const double *G = cores; G < cores + rows * K * K; G += K * K, F += n * n) {
        gemm_within(work, REAL, "TN", K, 2 * m, K, G, K, block->series, 2 * n, 0, half, 2 * m);
        gemm_within(work, COMPLEX, "TN", m, n, K, half, m, block->series, n, 0, F, n);
        if (m == n) continue;
        gemm_within(work, REAL, "NN", K, 2 * m, K, G, K, block->series, 2 * n, 0, half, 2 * m);
        gemm_within(work, COMPLEX, "TN", n - m, m, K, block->series + m, n, half, m, 0, F + m * n, n);
    }
    release(work, mark);
}

/* out = W X V, for an insertion in the sector of block k. */
void in_modes(Work *work, const Arc *arc, int k, const Insertion *X, Complex *out) {
    Chunk *mark = work->borrowed;
    const Spectrum *spectrum = &arc->blocks[k].spectrum;
    int n = spectrum->n;
    Complex *image = BORROW(Complex, n * n), *total = (Complex *)zeros(work, 2 * n * n);
    for (int power = 0; power < POWERS; power++) {
        if (!X->blocks[power]) continue;
        Complex turn = power_of(arc->ring->phases[k / 2], power);
        gemm(work, REAL, "NN", n, 2 * n, n, X->blocks[power] + block_start(X->D, k % 2), spectrum->right, 0, image);
        for (int i = 0; i < n * n; i++) total[i] += turn * image[i];
    }
    gemm(work, COMPLEX, "NN", n, n, n, spectrum->left, total, 0, out);
    release(work, mark);
}

static void integrate(Work *work, Arc *arc, const Form *bulk, int channels, const int (*pairs)[2], int nodes,
                      const double *u, const double *weights, double accuracy) {
    int D = arc->ring->D, area = D * D, rows = channels + 1;
    double fastest = 1;
    EACH_BLOCK(arc, k) {
        const Spectrum *spectrum = &arc->blocks[k].spectrum;
        fastest = fmax(fastest, -creal(spectrum->values[spectrum->n - 1]));
    }
    arc->stretch = log1p(fastest / UNSTRETCHED);
    for (arc->terms = arc->terms < FEWEST_TERMS ? FEWEST_TERMS : arc->terms; !expand(work, arc, accuracy);)
        if ((arc->terms += 2 + arc->terms / 8) > MOST_TERMS) give_up(work, TOO_MANY);

    arc->channels = channels, arc->nodes = nodes;
    arc->pairs = memcpy(keep(work, channels * sizeof *pairs), pairs, channels * sizeof *pairs);
    arc->u = memcpy(KEEP(double, nodes), u, nodes * sizeof *u);
    arc->weights = memcpy(KEEP(double, rows * nodes), weights, rows * nodes * sizeof *weights);
    arc->from_start = tabulate(work, arc, false), arc->to_end = tabulate(work, arc, true);
    arc->bulk = point_of(work, arc->ring, bulk, arc->ring->phases, (Complex *)zeros(work, 2 * area));

    Insertion *h = BORROW(Insertion, channels);
    double *words = BORROW(double, 3 * area), *cores = cores_of(work, arc, rows, weights);
    for (int c = 0; c < channels; c++) {
        int power = bulk->powers[pairs[c][0]];
        for (int i = 0; i < 3; i++)
            memcpy(words + i * area, arc->bulk->words + pairs[c][i % 2] * area, area * sizeof *u);
        h[c] = insertion_of(work, D, 1 + (pairs[c][0] != pairs[c][1]), words, words + area, (int[]){power, power});
    }
    EACH_BLOCK(arc, k) {
        Modal *block = arc->blocks + k;
        int size = block->spectrum.n * block->spectrum.n;
        block->h = KEEP(Complex, channels * size), block->F = KEEP(Complex, rows * size);
        for (int c = 0; c < channels; c++) in_modes(work, arc, k, h + c, block->h + c * size);
        integrals_of(work, arc, block, rows, cores, block->F);
    }
}

/* A channel is the Hermitian insertion of a pair of the `bulk` form's words, and the first is R⊗R. `weights` has a row
 * for each at the nodes `u`, and then one for N. The form's tables must outlive the arc.
 */
EXPORTED Status arc_integrate(const Blas *blas, Handle *handle, const Form *bulk, int channels, const int (*pairs)[2],
                              int nodes, const double *u, const double *weights, double accuracy) {
    GUARDED(integrate(work, handle->object, bulk, channels, pairs, nodes, u, weights, accuracy));
}
