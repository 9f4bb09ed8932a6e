/* The energy and its gradient, as in variational/uniform.py. With M = B⊗B, a bulk density h and a junction term g:
 *
 *     Z = Tr[M e^T]        E·Z = Tr[M Φ[h]] + Tr[g e^T]        Z ∂E/∂T = Φ₂[M, h] + Φ₂[h, M] + Φ[g − E·M]
 */

#include "kernel.h"

/* Complete the products from their letters. */
void multiply(Work *work, const Form *form, int D, double *products) {
    for (int area = D * D, i = LETTERS; i < form->products; i++) {
        const int *step = form->steps[i - LETTERS];
        times(work, D, "NN", products + step[0] * area, products + step[1] * area, 0, products + i * area);
    }
}

/* Turn the gradients with respect to the words into those for B, Q and R, at the places of these letters. */
void pull_back(Work *work, const Point *point, const double *by_words, double *by_letters) {
    const Form *form = &point->form;
    int D = point->ring->D, area = D * D;
    double *by = BORROW(double, form->products * area);
    gemm(work, REAL, "TN", form->products, area, form->words, form->mixing, by_words, 0, by);
    for (int i = form->products - 1; i >= LETTERS; i--) {
        int prefix = form->steps[i - LETTERS][0] * area, letter = form->steps[i - LETTERS][1] * area;
        times(work, D, "NT", by + i * area, point->products + letter, 1, by + prefix);
        times(work, D, "TN", point->products + prefix, by + i * area, 1, by + letter);
    }
    memcpy(by_letters, by, LETTERS * area * sizeof *by);
}

void set_boundary(Work *work, Point *point, const double *B) {
    const Form *form = &point->form;
    int D = point->ring->D, area = D * D;
    memcpy(point->products + LETTER_B * area, B, area * sizeof *B);
    multiply(work, form, D, point->products);
    gemm(work, REAL, "NN", form->words, area, form->products, form->mixing, point->products, 0, point->words);
}

/* What the junction's words see. */
const double *across(Work *work, Point *point, int power) {
    const Ring *ring = point->ring;
    if (!point->across[power]) point->across[power] = summed(work, ring, &ring->exponential, point->weights, power, 1);
    return point->across[power];
}

/* What the bulk's words see. */
static const double *around(Work *work, Point *point, int power) {
    const Ring *ring = point->ring;
    if (!point->around[power])
        point->around[power] = summed(work, ring, &point->M.integral, point->weights, power, ring->length);
    return point->around[power];
}

/* Σ_j coefficients[i, j] matrices[j], for each word i. */
double *combined(Work *work, const Point *point, const double *coefficients, const double *matrices) {
    int words = point->form.words, area = point->ring->D * point->ring->D;
    double *out = BORROW(double, (words + 1) * area); /* the last is room for the caller */
    gemm(work, REAL, "NN", words, area, words, coefficients, matrices, 0, out);
    return out;
}

Density density_of(Work *work, const Point *point, const double *coefficients) {
    const Form *form = &point->form;
    const Ring *ring = point->ring;
    size_t bytes = form->words * form->words * sizeof(double);
    for (const Density *known = point->known; known < point->known + 2; known++)
        if (known->coefficients && !memcmp(known->coefficients, coefficients, bytes)) return *known;
    int count = form->bulk, *powers = BORROW(int, count), area = ring->D * ring->D;
    double *kets = combined(work, point, coefficients, point->words), *bras = zeros(work, count * area);
    for (int i = 0; i < count; i++) { /* a word that the operator lacks takes no power, and so no block */
        bool used = dot(form->words, coefficients + i * form->words, coefficients + i * form->words) > 0;
        powers[i] = used ? form->powers[i] : POWERS;
    }
    add(work, count * area, ring->length, point->words, bras);
    Density density = {memcpy(keep(work, bytes), coefficients, bytes)};
    density.h = lift(work, ring, insertion_of(work, ring->D, count, kets, bras, powers));
    density.matrix = summed(work, ring, &density.h.integral, point->weights, 0, 1);
    return density;
}

Point *point_of(Work *work, const Ring *ring, const Form *form, const Complex *weights, const Complex *given) {
    int D = ring->D, area = D * D;
    Point *point = KEEP(Point, 1);
    *point = (Point){ring, *form, memcpy(KEEP(Complex, ring->sectors), weights, ring->sectors * sizeof *weights)};
    point->products = memset(KEEP(double, form->products * area), 0, area * sizeof(double));
    point->words = KEEP(double, form->words * area), point->images = KEEP(double, form->words * area);
    add_to_diagonal(D, 1, point->products);
    memcpy(point->products + LETTER_Q * area, ring->Q, area * sizeof(double));
    memcpy(point->products + LETTER_R * area, ring->R, area * sizeof(double));
    double *B = BORROW(double, area);
    real_parts(area, given, B);
    set_boundary(work, point, B);
    return point;
}

