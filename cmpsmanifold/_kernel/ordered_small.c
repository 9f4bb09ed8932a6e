/* Products and Cholesky's factors of small matrices. BLAS first copies its operands, which at these sizes takes longer
 * than the product. So a processor with AVX2 multiplies them in place, and any other calls BLAS. */

#include "ordered.h"

enum { TILE_ROWS = 4, TILE_VECTORS = 3, WIDTH = 4, SMALL = 256 };

/* C = factor A B + keep C, with `keep` 0 or 1. A's entry (i, k) is A[i·down + k·along]. */
typedef struct {
    int inner, down, along, ldb, ldc;
    double factor;
    bool keep;
} Product;

#ifdef __x86_64__
#include <immintrin.h>

/* So many rows and vectors of C. The last vector has only `last` entries. */
WIDE INLINE void tile(Product p, int rows, int vectors, int last, const double *A, const double *B, double *C) {
    __m256i mask = _mm256_cmpgt_epi64(_mm256_set1_epi64x(last), _mm256_setr_epi64x(0, 1, 2, 3));
    __m256d sums[TILE_ROWS][TILE_VECTORS] = {0}, row[TILE_VECTORS], factor = _mm256_set1_pd(p.factor);
    for (int k = 0; k < p.inner; k++, A += p.along, B += p.ldb) {
#pragma GCC unroll 4
        for (int v = 0; v < vectors; v++)
            row[v] = v + 1 < vectors ? _mm256_loadu_pd(B + WIDTH * v) : _mm256_maskload_pd(B + WIDTH * v, mask);
#pragma GCC unroll 4
        for (int i = 0; i < rows; i++)
#pragma GCC unroll 4
            for (int v = 0; v < vectors; v++)
                sums[i][v] = _mm256_fmadd_pd(_mm256_set1_pd(A[i * p.down]), row[v], sums[i][v]);
    }
#pragma GCC unroll 4
    for (int i = 0; i < rows; i++)
#pragma GCC unroll 4
        for (int v = 0; v < vectors; v++) {
            double *to = C + (size_t)i * p.ldc + WIDTH * v;
            __m256d sum = factor * sums[i][v];
            if (v + 1 < vectors || last == WIDTH) {
                _mm256_storeu_pd(to, p.keep ? sum + _mm256_loadu_pd(to) : sum);
                continue;
            }
            to[0] = p.keep ? to[0] + sum[0] : sum[0];
            if (last > 1) to[1] = p.keep ? to[1] + sum[1] : sum[1];
            if (last > 2) to[2] = p.keep ? to[2] + sum[2] : sum[2];
        }
}

WIDE INLINE void column_of_tiles(Product p, int rows, int vectors, int last,
                                 const double *A, const double *B, double *C) {
    for (; rows >= TILE_ROWS && rows != 5 && rows != 6; rows -= 4, A += 4 * p.down, C += (size_t)4 * p.ldc)
        tile(p, 4, vectors, last, A, B, C);
    for (; rows >= 3; rows -= 3, A += 3 * p.down, C += (size_t)3 * p.ldc) tile(p, 3, vectors, last, A, B, C);
    if (rows == 2) tile(p, 2, vectors, last, A, B, C);
    if (rows == 1) tile(p, 1, vectors, last, A, B, C);
}

WIDE static void tiled(Product p, int rows, int columns, const double *A, const double *B, double *C) {
    for (; columns > 0; columns -= 3 * WIDTH, B += 3 * WIDTH, C += 3 * WIDTH)
        if (columns > 2 * WIDTH)
            column_of_tiles(p, rows, 3, columns < 3 * WIDTH ? columns - 2 * WIDTH : WIDTH, A, B, C);
        else if (columns > WIDTH) column_of_tiles(p, rows, 2, columns - WIDTH, A, B, C);
        else column_of_tiles(p, rows, 1, columns, A, B, C);
}

/* A few rows at a time, each from all those above it. */
WIDE static bool tiled_cholesky(int n, double *U, int ld) {
    for (int first = 0; first < n; first += TILE_ROWS) {
        int rows = n - first < TILE_ROWS ? n - first : TILE_ROWS;
        double *corner = U + first * (ld + 1);
        tiled((Product){first, 1, ld, ld, ld, -1, true}, rows, n - first, U + first, U + first, corner);
        for (int i = 0; i < rows; i++) {
            double *restrict row = corner + i * ld, above[TILE_ROWS - 1], square = row[i];
            const double *others[TILE_ROWS - 1];
            for (int j = 0; j < TILE_ROWS - 1; j++) {
                others[j] = j < i ? corner + j * ld : NULL, above[j] = j < i ? others[j][i] : 0;
                square -= above[j] * above[j];
            }
            if (!(square > 0)) return false;
            double scale = 1 / sqrt(square);
#define EACH(value)                                                                                                    \
    for (int k = 0; k < n - first; k++) row[k] = scale * (value)
            if (i == 0) EACH(row[k]);
            if (i == 1) EACH(row[k] - above[0] * others[0][k]);
            if (i == 2) EACH(row[k] - above[0] * others[0][k] - above[1] * others[1][k]);
            if (i == 3) EACH(row[k] - above[0] * others[0][k] - above[1] * others[1][k] - above[2] * others[2][k]);
            memset(row, 0, i * sizeof(double));
            row[i] = square * scale;
        }
    }
    return true;
}
#else
#define tiled(...)
#define tiled_cholesky(...) false
#endif

/* C = A B, or Aᵀ B if A is `turned`, for matrices whose rows are so many numbers apart. With `keep` it adds to C. */
void multiply_small(Work *work, bool turned, int rows, int columns, int inner, const double *A, int lda,
                    const double *B, int ldb, bool keep, double *C, int ldc) {
    if (inner <= SMALL && has_avx2()) {
        tiled(((Product){inner, turned ? 1 : lda, turned ? lda : 1, ldb, ldc, 1, keep}), rows, columns, A, B, C);
    } else
        work->blas->gemm[REAL]("N", turned ? "T" : "N", &columns, &rows, &inner, &(double){1}, B, &ldb, A, &lda,
                               &(double){keep}, C, &ldc);
}

/* The upper triangle becomes U with UᵀU = A, if A is positive. It may read and write the three diagonals below. */
bool cholesky(Work *work, int n, double *A, int ld) {
    if (n <= SMALL && has_avx2()) return tiled_cholesky(n, A, ld);
    int info;
    work->blas->potrf[0]("L", &n, A, &ld, &info);
    return !info;
}
