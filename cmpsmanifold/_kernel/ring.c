/* e^T and its ordered integrals in every sector, by squaring or from isolated modes as in transfer/propagator.py.
 *
 *     Φ[X] = ∫ e^{xT} X e^{(1−x)T} dx        Φ₂[X, Y] = ∫∫ e^{x₁T} X e^{x₂T} Y e^{x₃T},  x₁ + x₂ + x₃ = 1
 */

#include "kernel.h"

static const double DEAD = 1e-4; /* in cutoffs: squaring drops a block whose e^T is smaller */

/* ---- Columns: a vector for each mode of one parity ---- */

static Complex *columns_for(Work *work, const Modes *modes) {
    return memset(KEEP(Complex, modes->n * modes->count), 0, modes->n * modes->count * sizeof(Complex));
}

/* out_a = left_a · right_a */
static Complex *overlaps(Work *work, const Modes *modes, const Complex *left, const Complex *right) {
    Complex *out = memset(KEEP(Complex, modes->count), 0, modes->count * sizeof(Complex));
    for (int i = 0; i < modes->n; i++, left += modes->count, right += modes->count)
        for (int a = 0; a < modes->count; a++) out[a] += left[a] * right[a];
    return out;
}

/* out_a += sign factors_a x_a */
static void add_columns(const Modes *modes, double sign, const Complex *factors, const Complex *x, Complex *out) {
    for (int i = 0; i < modes->n; i++, x += modes->count, out += modes->count)
        for (int a = 0; a < modes->count; a++) out[a] += sign * factors[a] * x[a];
}

/* out_a += X(z_a) x_a, or x_a X(z_a) */
static Complex *insert(Work *work, const Ring *ring, int parity, const Insertion *X, bool left, const Complex *x,
                       Complex *out) {
    const Modes *modes = ring->modes + parity;
    Chunk *mark = work->borrowed;
    Complex *image = BORROW(Complex, modes->n * modes->count), *turns = BORROW(Complex, modes->count);
    for (int n = modes->n, power = 0; power < POWERS; power++) {
        if (!X->blocks[power]) continue;
        const double *block = X->blocks[power] + block_start(X->D, parity);
        gemm(work, REAL, left ? "TN" : "NN", n, 2 * modes->count, n, block, x, 0, image);
        for (int a = 0; a < modes->count; a++) turns[a] = power_of(ring->phases[modes->each[a].sector], power);
        add_columns(modes, 1, turns, image, out);
    }
    release(work, mark);
    return out;
}

static void project_out(Work *work, const Modes *modes, bool left, Complex *x) {
    const Complex *own = left ? modes->left : modes->right, *dual = left ? modes->right : modes->left;
    add_columns(modes, -1, overlaps(work, modes, dual, x), own, x);
}

/* x_a → (λ_a − T)⁻¹ x_a, or x_a (λ_a − T)⁻¹, on all other modes. */
static Complex *resolve(Work *work, const Modes *modes, bool left, Complex *x) {
    Complex *column = BORROW(Complex, modes->n);
    project_out(work, modes, left, x);
    for (int a = 0; a < modes->count; a++) {
        for (int i = 0; i < modes->n; i++) column[i] = -x[i * modes->count + a];
        solve_with(work, modes->each + a, modes->n, left, column);
        for (int i = 0; i < modes->n; i++) x[i * modes->count + a] = column[i];
    }
    project_out(work, modes, left, x);
    return x;
}

static void set_term(Integral *integral, int parity, int term, const Complex *right, const Complex *left) {
    integral->right[parity][term] = right, integral->left[parity][term] = left;
    integral->terms = term + 1;
}

/* ---- The integrals from modes ---- */

/* Φ[X] = e^λ (r (x l + l_X) + r_X l), with x = l X r. */
static void lift_modes(Work *work, const Ring *ring, int parity, Lifted *X) {
    const Modes *modes = ring->modes + parity;
    Complex *right = insert(work, ring, parity, &X->X, false, modes->right, columns_for(work, modes));
    Complex *left = insert(work, ring, parity, &X->X, true, modes->left, columns_for(work, modes));
    X->slow[parity] = overlaps(work, modes, modes->left, right);
    X->left[parity] = resolve(work, modes, true, left);
    Complex *whole = memcpy(columns_for(work, modes), left, modes->n * modes->count * sizeof *left);
    add_columns(modes, 1, X->slow[parity], modes->left, whole);
    set_term(&X->integral, parity, 0, modes->right, whole);
    set_term(&X->integral, parity, 1, resolve(work, modes, false, right), modes->left);
}

