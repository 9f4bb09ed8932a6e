/* Of sides.py, for a real chain: `gram_of`, and `side_of` and `source_of` for one species without a force. */

#include "ordered.h"

/* The tables of `_kernels` for one direction, and α² of the cusp. */
typedef struct {
    const double *within, *moments, *arriving;
    double contact;
    bool back;
} Spread;

static void spread(Work *work, const Mesh *mesh, Spread kernels, int n, const double *densities, int start, int stop,
                   int first, int last, const double *meeting, double *norms, double *energy) {
    int q = mesh->points, width = 4 * n;
    /* What is spread with f², ρ and the energy, and then what is spread with βf, ρ and 2κR†MR + κR†DR. */
    double *F = BORROW(double, (size_t)(stop - start) * q * width), *sum = BORROW(double, q * width);
    double *moments = BORROW(double, (stop - start) * 3 * width), *carried = BORROW(double, 9 * width);
    for (size_t p = 0; p < (size_t)(stop - start) * q; p++) {
        const double *from = densities + p * width;
        double *restrict to = memcpy(F + p * width, from, 2 * n * sizeof(double));
        for (int i = 0; i < n; i++) to[2 * n + i] = from[i], to[3 * n + i] = 2 * from[2 * n + i] + from[3 * n + i];
    }
    for (int e = start; e < stop; e++)
        dense(work, false, 3, width, q, kernels.moments + e * 3 * q, F + (size_t)(e - start) * q * width, 0,
             moments + (e - start) * 3 * width);
    for (int e = first; e < last; e++) {
        bool shared = start <= e && e < stop;
        size_t own = (size_t)(shared ? e - start : 0) * q * width;
        memset(carried, 0, 9 * width * sizeof(double));
        for (int old = start; old < stop; old++) {
            double gap = kernels.back ? mesh->edges[old] - mesh->edges[e + 1] : mesh->edges[e] - mesh->edges[old + 1];
            const double *from = moments + (old - start) * 3 * width;
            for (int i = 0; i < 3 * width * (gap >= 0); i++)
                carried[i] += from[i], carried[3 * width + i] += gap * from[i],
                    carried[6 * width + i] += gap * gap * from[i];
        }
        for (int half = 0; half < 2; half++) {
            size_t table = (size_t)(2 * e + half) * q;
            int at = 2 * n * half;
            multiply_small(work, false, q, 2 * n, 9, kernels.arriving + table * 9, 9, carried + at, width, 0,
                           sum + at, width);
            if (shared)
                multiply_small(work, false, q, 2 * n, q, kernels.within + table * q, q, F + own + at, width, 1,
                               sum + at, width);
        }
        for (int g = 0; g < q; g++, norms += 3 * n, energy += n) {
            const double *from = sum + g * width, *here = densities + own + g * width;
            for (int i = 0; i < n; i++) {
                double density = shared ? here[i] : 0, slopes = shared ? here[2 * n + i] : 0;
                norms[i] = from[i], norms[n + i] = from[2 * n + i], norms[2 * n + i] = kernels.contact * density;
                energy[i] = from[n + i] + from[3 * n + i] + kernels.contact * slopes + meeting[e * q + g] * density;
            }
        }
    }
}

/* From the `densities` of n entries on the elements from `start` to `stop`, to those from `first` to `last`. */
EXPORTED Status chain_side(const Blas *blas, Handle *handle, const Mesh *mesh, const double *within,
                           const double *moments, const double *arriving, double contact, int back, int n,
                           const double *densities, int start, int stop, int first, int last, const double *meeting,
                           double *norms, double *energy) {
    Spread kernels = {within, moments, arriving, contact, back};
    GUARDED(spread(work, mesh, kernels, n, densities, start, stop, first, last, meeting, norms, energy));
}

static void source(Work *work, const Mesh *mesh, int first, int last, double kinetic, const double *potential,
                   const double *norms, const double *energy, int u, int v, const double *bra, int r, int s,
                   const double *ket, double *out) {
    int q = mesh->points, functions = mesh->functions, n = r * s, m = u * v;
    double *R = BORROW(double, 2 * q * n), *B = bra == ket ? R : BORROW(double, 2 * q * m);
    double *acted = BORROW(double, 5 * u * s);
    for (int e = first; e < last; e++, ket += functions * n, bra += functions * m) {
        double stiffness = kinetic / pow(half_width(mesh, e), 2);
        for (int slopes = 0; slopes < 2; slopes++) {
            const double *table = slopes ? mesh->slopes : mesh->values;
            dense(work, false, q, n, functions, table, ket, 0, R + slopes * q * n);
            if (B != R) dense(work, false, q, m, functions, table, bra, 0, B + slopes * q * m);
        }
        for (int g = 0; g < q; g++, norms += 3 * u * r, energy += u * r, out += 4 * v * s) {
            /* `acted` is L R′, and then L R, M R, D R and H R. */
            double *LR = acted + u * s, *HR = acted + 4 * u * s;
            multiply_small(work, false, u, s, r, norms, r, R + (q + g) * n, s, 0, acted, s);
            multiply_small(work, false, 3 * u, s, r, norms, r, R + g * n, s, 0, LR, s);
            multiply_small(work, false, u, s, r, energy, r, R + g * n, s, 0, HR, s);
            for (int i = 0; i < u * s; i++) acted[i] *= stiffness, HR[i] += potential[e * q + g] * LR[i];
            for (int i = u * s; i < 3 * u * s; i++) LR[i] *= kinetic;
            const double *kets[] = {LR, HR, LR + u * s, LR + 2 * u * s};
            for (int t = 0; t < 4; t++)
                multiply_small(work, true, v, s, u, B + g * m, v, kets[t], s, 0, out + t * v * s, s);
            multiply_small(work, true, v, s, u, B + (q + g) * m, v, acted, s, 1, out + v * s, s);
        }
    }
}

/* The densities of a u×v `bra` and an r×s `ket`. */
EXPORTED Status chain_source(const Blas *blas, Handle *handle, const Mesh *mesh, int first, int last, double kinetic,
                             const double *potential, const double *norms, const double *energy, int u, int v,
                             const double *bra, int r, int s, const double *ket, double *out) {
    GUARDED(source(work, mesh, first, last, kinetic, potential, norms, energy, u, v, bra, r, s, ket, out));
}

static void gram(Work *work, const Mesh *mesh, int elements, int kinds, int r, int s, const double *C,
                 const double *norms, const double *measure, double *out) {
    int q = mesh->points, n = kinds * r * s;
    double *R = BORROW(double, q * n), *dual = BORROW(double, q * n);
    for (int e = 0; e < elements; e++, C += mesh->functions * n) {
        dense(work, false, q, n, mesh->functions, mesh->values, C, 0, R);
        for (int g = 0; g < q; g++, norms += 3 * r * r) {
            for (int at = g * n; at < (g + 1) * n; at += r * s)
                dense(work, false, r, s, r, norms, R + at, 0, dual + at);
            for (int i = 0; i < n; i++) dual[g * n + i] *= measure[e * q + g];
        }
        dense(work, true, s, s, q * kinds * r, R, dual, e > 0, out);
    }
}

/* Σ measure Rᵀ L R over the points and the species, for the r×s coefficients C. */
EXPORTED Status chain_gram(const Blas *blas, Handle *handle, const Mesh *mesh, int elements, int kinds, int r, int s,
                           const double *C, const double *norms, const double *measure, double *out) {
    GUARDED(gram(work, mesh, elements, kinds, r, s, C, norms, measure, out));
}
