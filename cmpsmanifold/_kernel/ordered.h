/* The passes over a real ordered cMPS. Arrays have the axes that they have in _ordered/, and are stored by rows. */

#include "kernel.h"

/* The tables of a Python Mesh. `values` and `slopes` have a row for each point, and `products` one for each pair of
 * functions. */
typedef struct {
    int functions, points;
    const double *edges, *weights, *values, *slopes, *products;
} Mesh;

static inline double half_width(const Mesh *mesh, int e) { return (mesh->edges[e + 1] - mesh->edges[e]) / 2; }

/* ---- ordered_small.c: small matrices ---- */

/* What is WIDE runs only where `has_avx2`. */
#ifdef __x86_64__
#define WIDE __attribute__((target("avx2,fma")))
#else
#define WIDE
#endif
#define INLINE __attribute__((always_inline)) static inline

static inline bool has_avx2(void) { return register_width() >= 256; }
void multiply_small(Work *work, bool turned, int rows, int columns, int inner, const double *A, int lda,
                    const double *B, int ldb, bool keep, double *C, int ldc);
bool cholesky(Work *work, int n, double *A, int ld);

/* The same product, of matrices without gaps between their rows. */
static inline void dense(Work *work, bool turned, int rows, int columns, int inner, const double *A, const double *B,
                         bool keep, double *C) {
    multiply_small(work, turned, rows, columns, inner, A, turned ? rows : inner, B, columns, keep, C, columns);
}

/* ---- ordered_banded.c: Cholesky's factors of a matrix that is a sum over elements ---- */

/* A vector has the axes (element, function, entry), with `size` entries. Neighbouring elements each hold their common
 * edge: a solution repeats its value, and a right-hand side splits it. `pinned` tells for each element whether its left
 * edge is held at zero, as the last edge always is. */
typedef struct {
    int elements, functions, size;
    const bool *pinned;
    double *factors;
} Banded;

bool factorise(Work *work, Banded *banded, const double *integrals, size_t row, const int *places, const double *ridge);
void substitute(const Banded *banded, double *x);
void add_degree_gains(const Banded *banded, const double *x, double *gains);

/* ---- ordered_operator.c: H − shift·S of one particle between its two sides ---- */

/* The entries of R_n for one species and one count, in the order of `_Layout.blocks`. `at` is its first in a vector. */
typedef struct {
    int species, row, rows, column, columns, at;
} Block;

/* A Python Side with so many bond `states`. */
typedef struct {
    int states;
    const double *norms, *energy, *channels;
} Side;

/* The part of the operator from the block `ket` to the block `bra`. At each point it is Σ_t A_t ⊗ B_t. A has the axes
 * (point, bra, ket, t), and B (point, ket, t, bra). Within one block, A_1 = L and B_0 = R are the two norms. */
typedef struct {
    const Block *bra, *ket;
    int terms;
    double kinetic, *A, *B, *L;
} Pair;

enum { TERM_OF_R, TERM_OF_L };

/* On the `elements` from `first` on. The first pairs are those of each block with itself. `ridge` has the axes
 * (element, entry), and is added to the diagonal. */
typedef struct {
    const Mesh *mesh;
    int first, elements, size, blocks, pairs;
    Pair *each;
    double *ridge;
} Operator;

/* One factor of each term of a pair, as the axes (point, t, entry). The term `norm` is also that of the slopes. */
typedef struct {
    int entries, norm;
    double *values;
} Packed;

typedef enum { DIAGONAL, TRIANGLE, FULL } Shape;

static inline int in_triangle(int i, int k) { return i > k ? i * (i + 1) / 2 + k : k * (k + 1) / 2 + i; }
static inline int function_pairs(const Mesh *mesh) { return mesh->functions * (mesh->functions + 1) / 2; }
static inline int vector_length(const Operator *K) { return K->elements * K->mesh->functions * K->size; }

Pair pair_of(Work *work, const Operator *K, const Block *bra, const Block *ket, const Side sides[2], int kinds,
             int channels, const double *kinetic, const double *potential, double shift);
Packed packed(Work *work, const Operator *K, const Pair *pair, bool right, Shape shape);
void integrate(Work *work, const Operator *K, const Pair *pair, Packed X, Packed Y, double *out, int row);
void set_ridge(Work *work, Operator *K, double ridge, const double *start);
void act(Work *work, const Operator *K, bool norm, const double *x, double *out);