/* The mixed derivative of r e^λ l along T + sX + tY + stZ. */
static void second_of_modes(Work *work, const Ring *ring, int parity, const Lifted *both[2], const Insertion *Z,
                            Integral *out) {
    const Modes *modes = ring->modes + parity;
    Complex *right = insert(work, ring, parity, Z, false, modes->right, columns_for(work, modes));
    Complex *left = insert(work, ring, parity, Z, true, modes->left, columns_for(work, modes));
    for (int k = 0; k < 2; k++) {
        insert(work, ring, parity, &both[k]->X, false, both[!k]->integral.right[parity][1], right);
        insert(work, ring, parity, &both[k]->X, true, both[!k]->left[parity], left);
    }
    Complex *slow = overlaps(work, modes, modes->left, right);
    for (int k = 0; k < 2; k++) {
        const Complex *x = both[k]->slow[parity], *r_Y = both[!k]->integral.right[parity][1];
        const Complex *crossed = overlaps(work, modes, both[k]->left[parity], r_Y);
        for (int a = 0; a < modes->count; a++) slow[a] += x[a] * both[!k]->slow[parity][a] / 2 - crossed[a];
        add_columns(modes, -1, x, r_Y, right);
        add_columns(modes, -1, x, both[!k]->left[parity], left);
    }
    add_columns(modes, 1, slow, modes->left, resolve(work, modes, true, left));
    set_term(out, parity, 0, modes->right, left);
    for (int k = 0; k < 2; k++) {
        add_columns(modes, 1, both[k]->slow[parity], both[!k]->left[parity], left);
        set_term(out, parity, 1 + k, both[k]->integral.right[parity][1], both[!k]->integral.left[parity][0]);
    }
    set_term(out, parity, 3, resolve(work, modes, false, right), modes->left);
}

static Complex weight_of(const Mode *mode) { return (1 + mode->paired) * cexp(mode->value); }

/* block += Re Σ_s factors_s X_s */
static void sum_modes(Work *work, const Modes *modes, const Integral *X, int parity, const Complex *factors,
                      double *block) {
    int n = modes->n, count = modes->count, width = X->terms * count;
    Complex *right = BORROW(Complex, n * width), *left = BORROW(Complex, n * width);
    for (int a = 0; a < count; a++) {
        Complex factor = factors[modes->each[a].sector] * weight_of(modes->each + a);
        for (int term = 0; term < X->terms; term++)
            for (int i = 0; i < n; i++) {
                right[i * width + term * count + a] = X->right[parity][term][i * count + a];
                left[i * width + term * count + a] = conj(factor * X->left[parity][term][i * count + a]);
            }
    }
    gemm(work, REAL, "NT", n, n, 2 * width, right, left, 1, block);
}

/* ---- The integrals by squaring. Block k has the sector k/2 and the parity k%2. ---- */

static Tape started(Work *work, const Ring *ring, int k, const Insertion *X, bool whole) {
    Complex z = ring->phases[k / 2];
    int squarings = squarings_for(ring->size, ring->cutoff);
    Tape tape = tape_of(work, block_size(ring->D, k % 2), cimag(z) ? COMPLEX : REAL, squarings, whole);
    block_at(X, k % 2, z, ldexp(1, -squarings), tape.kind, start_of(&tape));
    return tape;
}

static Tape exponential_of(Work *work, const Ring *ring, int k, bool whole) {
    Tape tape = started(work, ring, k, &ring->T, whole);
    return tape.n && exponentiate(work, &tape, DEAD * ring->cutoff) ? tape : (Tape){0};
}

/* Φ[Z], plus Φ₂[X, Y] + Φ₂[Y, X] if these are given. Only the ends of the latter are held, until the call ends. */
static Integral by_squaring(Work *work, const Ring *ring, const Insertion *Z, const Tape *X, const Tape *Y) {
    Tape *tapes = KEEP(Tape, 2 * ring->sectors);
    for (int k = 0; k < 2 * ring->sectors; k++) {
        const Tape *E = ring->exponential.tapes + k;
        tapes[k] = E->slots ? started(work, ring, k, Z, !X) : *E;
        Term terms[] = {{tapes + k, E}, {E, tapes + k}, {X ? X + k : NULL, X ? Y + k : NULL}, {0}};
        terms[3] = (Term){terms[2].second, terms[2].first};
        if (E->slots) differentiate(work, tapes + k, X ? 4 : 2, terms);
    }
    return (Integral){tapes};
}

