/* Memory that is freed as a whole, and BLAS for matrices that are stored by rows. */

#include "kernel.h"

struct Chunk {
    Chunk *next;
    _Alignas(16) char data[];
};

void give_up(Work *work, Status status) {
    work->status = status;
    longjmp(work->escape, 1);
}

static Chunk *chunk_before(Work *work, Chunk *next, size_t bytes) {
    Chunk *chunk = malloc(sizeof(Chunk) + bytes);
    if (!chunk) give_up(work, OUT_OF_MEMORY);
    chunk->next = next;
    return chunk;
}

static Chunk *freed_until(Chunk *chunk, Chunk *mark) {
    while (chunk != mark) {
        Chunk *next = chunk->next;
        free(chunk);
        chunk = next;
    }
    return mark;
}

void *keep(Work *work, size_t bytes) {
    return (work->handle->chunks = chunk_before(work, work->handle->chunks, bytes))->data;
}

void *borrow(Work *work, size_t bytes) { return (work->borrowed = chunk_before(work, work->borrowed, bytes))->data; }

/* Free what was borrowed since `work->borrowed` was `mark`. */
void release(Work *work, Chunk *mark) { work->borrowed = freed_until(work->borrowed, mark); }

EXPORTED void handle_free(Handle *handle) { *handle = (Handle){freed_until(handle->chunks, NULL), NULL}; }

/* Borrowed. */
double *zeros(Work *work, int count) { return memset(BORROW(double, count), 0, count * sizeof(double)); }

void real_parts(int count, const Complex *from, double *to) {
    for (int i = 0; i < count; i++) to[i] = creal(from[i]);
}

double dot(int count, const double *x, const double *y) {
    double sum = 0;
    for (int i = 0; i < count; i++) sum += x[i] * y[i];
    return sum;
}

/* y += factor x */
void add(Work *work, int count, double factor, const double *x, double *y) {
    work->blas->axpy[0](&count, &factor, x, &(int){1}, y, &(int){1});
}

void add_to_diagonal(int n, double shift, double *A) {
    for (int i = 0; i < n; i++) A[i * (n + 1)] += shift;
}

void transpose(int n, const double *A, double *out) {
    for (int i = 0; i < n; i++)
        for (int j = 0; j < n; j++) out[i * n + j] = A[j * n + i];
}

/* C = A B + keep C, for parts of matrices whose whole rows have these lengths. */
void gemm_within(Work *work, Kind kind, const char *forms, int rows, int columns, int inner, In A, int row_of_A, In B,
                 int row_of_B, double keep, Out C, int row_of_C) {
    if (!rows || !columns) return;
    double doubles[] = {1, 0, keep, 0};
    float floats[] = {1, 0, (float)keep, 0};
    In one = is_single(kind) ? (In)floats : doubles, kept = is_single(kind) ? (In)(floats + 2) : doubles + 2;
    work->blas->gemm[kind](forms + 1, forms, &columns, &rows, &inner, one, B, &row_of_B, A, &row_of_A, kept, C,
                           &row_of_C);
}

/* C = A B + keep C. `forms` has a letter for A and one for B: N as it is, T transposed, C adjoint. */
void gemm(Work *work, Kind kind, const char *forms, int rows, int columns, int inner, In A, In B, double keep, Out C) {
    int row_of_A = forms[0] == 'N' && inner ? inner : rows, row_of_B = forms[1] == 'N' || !inner ? columns : inner;
    gemm_within(work, kind, forms, rows, columns, inner, A, row_of_A, B, row_of_B, keep, C, columns);
}

/* The same for real n×n matrices. */
void times(Work *work, int n, const char *forms, const double *A, const double *B, double keep, double *C) {
    gemm(work, REAL, forms, n, n, n, A, B, keep, C);
}

/* y = A x */
void apply(Work *work, int n, const double *A, const double *x, double *y) {
    work->blas->gemv[REAL]("T", &n, &n, &(double){1}, A, &n, x, &(int){1}, &(double){0}, y, &(int){1});
}
