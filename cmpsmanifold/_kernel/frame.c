/* The Gauss-Newton matrix and the frame of its Cholesky factor, as in variational/squares.py.
 *
 * A squared word changes by Σ_t A_t X P_t in a step X of Y or W. With the reduced density matrix r of its place,
 *
 *     H = Σ_words c Σ_tu A_tᵀA_u ⊗ (P_u r P_tᵀ)ᵀ
 */

#include "kernel.h"

enum { SINGLE_FROM = 128 };             /* coordinates */
static const double SINGLE_UP_TO = 1e5; /* the stiffness, in units of the damping, that single precision bears */

/* The tables of `terms_of_squares`. The squares of Y and of W follow the others, and their terms are the last two. */
typedef struct {
    int squares, terms, cuts;
    const int *word;
    const int (*term)[3]; /* the square, the variable, and the product after X */
    const int (*cut)[5];  /* the term, the word, the product, the product before, and whether X changes a Q */
} Squares;

/* `weights` holds each c r. The frame acts on X m, where m mᵀ is the variable's damping. `scales` holds m⁻¹. */
typedef struct {
    const Point *point;
    Squares squares;
    double *weights, *scales;
    bool single;
    void *factor;
} Frame;

/* The eigenvectors of a place's density matrix, as rows, and then its eigenvalues. */
static double *levels_of(Work *work, const Point *point, bool bulk, int power) {
    int D = point->ring->D, info;
    double *levels = BORROW(double, D * D + 4 * D), *values = levels + D * D;
    reduced_density(point, bulk, power, levels);
    if (!isfinite(dot(D * D, levels, levels))) give_up(work, NOT_FINITE);
    work->blas->dsyev("V", "L", &D, levels, &D, values, values + D, &(int){3 * D}, &info);
    if (info) give_up(work, NOT_FINITE);
    return levels;
}

/* factor · (|r| + floor Tr|r|) */
static void weigh(Work *work, int D, const double *levels, double factor, double floor, double *out) {
    double *scaled = BORROW(double, D * D), trace = 0;
    for (int a = 0; a < D; a++) trace += fabs(levels[D * D + a]);
    for (int i = 0; i < D * D; i++) scaled[i] = factor * (fabs(levels[D * D + i / D]) + floor * trace) * levels[i];
    times(work, D, "TN", levels, scaled, 0, out);
}

static void set_weights(Work *work, Frame *frame, const double *factors, const double *floors) {
    const Form *form = &frame->point->form;
    int D = frame->point->ring->D, squares = frame->squares.squares;
    double *levels[2][POWERS] = {0};
    frame->weights = KEEP(double, (squares + 2) * D * D);
    for (int s = 0; s < squares + 2; s++) {
        int bulk = s < squares ? frame->squares.word[s] < form->bulk : s - squares;
        int power = s < squares ? form->powers[frame->squares.word[s]] : bulk;
        if (!levels[bulk][power]) levels[bulk][power] = levels_of(work, frame->point, bulk, power);
        weigh(work, D, levels[bulk][power], factors[s], floors[s >= squares], frame->weights + s * D * D);
    }
}

/* m⁻¹, with the lower triangular m of m mᵀ = weight. */
static void set_scale(Work *work, int D, const double *weight, double *scale) {
    int info;
    double *m = memcpy(BORROW(double, D * D), weight, D * D * sizeof *m);
    work->blas->potrf[0]("U", &D, m, &D, &info);
    if (info) give_up(work, NOT_FINITE);
    add_to_diagonal(D, 1, memset(scale, 0, D * D * sizeof *scale));
    for (int i = 0; i < D; i++) work->blas->trsv[0]("U", "N", "N", &D, m, &D, scale + i * D, &(int){1});
}

/* Each A_t: the sum over its cuts of the product before, times −Rᵀ where W changes a Q. */
static double *befores_of(Work *work, const Frame *frame) {
    const Point *point = frame->point;
    const Squares *squares = &frame->squares;
    int D = point->ring->D, area = D * D;
    double *A = zeros(work, squares->terms * area), *turned = BORROW(double, area);
    for (int k = 0; k < squares->cuts; k++) {
        const int *cut = squares->cut[k];
        const double *before = point->products + cut[3] * area;
        double share = point->form.mixing[cut[1] * point->form.products + cut[2]];
        if (cut[4]) times(work, D, "NT", before, point->ring->R, 0, turned);
        add(work, area, cut[4] ? -share : share, cut[4] ? turned : before, A + cut[0] * area);
    }
    for (int t = squares->terms - 2; t < squares->terms; t++) add_to_diagonal(D, 1, A + t * area);
    return A;
}

