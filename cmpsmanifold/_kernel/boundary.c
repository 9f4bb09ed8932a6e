/* One damped Newton step towards the best B for given Q and R, as in variational/boundary.py. */

#include "kernel.h"

static const double DAMPING = 0.03; /* in units of the energy per particle */
static const double REACH = 0.3;    /* of ‖B‖ */

/* H − μN, the norm and, where a spring holds its mean, N, as matrices on B. */
typedef struct {
    int D, n;
    double *H;
    const double *Z, *N;
} Quotient;

/* out += Jᵀ N, where J maps B to Ba + bB, the junction's word with these coefficients of the products. */
static void add_pulled(Work *work, const Point *point, const double *word, const double *N, double *out) {
    int D = point->ring->D, area = D * D;
    double *a = zeros(work, 2 * area), *b = a + area;
    for (const int(*end)[3] = point->form.beside; end < point->form.beside + point->form.ends; end++)
        add(work, area, word[(*end)[0]], point->products + (*end)[1] * area, (*end)[2] ? b : a);
    gemm(work, REAL, "TN", D, D * area, D, b, N, 1, out);
    for (int i = 0; i < D; i++) gemm(work, REAL, "NN", D, area, D, a, N + i * D * area, 1, out + i * D * area);
}

/* H += Σ_ij c_ij J_iᵀ N J_j */
static void add_junction(Work *work, Point *point, const double *coefficients, double *H) {
    const Form *form = &point->form;
    int n = point->ring->D * point->ring->D;
    double *ket = BORROW(double, form->products), *half = BORROW(double, n * n), *turned = BORROW(double, n * n);
    for (int i = form->bulk; i < form->words; i++) {
        gemm(work, REAL, "NN", 1, form->products, form->words, coefficients + i * form->words, form->mixing, 0, ket);
        if (!dot(form->products, ket, ket)) continue;
        add_pulled(work, point, ket, across(work, point, form->powers[i]), memset(half, 0, n * n * sizeof *half));
        transpose(n, half, turned);
        add_pulled(work, point, form->mixing + i * form->products, turned, H);
    }
}

/* xᵀ A x, which leaves A x in `image`. */
static double form_of(Work *work, int n, const double *A, const double *x, double *image) {
    apply(work, n, A, x, image);
    return dot(n, x, image);
}

static double value_at(Work *work, const Quotient *q, const Ensemble *ensemble, const double *x) {
    double *image = BORROW(double, q->n), norm = form_of(work, q->n, q->Z, x, image);
    if (!(norm > 0)) return INFINITY;
    double excess = q->N ? form_of(work, q->n, q->N, x, image) / norm - ensemble->target : 0;
    return form_of(work, q->n, q->H, x, image) / norm + ensemble->spring / 2 * excess * excess;
}

/* The Newton system at b, without damping: H + pull N − level Z + CᵀC. The rows of C hold the norm and the mean N. */
static void linearise(Work *work, const Quotient *q, const Ensemble *ensemble, const double *b, double *A,
                      double *gradient) {
    int n = q->n;
    double *Zb = BORROW(double, n), *C = zeros(work, 2 * n), norm = form_of(work, n, q->Z, b, Zb);
    memcpy(A, q->H, n * n * sizeof *A);
    add(work, n, sqrt(10 * ensemble->energy / norm), Zb, C);
    if (q->N) {
        double *Nb = BORROW(double, n), particles = form_of(work, n, q->N, b, Nb) / norm;
        add(work, n * n, ensemble->spring * (particles - ensemble->target), q->N, A);
        add(work, n, -particles, Zb, Nb);
        add(work, n, sqrt(2 * ensemble->spring / norm), Nb, C + n);
    }
    double level = form_of(work, n, A, b, gradient) / norm;
    add(work, n, -level, Zb, gradient);
    add(work, n * n, -level, q->Z, A);
    gemm(work, REAL, "TN", n, n, 2, C, C, 1, A);
}

/* x → A⁻¹ x, or false if A is not positive. A is overwritten. */
static bool solve_positive(Work *work, int n, double *A, double *x) {
    int info;
    work->blas->potrf[0]("L", &n, A, &n, &info);
    for (int k = 0; !info && k < 2; k++) work->blas->trsv[0]("L", k ? "T" : "N", "N", &n, A, &n, x, &(int){1});
    return !info;
}

/* b after a step, if that lowers the objective. */
static void lower(Work *work, const Quotient *q, const Ensemble *ensemble, double *b) {
    int n = q->n;
    double *x = BORROW(double, n), norm = form_of(work, n, q->Z, b, x), trace = 0;
    if (!(norm > 0)) return;
    add_to_diagonal(n, ensemble->tether * (norm / dot(n, b, b) + 1 / ensemble->slack), q->H);
    double *plain = BORROW(double, n * n), *A = BORROW(double, n * n), *gradient = BORROW(double, n);
    linearise(work, q, ensemble, b, plain, gradient);
    for (int i = 0; i < n; i++) trace += q->Z[i * (n + 1)];
    double least = ensemble->least_weight * fabs(trace) / q->D, radius = REACH * sqrt(dot(n, b, b));
    double before = value_at(work, q, ensemble, b), damping = DAMPING * ensemble->energy, shift = 0;
    for (int attempt = 0; attempt < 4; attempt++) {
        add(work, n * n, damping, q->Z, memcpy(A, plain, n * n * sizeof *A));
        add_to_diagonal(n, damping * least + shift, A);
        if (solve_positive(work, n, A, memcpy(x, gradient, n * sizeof *x))) {
            if (dot(n, x, x) > radius * radius && !shift) {
                shift = dot(n, gradient, x) / (4 * radius * radius); /* enough to keep it within the radius */
                continue;
            }
            for (int i = 0; i < n; i++) x[i] = b[i] - x[i];
            if (value_at(work, q, ensemble, x) <= before) {
                memcpy(b, x, n * sizeof *b);
                return;
            }
        }
        damping *= 10;
    }
}

/* `H` and `N` are the bulk's matrices on B. H is overwritten. */
void lower_boundary(Work *work, Point *point, const double *coefficients, double *H, const double *N,
                    const Ensemble *ensemble, double *B) {
    int D = point->ring->D, n = D * D;
    Quotient q = {D, n, H, across(work, point, 0), N};
    add_junction(work, point, coefficients, H);
    lower(work, &q, ensemble, memcpy(B, point->products + LETTER_B * n, n * sizeof *B));
    set_boundary(work, point, B);
}

static void settle(Work *work, Point *point, const double *coefficients, const double *number, const Ensemble *ensemble,
                   double *B) {
    int n = point->ring->D * point->ring->D;
    point->known[0] = density_of(work, point, coefficients);
    if (number) point->known[1] = density_of(work, point, number);
    double *H = memcpy(BORROW(double, n * n), point->known[0].matrix, n * n * sizeof *B);
    lower_boundary(work, point, coefficients, H, point->known[1].matrix, ensemble, B);
}

/* Give a point that is not yet measured a better B. `number` has the coefficients of N if a spring holds its mean. */
EXPORTED Status point_settle(const Blas *blas, Handle *handle, const double *coefficients, const double *number,
                             const Ensemble *ensemble, double *B) {
    GUARDED(settle(work, handle->object, coefficients, number, ensemble, B));
}