/* The ring and the form's tables must outlive the point. */
EXPORTED Status point_new(const Blas *blas, Handle *handle, const Ring *ring, const Form *form, const Complex *weights,
                          const Complex *B) {
    GUARDED(handle->object = point_of(work, ring, form, weights, B));
}

static void measure(Work *work, Point *point, const Point *twin, Complex *norms, double *moments) {
    const Form *form = &point->form;
    const Ring *ring = point->ring;
    int area = ring->D * ring->D;
    const double *B = point->products + LETTER_B * area;
    point->M = twin ? twin->M : lift(work, ring, insertion_of(work, ring->D, 1, B, B, (int[]){0}));
    traces(work, ring, &point->M.X, norms);
    for (int s = 0; s < ring->sectors; s++) point->norm += creal(point->weights[s] * norms[s]);
    across(work, point, 0), around(work, point, 1); /* the frame's damping needs these */
    for (int i = 0; i < form->words; i++) {
        const double *N = (i < form->bulk ? around : across)(work, point, form->powers[i]);
        apply(work, area, N, point->words + i * area, point->images + i * area);
    }
    for (int i = 0; i < form->words * area; i++) point->images[i] /= point->norm;
    gemm(work, REAL, "NT", form->words, form->words, area, point->words, point->images, 0, moments);
}

/* The norm in each sector, and each ⟨word_i† word_j⟩. A `twin` has the same ring and B, and must outlive the point. */
EXPORTED Status point_measure(const Blas *blas, Handle *handle, const Point *twin, Complex *norms, double *moments) {
    GUARDED(measure(work, handle->object, twin, norms, moments));
}

/* g − level · M */
Insertion junction_of(Work *work, const Point *point, const double *coefficients, double level) {
    const Form *form = &point->form;
    int D = point->ring->D, area = D * D, count = form->words - form->bulk, *powers = BORROW(int, count + 1);
    const double *B = point->products + LETTER_B * area;
    double *kets = combined(work, point, coefficients, point->words) + form->bulk * area;
    double *bras = BORROW(double, (count + 1) * area);
    memcpy(bras, point->words + form->bulk * area, count * area * sizeof *B);
    memcpy(powers, form->powers + form->bulk, count * sizeof *powers);
    powers[count] = 0;
    for (int i = 0; i < area; i++) kets[count * area + i] = -level * (bras[count * area + i] = B[i]);
    return insertion_of(work, D, count + 1, kets, bras, powers);
}

/* by += factor N x */
void add_image(Work *work, int area, double factor, const double *N, const double *x, double *by) {
    double *image = BORROW(double, area);
    apply(work, area, N, x, image);
    add(work, area, factor, image, by);
}

static void gradient(Work *work, const Point *point, const double *coefficients, double level, double tension,
                     Complex *out) {
    const Ring *ring = point->ring;
    int D = ring->D, area = D * D;
    const double *B = point->products + LETTER_B * area, scale = 1 / point->norm;
    double *by = BORROW(double, LETTERS * area), *RQ = BORROW(double, area);
    double *by_B = by + LETTER_B * area, *by_Q = by + LETTER_Q * area, *by_R = by + LETTER_R * area;
    pull_back(work, point, combined(work, point, coefficients, point->images), by);

    Density density = density_of(work, point, coefficients);
    Insertion g = junction_of(work, point, coefficients, level);
    Integral by_T = second_integral(work, ring, &point->M, &density.h, &g);
    add_image(work, area, scale, summed(work, ring, &by_T, point->weights, 0, ring->length), point->products, by_Q);
    add_image(work, area, scale, summed(work, ring, &by_T, point->weights, 1, ring->length), ring->R, by_R);
    add_image(work, area, scale, density.matrix, B, by_B);
    add_image(work, area, -level * scale, point->across[0], B, by_B);

    times(work, D, "NN", ring->R, by_Q, 0, RQ);
    for (int i = 0; i < area; i++) out[i] = by_R[i] - RQ[i], out[area + i] = by_B[i] + tension * scale * B[i];
}

/* (W, Y) of a measured point, for the operator with these coefficients. `level` is its value plus tension · ‖B‖²/Z. */
EXPORTED Status point_gradient(const Blas *blas, Handle *handle, const Point *point, const double *coefficients,
                               double level, double tension, Complex *out) {
    GUARDED(gradient(work, point, coefficients, level, tension, out));
}

/* r[j, l] = Σ_i N[il, ij] / DZ */
void reduced_density(const Point *point, bool bulk, int power, double *r) {
    const double *N = (bulk ? point->around : point->across)[power];
    for (int D = point->ring->D, j = 0; j < D; j++)
        for (int l = 0; l < D; l++) {
            double sum = 0;
            for (int i = 0; i < D; i++) sum += N[((i * D + l) * D + i) * D + j];
            r[j * D + l] = sum / (D * point->norm);
        }
}

/* The reduced right density matrices of the bulk and of the junction. */
EXPORTED Status point_densities(const Blas *blas, Handle *handle, double *bulk, double *junction) {
    GUARDED((reduced_density(handle->object, true, 1, bulk), reduced_density(handle->object, false, 0, junction)));
}