/* Block (v, w) of H as K[ij, kl] = H[ik, jl]. `closing` holds each P_t c r. */
static double *kronecker_sum(Work *work, const Frame *frame, int v, int w, const double *A, const double *P,
                             const double *closing) {
    int D = frame->point->ring->D, area = D * D, terms = frame->squares.terms, count = 0;
    const int(*term)[3] = frame->squares.term;
    double *K = BORROW(double, area * area);
    Chunk *mark = work->borrowed;
    double *left = BORROW(double, terms * terms * area), *right = BORROW(double, terms * terms * area);
    for (int t = 0; t < terms; t++)
        for (int u = 0; u < terms; u++) {
            if (term[t][0] != term[u][0] || term[t][1] != v || term[u][1] != w) continue;
            times(work, D, "TN", A + t * area, A + u * area, 0, left + count * area);
            times(work, D, "NT", closing + t * area, P + u * area, 0, right + count++ * area);
        }
    gemm(work, REAL, "TN", area, area, count, left, right, 0, K);
    release(work, mark);
    return K;
}

/* The upper triangle of H, with its diagonal raised by a share. Block (v, w) is K[v + w]. */
static void arrange(const Frame *frame, double *K[3], double share) {
    int D = frame->point->ring->D, area = D * D;
    for (int row = 0; row < 2 * area; row++) {
        int v = row / area, i = row % area / D, k = row % D;
        for (int w = v; w < 2; w++)
            for (int j = w == v ? i : 0; j < D; j++) {
                const double *from = K[v + w] + (i * D + j) * area + k * D;
                size_t to = (size_t)row * 2 * area + w * area + j * D;
                if (frame->single)
                    for (int l = 0; l < D; l++) ((float *)frame->factor)[to + l] = (float)from[l];
                else memcpy((double *)frame->factor + to, from, D * sizeof *from);
            }
        double own = K[2 * v][i * (D + 1) * area + k * (D + 1)], raised = own + share * (fabs(own) + 1e-300);
        if (frame->single) ((float *)frame->factor)[(size_t)row * (2 * area + 1)] = (float)raised;
        else ((double *)frame->factor)[(size_t)row * (2 * area + 1)] = raised;
    }
}

/* Rounding can leave H slightly indefinite; then a growing share of its diagonal is added. */
static void factorise(Work *work, Frame *frame, double *K[3]) {
    int D = frame->point->ring->D, n = 2 * D * D, info = 1;
    double stiffness = 0;
    for (int k = 0; k < n; k++) {
        double own = K[k / (D * D) * 2][(k / D % D * D * D + k % D) * (D + 1)];
        if (!isfinite(own)) give_up(work, NOT_FINITE);
        stiffness = fmax(stiffness, own);
    }
    frame->single = n >= SINGLE_FROM && stiffness < SINGLE_UP_TO;
    frame->factor = keep(work, (size_t)n * n * bytes_of(frame->single ? REAL_SINGLE : REAL));
    for (double share = 1e-13; info; share *= 100) {
        if (share > 1e30) give_up(work, NOT_FINITE);
        arrange(frame, K, share);
        work->blas->potrf[frame->single]("L", &n, frame->factor, &n, &info);
    }
}

static void build(Work *work, const Point *point, const Squares *squares, const double *factors, const double *floors) {
    int D = point->ring->D, area = D * D;
    Frame *frame = work->handle->object = KEEP(Frame, 1);
    *frame = (Frame){point, *squares, .scales = KEEP(double, 2 * area)};
    set_weights(work, frame, factors, floors);
    for (int v = 0; v < 2; v++)
        set_scale(work, D, frame->weights + (squares->squares + v) * area, frame->scales + v * area);
    double *A = befores_of(work, frame), *P = BORROW(double, squares->terms * area), *K[3];
    double *closing = BORROW(double, squares->terms * area);
    for (int t = 0; t < squares->terms; t++) {
        const int *term = squares->term[t];
        times(work, D, "NN", frame->scales + term[1] * area, point->products + term[2] * area, 0, P + t * area);
        times(work, D, "NN", P + t * area, frame->weights + term[0] * area, 0, closing + t * area);
    }
    for (int k = 0; k < 3; k++) K[k] = kronecker_sum(work, frame, k / 2, k > 0, A, P, closing);
    factorise(work, frame, K);
}

/* `factors` holds each square's c, and `floors` the least weight in the squares and in the damping. */
EXPORTED Status frame_new(const Blas *blas, Handle *handle, const Point *point, const Squares *squares,
                          const double *factors, const double *floors) {
    GUARDED(build(work, point, squares, factors, floors));
}

