/* The bases of the blocks are (e_ab ± e_ba)/√2 for a < b. The symmetric one then ends with each e_aa. */

#include "kernel.h"

static const double ROOT_HALF = 0.70710678118654752440;

/* The (a, b) of each vector of the symmetric basis. */
static int (*pairs_of(Work *work, int D))[2] {
    int(*pairs)[2] = borrow(work, block_size(D, 0) * sizeof *pairs), count = 0;
    for (int a = 0; a < D; a++)
        for (int b = a + 1; b < D; b++, count++) pairs[count][0] = a, pairs[count][1] = b;
    for (int a = 0; a < D; a++, count++) pairs[count][0] = pairs[count][1] = a;
    return pairs;
}

/* The blocks of X from Y[a, c, b, d] = X[ab, cd]. */
static void fold(int D, int (*pairs)[2], const double *Y, double *blocks) {
    int n = block_size(D, 0), m = block_size(D, 1), area = D * D;
    for (int row = 0; row < n; row++) {
        const double *from = Y + (pairs[row][0] * area + pairs[row][1]) * D;
        double *even = blocks + row * n, *odd = blocks + n * n + (row < m ? row * m : 0);
        double weight = row < m ? 1 : ROOT_HALF;
        for (int column = 0; column < m; column++) {
            int c = pairs[column][0], d = pairs[column][1];
            double direct = from[c * area + d], crossed = from[d * area + c];
            even[column] = weight * (direct + crossed);
            if (row < m) odd[column] = direct - crossed;
        }
        for (int c = 0; c < D; c++) even[m + c] = 2 * ROOT_HALF * weight * from[c * area + c];
    }
}

/* Σ_f z^{powers_f} kets_f ⊗ bras_f */
Insertion insertion_of(Work *work, int D, int count, const double *kets, const double *bras, const int *powers) {
    Chunk *mark = work->borrowed;
    Insertion X = {.D = D};
    int area = D * D, (*pairs)[2] = pairs_of(work, D);
    double *left = BORROW(double, count * area), *right = BORROW(double, count * area);
    double *Y = BORROW(double, area * area);
    for (int power = 0; power < POWERS; power++) {
        int chosen = 0;
        for (int f = 0; f < count; f++) {
            if (powers[f] != power) continue;
            memcpy(left + chosen * area, kets + f * area, area * sizeof(double));
            memcpy(right + chosen++ * area, bras + f * area, area * sizeof(double));
        }
        if (!chosen) continue;
        gemm(work, REAL, "TN", area, area, chosen, left, right, 0, Y);
        fold(D, pairs, Y, X.blocks[power] = KEEP(double, both_blocks(D)));
    }
    release(work, mark);
    return X;
}

Complex power_of(Complex z, int power) { return power ? z * power_of(z, power - 1) : 1; }

/* One block of scale · X(z). */
void block_at(const Insertion *X, int parity, Complex z, double scale, Kind kind, void *out) {
    int n = block_size(X->D, parity), count = n * n;
    memset(out, 0, count * bytes_of(kind));
    for (int power = 0; power < POWERS; power++) {
        if (!X->blocks[power]) continue;
        const double *block = X->blocks[power] + block_start(X->D, parity);
        Complex factor = scale * power_of(z, power);
        if (kind == REAL)
            for (int i = 0; i < count; i++) ((double *)out)[i] += creal(factor) * block[i];
        else if (kind == COMPLEX)
            for (int i = 0; i < count; i++) ((Complex *)out)[i] += factor * block[i];
        else if (kind == REAL_SINGLE)
            for (int i = 0; i < count; i++) ((float *)out)[i] += (float)(creal(factor) * block[i]);
        else
            for (int i = 0; i < count; i++) ((float complex *)out)[i] += (float complex)(factor * block[i]);
    }
}

/* The symmetric matrix with Tr[X (K ⊗ C)] = Cᵀ N K, which is N[db, ca] = X[ab, cd]. */
void environment_of(Work *work, int D, const double *blocks, double *N) {
    int n = block_size(D, 0), m = block_size(D, 1), area = D * D, (*pairs)[2] = pairs_of(work, D);
    for (int row = 0; row < n; row++) {
        int a = pairs[row][0], b = pairs[row][1];
        double *ab = N + b * area + a, *ba = N + a * area + b, weight = row < m ? 0.5 : ROOT_HALF;
        const double *even = blocks + row * n, *odd = blocks + n * n + (row < m ? row * m : 0);
        for (int column = 0; column < m; column++) {
            int c = pairs[column][0], d = pairs[column][1], cd = (d * area + c) * D, dc = (c * area + d) * D;
            double common = weight * even[column], signed_part = row < m ? weight * odd[column] : 0;
            ab[cd] = ba[dc] = common + signed_part;
            ab[dc] = ba[cd] = common - signed_part;
        }
        for (int c = 0; c < D; c++)
            ab[c * (area + 1) * D] = ba[c * (area + 1) * D] = 2 * ROOT_HALF * weight * even[m + c];
    }
}