/* block += Re(factor · end) */
static void sum_tape(Work *work, const Tape *tape, Complex factor, double *block) {
    const Complex *end = end_of(tape);
    if (tape->kind == REAL) add(work, tape->n * tape->n, creal(factor), end_of(tape), block);
    else
        for (int i = 0; i < tape->n * tape->n; i++) block[i] += creal(factor * end[i]);
}

/* Tr[M · end] */
static Complex trace_with(const Tape *tape, const double *M) {
    Complex sum = 0;
    const void *end = tape->slots ? end_of(tape) : NULL;
    for (int n = tape->n, i = 0; i < n; i++)
        for (int j = 0, k = i * n; j < n; j++, k++)
            sum += M[j * n + i] * (tape->kind == REAL ? ((const double *)end)[k] : ((const Complex *)end)[k]);
    return sum;
}

/* ---- Either way ---- */

Lifted lift(Work *work, const Ring *ring, Insertion X) {
    Lifted lifted = {X};
    if (ring->exponential.tapes) lifted.integral = by_squaring(work, ring, &X, NULL, NULL);
    else
        for (int parity = 0; parity < 2; parity++) lift_modes(work, ring, parity, &lifted);
    return lifted;
}

/* Φ₂[X, Y] + Φ₂[Y, X] + Φ[Z] */
Integral second_integral(Work *work, const Ring *ring, const Lifted *X, const Lifted *Y, const Insertion *Z) {
    if (ring->exponential.tapes) return by_squaring(work, ring, Z, X->integral.tapes, Y->integral.tapes);
    Integral out = {0};
    for (int parity = 0; parity < 2; parity++) second_of_modes(work, ring, parity, (const Lifted *[]){X, Y}, Z, &out);
    return out;
}

/* Tr[M e^T] in each sector, for an M without z. A ring that has neither tapes nor modes is squared block by block. */
void traces(Work *work, const Ring *ring, const Insertion *M, Complex *out) {
    memset(out, 0, ring->sectors * sizeof *out);
    for (int k = 0; !ring->exponential.terms && k < 2 * ring->sectors; k++) {
        Chunk *mark = work->borrowed;
        Tape E = ring->exponential.tapes ? ring->exponential.tapes[k] : exponential_of(work, ring, k, false);
        out[k / 2] += trace_with(&E, M->blocks[0] + block_start(ring->D, k % 2));
        release(work, mark);
    }
    for (int parity = 0; ring->exponential.terms && parity < 2; parity++) {
        const Modes *modes = ring->modes + parity;
        const Complex *images = insert(work, ring, parity, M, false, modes->right, columns_for(work, modes));
        const Complex *slow = overlaps(work, modes, modes->left, images);
        for (int a = 0; a < modes->count; a++) {
            Complex term = weight_of(modes->each + a) * slow[a];
            out[modes->each[a].sector] += modes->each[a].paired ? creal(term) : term;
        }
    }
}

/* scale · Re Σ_s weights_s z_s^power X_s, as the matrix of `environment_of`. */
double *summed(Work *work, const Ring *ring, const Integral *X, const Complex *weights, int power, double scale) {
    Chunk *mark = work->borrowed;
    int D = ring->D;
    double *blocks = zeros(work, both_blocks(D)), *N = KEEP(double, D * D * D * D);
    Complex *factors = BORROW(Complex, ring->sectors);
    for (int s = 0; s < ring->sectors; s++) factors[s] = scale * weights[s] * power_of(ring->phases[s], power);
    for (int k = 0; X->tapes && k < 2 * ring->sectors; k++)
        if (X->tapes[k].slots) sum_tape(work, X->tapes + k, factors[k / 2], blocks + block_start(D, k % 2));
    for (int parity = 0; !X->tapes && parity < 2; parity++)
        sum_modes(work, ring->modes + parity, X, parity, factors, blocks + block_start(D, parity));
    environment_of(work, D, blocks, N);
    release(work, mark);
    return N;
}

/* ---- Making a ring ---- */

