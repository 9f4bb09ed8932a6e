/* The energy of a real shaped state with one junction, and its gradient, as in variational/shaped/modal.py.
 *
 * In the modes, with M = B⊗B, the junction's term g and Y_c = M ∘ F_cᵀ around each channel h_c:
 *
 *     E·Z = Tr[M Φ] + Tr[g e^Λ]        Z (∂E/∂T)_ab (λ_a − λ_b) = ([Φ, M] + Σ_c [Y_c, h_c] + [e^Λ, g − E·M])_ab
 */

#include "kernel.h"

static const double CLOSE = 1e-4; /* closer modes take the derivative of F in place of its difference */

/* `matrices` holds Φ[H] and Φ[N] as matrices on B. `around` is what each channel sees with its weight, and then N. */
typedef struct {
    const Arc *arc;
    Point *junction;
    double *matrices[2], **around;
    Complex **M;
} Shaped;

/* ---- From the modes to real matrices on D×D matrices ---- */

static Complex weight_of(const Shaped *shaped, int k, int power) {
    return shaped->junction->weights[k / 2] * power_of(shaped->arc->ring->phases[k / 2], power);
}

/* The block k of `blocks` += Re(weight z^power · VX · W), given VX. */
static void add_back(Work *work, const Shaped *shaped, int k, const Complex *VX, int power, double *blocks) {
    Chunk *mark = work->borrowed;
    const Spectrum *spectrum = &shaped->arc->blocks[k].spectrum;
    int n = spectrum->n;
    Complex weight = weight_of(shaped, k, power), *turned = BORROW(Complex, n * n);
    for (int a = 0; a < n; a++)
        for (int i = 0; i < n; i++) turned[i * n + a] = conj(weight * spectrum->left[a * n + i]);
    gemm(work, REAL, "NT", n, n, 2 * n, VX, turned, 1, blocks + block_start(shaped->arc->ring->D, k % 2));
    release(work, mark);
}

/* out += A X, for a cross X. */
static void add_before(Work *work, const Spectrum *spectrum, const Complex *A, const Complex *X, Complex *out) {
    int n = spectrum->n, m = spectrum->slow;
    gemm_within(work, COMPLEX, "NN", n, n, m, A, n, X, n, 1, out, n);
    gemm_within(work, COMPLEX, "NN", n, m, n - m, A + m, n, X + m * n, n, 1, out, n);
}

/* V X for a cross X. Borrowed. */
static Complex *opened(Work *work, const Spectrum *spectrum, const Complex *X) {
    Complex *VX = (Complex *)zeros(work, 2 * spectrum->n * spectrum->n);
    add_before(work, spectrum, spectrum->right, X, VX);
    return VX;
}

static double *kept_environment(Work *work, int D, const double *blocks) {
    double *N = KEEP(double, D * D * D * D);
    environment_of(work, D, blocks, N);
    return N;
}

/* Φ[energy·H + number·N] in the modes. Borrowed. */
static Complex *integral_of(Work *work, const Arc *arc, const Modal *block, double energy, double number) {
    int size = block->spectrum.n * block->spectrum.n;
    Complex *total = BORROW(Complex, size);
    for (int i = 0; i < size; i++) total[i] = number * block->h[i] * block->F[arc->channels * size + i];
    for (int c = 0; energy && c < arc->channels; c++)
        for (int i = 0; i < size; i++) total[i] += energy * block->h[c * size + i] * block->F[c * size + i];
    return total;
}

/* Φ[H], or Φ[N], as a matrix on B. */
static const double *matrix_of(Work *work, Shaped *shaped, bool number) {
    const Arc *arc = shaped->arc;
    if (shaped->matrices[number]) return shaped->matrices[number];
    double *blocks = zeros(work, both_blocks(arc->ring->D));
    EACH_BLOCK(arc, k) {
        Chunk *mark = work->borrowed;
        const Modal *block = arc->blocks + k;
        const Complex *integral = integral_of(work, arc, block, !number, number);
        add_back(work, shaped, k, opened(work, &block->spectrum, integral), 0, blocks);
        release(work, mark);
    }
    return shaped->matrices[number] = kept_environment(work, arc->ring->D, blocks);
}

/* out = M ∘ Fᵀ */
static void surround(int n, const Complex *M, const Complex *F, Complex *out) {
    for (int a = 0; a < n; a++)
        for (int b = 0; b < n; b++) out[a * n + b] = M[a * n + b] * F[b * n + a];
}

static int power_of_row(const Arc *arc, int row) { return arc->bulk->form.powers[arc->pairs[row % arc->channels][0]]; }