/* x → U⁻ᵀ x or U⁻¹ x, where H = UᵀU. */
static void solve(Work *work, const Frame *frame, int n, bool whiten, double *x) {
    float *single = BORROW(float, n);
    for (int i = 0; frame->single && i < n; i++) single[i] = (float)x[i];
    Out source = frame->single ? (Out)single : x;
    work->blas->trsv[2 * frame->single]("L", whiten ? "N" : "T", "N", &n, frame->factor, &n, source, &(int){1});
    for (int i = 0; frame->single && i < n; i++) x[i] = single[i];
}

/* The real and the imaginary part take the same map. */
static void transform(Work *work, const Frame *frame, bool whiten, const double *W, const double *Y, double *out) {
    int D = frame->point->ring->D, area = D * D;
    const char *forms = whiten ? "NT" : "NN";
    double *x = BORROW(double, 2 * area), *y = BORROW(double, 2 * area);
    for (int part = 0; part < 2; part++) {
        for (int i = 0; i < area; i++) x[i] = Y[2 * i + part], x[area + i] = W[2 * i + part];
        if (!dot(2 * area, x, x)) continue;
        if (!whiten) solve(work, frame, 2 * area, false, x);
        for (int v = 0; v < 2 * area; v += area) times(work, D, forms, x + v, frame->scales + v, 0, y + v);
        if (whiten) solve(work, frame, 2 * area, true, y);
        for (int i = 0; i < area; i++) out[2 * i + part] = y[area + i], out[2 * (area + i) + part] = y[i];
    }
}

/* Whiten or unwhiten (W, Y). `out` must hold zeros. */
EXPORTED Status frame_transform(const Blas *blas, Handle *handle, const Frame *frame, int whiten, const Complex *W,
                                const Complex *Y, Complex *out) {
    GUARDED(transform(work, frame, whiten, (const double *)W, (const double *)Y, (double *)out));
}

/* What a step adds to each product beyond first order. It moves Q by −RᵀW − ½WᵀW. */
static double *excess_of(Work *work, const Point *point, const Complex *W, const Complex *Y) {
    const Form *form = &point->form;
    int D = point->ring->D, area = D * D, size = form->products * area;
    double *linear = zeros(work, size), *moved = zeros(work, size), *back = zeros(work, area);
    real_parts(area, Y, linear + LETTER_B * area);
    real_parts(area, W, linear + LETTER_R * area);
    add(work, area, -1, linear + LETTER_R * area, back);
    times(work, D, "TN", point->ring->R, back, 0, linear + LETTER_Q * area);
    times(work, D, "TN", linear + LETTER_R * area, back, 0, moved + LETTER_Q * area);
    for (int i = 0; i < LETTERS * area; i++) moved[i] = moved[i] / 2 + linear[i] + point->products[i];
    multiply(work, form, D, moved);
    for (int i = LETTERS; i < form->products; i++) {
        int prefix = form->steps[i - LETTERS][0] * area, letter = form->steps[i - LETTERS][1] * area;
        times(work, D, "NN", linear + prefix, point->products + letter, 0, linear + i * area);
        times(work, D, "NN", point->products + prefix, linear + letter, 1, linear + i * area);
    }
    for (int i = 0; i < size; i++) moved[i] -= point->products[i] + linear[i];
    return moved;
}

static void strain(Work *work, const Frame *frame, const Complex *W, const Complex *Y, double *value, Complex *out) {
    const Point *point = frame->point;
    const Form *form = &point->form;
    int D = point->ring->D, area = D * D;
    double *excess = BORROW(double, form->words * area), *images = zeros(work, form->words * area);
    double *by = BORROW(double, LETTERS * area), *RQ = BORROW(double, area);
    gemm(work, REAL, "NN", form->words, area, form->products, form->mixing, excess_of(work, point, W, Y), 0, excess);
    for (int s = 0; s < frame->squares.squares; s++) {
        int word = frame->squares.word[s] * area;
        times(work, D, "NN", excess + word, frame->weights + s * area, 0, images + word);
    }
    *value = dot(form->words * area, excess, images);
    pull_back(work, point, images, by);
    times(work, D, "NN", point->ring->R, by + LETTER_Q * area, 0, RQ);
    for (int i = 0; i < area; i++) out[i] = by[LETTER_R * area + i] - RQ[i], out[area + i] = by[LETTER_B * area + i];
}

/* Σ c‖e‖², where e is what the real part of a step adds to a word beyond first order, and its gradient Σ c JᵀNe. */
EXPORTED Status frame_strain(const Blas *blas, Handle *handle, const Frame *frame, const Complex *W, const Complex *Y,
                             double *value, Complex *out) {
    GUARDED(strain(work, frame, W, Y, value, out));
}