/* ‖(XᵀX)⁴‖^⅛ in the Frobenius norm, which is a close upper bound on the largest singular value. */
static double norm_bound(Work *work, int D, const double *X) {
    double *powers = BORROW(double, 2 * D * D), *other = powers + D * D;
    times(work, D, "TN", X, X, 0, powers);
    times(work, D, "NN", powers, powers, 0, other);
    times(work, D, "NN", other, other, 0, powers);
    return pow(dot(D * D, powers, powers), 1.0 / 16);
}

/* T = L (Q⊗1 + 1⊗Q + z R⊗R) */
Ring *bare_ring(Work *work, int D, int sectors, double length, double cutoff, const Complex *Q, const Complex *R,
                const Complex *phases) {
    int area = D * D;
    Ring *ring = work->handle->object = KEEP(Ring, 1);
    *ring = (Ring){D, sectors, length, cutoff, 0, KEEP(double, area), KEEP(double, area), KEEP(Complex, sectors)};
    real_parts(area, Q, ring->Q);
    real_parts(area, R, ring->R);
    memcpy(ring->phases, phases, sectors * sizeof *phases);
    double *kets = zeros(work, 3 * area), *bras = zeros(work, 3 * area);
    add(work, area, length, ring->Q, kets);
    add(work, area, length, ring->Q, bras + area);
    add_to_diagonal(D, 1, bras);
    add_to_diagonal(D, 1, kets + area);
    add(work, area, sqrt(length), ring->R, kets + 2 * area);
    add(work, area, sqrt(length), ring->R, bras + 2 * area);
    ring->T = insertion_of(work, D, 3, kets, bras, (int[]){0, 0, 1});
    ring->size = 2 * norm_bound(work, D, kets) + pow(norm_bound(work, D, kets + 2 * area), 2);
    if (!(ring->size < 1e18)) give_up(work, NOT_FINITE);
    for (int parity = 0; parity < 2; parity++) ring->modes[parity].n = block_size(D, parity);
    return ring;
}

/* Returns the most modes in a sector. */
static int gather_modes(Work *work, Ring *ring) {
    double *counts = zeros(work, ring->sectors), most = 0;
    for (int parity = 0; parity < 2; parity++) {
        Modes *modes = ring->modes + parity;
        modes->right = columns_for(work, modes), modes->left = columns_for(work, modes);
        for (int a = 0; a < modes->count; a++) {
            const Mode *mode = modes->each + a;
            most = fmax(most, counts[mode->sector] += 1 + mode->paired);
            for (int i = 0; i < modes->n; i++)
                modes->right[i * modes->count + a] = mode->right[i], modes->left[i * modes->count + a] = mode->left[i];
        }
        set_term(&ring->exponential, parity, 0, modes->right, modes->left);
    }
    return (int)most;
}

static void complete(Work *work, Ring *ring, const Ring *near, int most, double *drift) {
    if (most) {
        if (near) *drift = follow_modes(work, ring, near);
        else search_modes(work, ring, most);
        if (gather_modes(work, ring) > most) give_up(work, TOO_MANY);
        return;
    }
    ring->exponential.tapes = KEEP(Tape, 2 * ring->sectors);
    for (int k = 0; k < 2 * ring->sectors; k++) ring->exponential.tapes[k] = exponential_of(work, ring, k, true);
}

/* A ring with at `most` so many slow modes in a sector, followed from `near` if that is given. With 0 it is squared. */
EXPORTED Status ring_new(const Blas *blas, Handle *handle, int D, int sectors, double length, double cutoff,
                         const Complex *Q, const Complex *R, const Complex *phases, const Ring *near, int most,
                         double *drift) {
    GUARDED(complete(work, bare_ring(work, D, sectors, length, cutoff, Q, R, phases), near, most, drift));
}

static void norms_of(Work *work, const Ring *ring, const Complex *given, Complex *out) {
    double *B = BORROW(double, ring->D * ring->D);
    real_parts(ring->D * ring->D, given, B);
    Insertion M = insertion_of(work, ring->D, 1, B, B, (int[]){0});
    traces(work, ring, &M, out);
}

/* ⟨Ψ|z^N|Ψ⟩ for each z, by squaring. */
EXPORTED Status ring_norms(const Blas *blas, Handle *handle, int D, int sectors, double length, double cutoff,
                           const Complex *Q, const Complex *R, const Complex *phases, const Complex *B, Complex *out) {
    GUARDED(norms_of(work, bare_ring(work, D, sectors, length, cutoff, Q, R, phases), B, out));
}