static const double *around(Work *work, Shaped *shaped, int row) {
    const Arc *arc = shaped->arc;
    if (shaped->around[row]) return shaped->around[row];
    double *blocks = zeros(work, both_blocks(arc->ring->D));
    EACH_BLOCK(arc, k) {
        Chunk *mark = work->borrowed;
        const Modal *block = arc->blocks + k;
        int n = block->spectrum.n;
        Complex *Y = BORROW(Complex, n * n);
        surround(n, shaped->M[k], block->F + row * n * n, Y);
        add_back(work, shaped, k, opened(work, &block->spectrum, Y), power_of_row(arc, row), blocks);
        release(work, mark);
    }
    return shaped->around[row] = kept_environment(work, arc->ring->D, blocks);
}

/* ---- One state ---- */

static void begin(Work *work, const Arc *arc, const Form *form, const double *mixing, const Complex *weights,
                  const Complex *B) {
    Form own = *form;
    size_t bytes = own.words * own.products * sizeof *mixing, pointers = (arc->channels + 1) * sizeof(double *);
    own.mixing = memcpy(keep(work, bytes), mixing, bytes);
    Shaped *shaped = work->handle->object = KEEP(Shaped, 1);
    *shaped = (Shaped){arc, point_of(work, arc->ring, &own, weights, B)};
    shaped->around = memset(keep(work, pointers), 0, pointers);
    int D = arc->ring->D, powers = 1;
    for (int i = 0; i < own.words; i++) powers = own.powers[i] < powers ? powers : own.powers[i] + 1;
    double *blocks = zeros(work, powers * both_blocks(D));
    Complex *VX = BORROW(Complex, both_blocks(D));
    EACH_BLOCK(arc, k) {
        const Spectrum *spectrum = &arc->blocks[k].spectrum;
        for (int n = spectrum->n, a = 0; a < n; a++) {
            Complex whole = decayed(spectrum->values[a]);
            for (int i = 0; i < n; i++) VX[i * n + a] = whole * spectrum->right[i * n + a];
        }
        for (int power = 0; power < powers; power++)
            add_back(work, shaped, k, VX, power, blocks + power * both_blocks(D));
    }
    for (int power = 0; power < powers; power++)
        shaped->junction->across[power] = kept_environment(work, D, blocks + power * both_blocks(D));
}

/* `form` is the junction's, and `mixing` what the envelope makes of it. The arc and the form must outlive the state. */
EXPORTED Status shaped_new(const Blas *blas, Handle *handle, const Arc *arc, const Form *form, const double *mixing,
                           const Complex *weights, const Complex *B) {
    GUARDED(begin(work, arc, form, mixing, weights, B));
}

static void settle(Work *work, Shaped *shaped, const double *coefficients, double mu, bool held,
                   const Ensemble *ensemble, double *B) {
    int D = shaped->arc->ring->D, size = D * D * D * D;
    double *H = zeros(work, size);
    add(work, size, 1, matrix_of(work, shaped, false), H);
    add(work, size, -mu, matrix_of(work, shaped, true), H);
    lower_boundary(work, shaped->junction, coefficients, H, held ? matrix_of(work, shaped, true) : NULL, ensemble, B);
}

/* Give a state that is not yet measured a better B. A spring may have `held` its mean N. */
EXPORTED Status shaped_settle(const Blas *blas, Handle *handle, const double *coefficients, double mu, int held,
                              const Ensemble *ensemble, double *B) {
    GUARDED(settle(work, handle->object, coefficients, mu, held, ensemble, B));
}

/* Z times each channel's value at the nodes, and then its slope in u. */
static void measure_along(Work *work, const Shaped *shaped, double *locals) {
    const Arc *arc = shaped->arc;
    int K = arc->terms, q = arc->nodes, widest = arc->blocks->spectrum.n;
    Complex *pairs = BORROW(Complex, widest * widest), *half = BORROW(Complex, K * widest);
    double *core = BORROW(double, K * K), *sides = BORROW(double, 2 * K * q);
    memset(locals, 0, 2 * arc->channels * q * sizeof *locals);
    for (int c = 0; c < arc->channels; c++) {
        memset(core, 0, K * K * sizeof *core);
        EACH_BLOCK(arc, k) {
            const Modal *block = arc->blocks + k;
            int n = block->spectrum.n, m = block->spectrum.slow;
            surround(n, block->h + c * n * n, shaped->M[k], pairs);
            const Complex *C = block->series, weight = weight_of(shaped, k, 0);
            gemm_within(work, COMPLEX, "NT", K, m, n, C, n, pairs, n, 0, half, m);
            for (int i = 0; i < K * m; i++) half[i] = conj(weight * half[i]);
            gemm_within(work, REAL, "NT", K, K, 2 * m, C, 2 * n, half, 2 * m, 1, core, K);
            if (m == n) continue;
            gemm_within(work, COMPLEX, "NN", K, m, n - m, C + m, n, pairs + m * n, n, 0, half, m);
            for (int i = 0; i < K * m; i++) half[i] = conj(weight * half[i]);
            gemm_within(work, REAL, "NT", K, K, 2 * m, half, 2 * m, C, 2 * n, 1, core, K);
        }
        for (int order = 0; order < 2; order++)
            gemm(work, REAL, "NN", K, q, K, core, arc->to_end + order * K * q, 0, sides + order * K * q);
        double *value = locals + c * q, *slope = value + arc->channels * q;
        for (int k = 0; k < K; k++)
            for (int i = 0, at = k * q; i < q; i++, at++) {
                value[i] += arc->from_start[at] * sides[at];
                slope[i] += arc->from_start[K * q + at] * sides[at] + arc->from_start[at] * sides[K * q + at];
            }
    }
}

static void measure(Work *work, Shaped *shaped, Complex *norms, double *locals, double *products, double *images) {
    const Arc *arc = shaped->arc;
    Point *point = shaped->junction;
    int D = arc->ring->D, area = D * D;
    const double *B = point->products + LETTER_B * area;
    Insertion M = insertion_of(work, D, 1, B, B, (int[]){0});
    shaped->M = KEEP(Complex *, 2 * arc->ring->sectors);
    memset(norms, 0, arc->ring->sectors * sizeof *norms);
    EACH_BLOCK(arc, k) {
        const Spectrum *spectrum = &arc->blocks[k].spectrum;
        int n = spectrum->n;
        in_modes(work, arc, k, &M, shaped->M[k] = KEEP(Complex, n * n));
        for (int a = 0; a < n; a++) norms[k / 2] += shaped->M[k][a * (n + 1)] * decayed(spectrum->values[a]);
    }
    for (int s = 0; s < arc->ring->sectors; s++) point->norm += creal(point->weights[s] * norms[s]);
    measure_along(work, shaped, locals);
    for (int i = 0; i < point->form.words; i++)
        apply(work, area, point->across[point->form.powers[i]], point->words + i * area, point->images + i * area);
    memcpy(products, point->products, point->form.products * area * sizeof *products);
    memcpy(images, point->images, point->form.words * area * sizeof *images);
}

/* The norm in each sector, the values along the ring, the junction's products, and what its words see, all times Z. */
EXPORTED Status shaped_measure(const Blas *blas, Handle *handle, Complex *norms, double *locals, double *products,
                               double *images) {
    GUARDED(measure(work, handle->object, norms, locals, products, images));
}

static void trace_out(Work *work, Shaped *shaped, int count, const int (*places)[2], double *out) {
    int D = shaped->arc->ring->D, area = D * D;
    for (int p = 0; p < count; p++) {
        bool bulk = places[p][0] <= shaped->arc->channels;
        const double *N = bulk ? around(work, shaped, places[p][0]) : shaped->junction->across[places[p][1]];
        double *left = out + p * area, *right = out + (count + p) * area;
        for (int i = 0; i < D; i++)
            for (int j = 0; j < D; j++)
                for (int k = 0; k < D; k++) {
                    left[i * D + j] += N[((i * D + k) * D + j) * D + k];
                    right[i * D + j] += N[((k * D + j) * D + k) * D + i];
                }
    }
}

/* Add the two partial traces of what each place sees. A place is a row of weights or the junction, and a power of z. */
EXPORTED Status shaped_traces(const Blas *blas, Handle *handle, int count, const int (*places)[2], double *out) {
    GUARDED(trace_out(work, handle->object, count, places, out));
}

/* ---- The gradient ---- */

/* out += XA − AX, for a cross X, which is overwritten. */
static void add_commutator(Work *work, const Spectrum *spectrum, Complex *X, const Complex *A, Complex *out) {
    int n = spectrum->n, m = spectrum->slow;
    gemm_within(work, COMPLEX, "NN", m, n, n, X, n, A, n, 1, out, n);
    gemm_within(work, COMPLEX, "NN", n - m, n, m, X + m * n, n, A, n, 1, out + m * n, n);
    for (int i = 0; i < n * n; i++) X[i] = -X[i];
    add_before(work, spectrum, A, X, out);
}

/* Z ∂value/∂T in the modes of block k, borrowed. `cores` are those of the channels' weights times u. */
static Complex *through_T(Work *work, const Shaped *shaped, int k, const Insertion *junction, double energy,
                          double number, const double *cores) {
    const Arc *arc = shaped->arc;
    const Modal *block = arc->blocks + k;
    int n = block->spectrum.n, size = n * n, channels = arc->channels;
    const Complex *M = shaped->M[k], *values = block->spectrum.values;
    Complex *out = (Complex *)zeros(work, 2 * size), *g = BORROW(Complex, size), *whole = BORROW(Complex, n);
    Complex *F = BORROW(Complex, channels * size), *early = BORROW(Complex, channels * size);
    Complex *Y = BORROW(Complex, size);
    for (int i = 0; i < channels * size; i++) F[i] = energy * block->F[i];
    for (int i = 0; i < size; i++) F[i] += number * block->F[channels * size + i];
    integrals_of(work, arc, block, channels, cores, early);
    in_modes(work, arc, k, junction, g);
    add_commutator(work, &block->spectrum, integral_of(work, arc, block, energy, number), M, out);
    for (int c = 0; c < channels; c++) {
        surround(n, M, F + c * size, Y);
        add_commutator(work, &block->spectrum, Y, block->h + c * size, out);
    }
    for (int a = 0; a < n; a++) whole[a] = decayed(values[a]);
    for (int a = 0; a < n; a++)
        for (int b = 0; b < n; b++) {
            Complex gap = values[a] - values[b], *entry = out + a * n + b;
            double square = creal(gap) * creal(gap) + cimag(gap) * cimag(gap);
            if (square > CLOSE * CLOSE) {
                *entry = (*entry + (whole[a] - whole[b]) * g[a * n + b]) * conj(gap) * (1 / square);
                continue;
            }
            *entry = g[a * n + b] * (whole[a] + whole[b]) / 2;
            for (int at = 0; at < channels * size; at += size)
                for (int j = 0; j < n; j++) {
                    int aj = at + a * n + j, bj = at + b * n + j, ja = at + j * n + a, jb = at + j * n + b;
                    *entry += (block->h[aj] * M[j * n + b] * (early[aj] + early[bj]) +
                               M[a * n + j] * block->h[jb] * (F[ja] - early[ja] + F[jb] - early[jb])) / 2;
                }
        }
    return out;
}

static void gradient(Work *work, Shaped *shaped, const double *coefficients, double energy, double number, double level,
                     double *out) {
    const Arc *arc = shaped->arc;
    const Ring *ring = arc->ring;
    const Point *point = shaped->junction, *bulk = arc->bulk;
    int D = ring->D, area = D * D, q = arc->nodes, channels = arc->channels;
    double *by = BORROW(double, LETTERS * area), *in_bulk = BORROW(double, LETTERS * area);
    double *by_B = by + LETTER_B * area, *by_Q = by + LETTER_Q * area, *by_R = by + LETTER_R * area;
    const double *B = point->products + LETTER_B * area;
    pull_back(work, point, combined(work, point, coefficients, point->images), by);

    double *images = zeros(work, bulk->form.words * area), *weights = zeros(work, channels * q);
    for (int row = energy ? 0 : channels; row <= channels; row++) {
        const int *pair = arc->pairs[row % channels];
        double factor = row < channels ? energy : number;
        for (int side = 0; side <= (pair[0] != pair[1]); side++)
            add_image(work, area, factor, around(work, shaped, row), bulk->words + pair[side] * area,
                      images + pair[1 - side] * area);
        for (int i = 0; i < q; i++) weights[row % channels * q + i] += factor * arc->weights[row * q + i] * arc->u[i];
    }
    pull_back(work, bulk, images, in_bulk);
    add(work, LETTERS * area, 1, in_bulk, by);

    Insertion g = junction_of(work, point, coefficients, level);
    double *cores = cores_of(work, arc, channels, weights), *blocks = zeros(work, 2 * both_blocks(D));
    EACH_BLOCK(arc, k) {
        Chunk *mark = work->borrowed;
        int n = arc->blocks[k].spectrum.n;
        Complex *VX = BORROW(Complex, n * n), *by_T = through_T(work, shaped, k, &g, energy, number, cores);
        gemm(work, COMPLEX, "NN", n, n, n, arc->blocks[k].spectrum.right, by_T, 0, VX);
        for (int power = 0; power < 2; power++) add_back(work, shaped, k, VX, power, blocks + power * both_blocks(D));
        release(work, mark);
    }
    double *N = BORROW(double, area * area), *RQ = BORROW(double, area);
    for (int power = 0; power < 2; power++) {
        environment_of(work, D, blocks + power * both_blocks(D), N);
        add_image(work, area, ring->length, N, power ? ring->R : point->products, power ? by_R : by_Q);
    }
    if (energy) add_image(work, area, energy, matrix_of(work, shaped, false), B, by_B);
    add_image(work, area, number, matrix_of(work, shaped, true), B, by_B);
    add_image(work, area, -level, point->across[0], B, by_B);

    times(work, D, "NN", ring->R, by_Q, 0, RQ);
    for (int i = 0; i < area; i++) out[i] = by_R[i] - RQ[i], out[area + i] = by_B[i];
}

/* Z times (W, Y) of a measured state, for energy·H + number·N − level. `coefficients` are the junction's share. */
EXPORTED Status shaped_gradient(const Blas *blas, Handle *handle, const double *coefficients, double energy,
                                double number, double level, double *out) {
    GUARDED(gradient(work, handle->object, coefficients, energy, number, level, out));
}
