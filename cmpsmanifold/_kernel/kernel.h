/* The evaluation of a real cMPS of one species. Matrices are stored by rows, and lengths are in units of L.
 *
 * T(z) and every insertion commute with X → Xᵀ. So each is a block on the symmetric X and one on the antisymmetric X,
 * the two *parities*. There is no global state: a call has its own Work, and no call changes a finished Ring.
 */

#include <complex.h>
#include <float.h>
#include <math.h>
#include <setjmp.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#ifdef _WIN32
#define EXPORTED __declspec(dllexport)
#else
#define EXPORTED __attribute__((visibility("default")))
#endif

typedef double complex Complex;
typedef enum { REAL, COMPLEX, REAL_SINGLE, COMPLEX_SINGLE } Kind;
typedef enum { DONE, OUT_OF_MEMORY, TOO_CLOSE, TOO_MANY, NOT_FINITE } Status;

/* ---- base.c: memory and linear algebra ---- */

typedef const void *In;
typedef void *Out;

/* In the order of ROUTINES in __init__.py. `axpy` and `potrf` are double and then single; the rest go by Kind. */
typedef struct {
    void (*gemm[4])(In, In, In, In, In, In, In, In, In, In, In, Out, In);
    void (*axpy[2])(In, In, In, In, Out, In);
    void (*potrf[2])(In, In, Out, In, Out);
    void (*trsv[3])(In, In, In, In, In, In, Out, In);
    void (*gemv[2])(In, In, In, In, In, In, In, In, In, Out, In);
    void (*getrf[2])(In, In, Out, In, Out, Out);
    void (*zgeqrf)(In, In, Out, In, Out, Out, In, Out);
    void (*zungqr)(In, In, In, Out, In, In, Out, In, Out);
    void (*zgeev)(In, In, In, Out, In, Out, Out, In, Out, In, Out, In, Out, Out);
    void (*dsyev)(In, In, In, Out, In, Out, Out, In, Out);
    void (*zgetri)(In, Out, In, In, Out, In, Out);
} Blas;

typedef struct Chunk Chunk;

/* An object and all its memory. Python owns it. */
typedef struct {
    Chunk *chunks;
    void *object;
} Handle;

/* One call. What it *keeps* belongs to its handle, and what it *borrows* is freed when it ends, or sooner. */
typedef struct {
    const Blas *blas;
    Handle *handle;
    Chunk *volatile borrowed;
    volatile Status status;
    jmp_buf escape;
} Work;

/* The body of an entry point that has a `blas` and a `handle`. `give_up` leaves the statement from any depth. */
#define GUARDED(statement)                                                                                             \
    Work own = {.blas = blas, .handle = handle}, *work = &own;                                                         \
    if (!setjmp(own.escape)) statement;                                                                                \
    release(work, NULL);                                                                                               \
    return own.status

/* Memory that is not cleared. */
#define KEEP(type, count) ((type *)keep(work, sizeof(type) * (size_t)(count)))
#define BORROW(type, count) ((type *)borrow(work, sizeof(type) * (size_t)(count)))

_Noreturn void give_up(Work *work, Status status);
void *keep(Work *work, size_t bytes);
void *borrow(Work *work, size_t bytes);
void release(Work *work, Chunk *mark);
double *zeros(Work *work, int count);
void real_parts(int count, const Complex *from, double *to);
double dot(int count, const double *x, const double *y);
void add(Work *work, int count, double factor, const double *x, double *y);
void add_to_diagonal(int n, double shift, double *A);
void transpose(int n, const double *A, double *out);
void gemm_within(Work *work, Kind kind, const char *forms, int rows, int columns, int inner, In A, int row_of_A, In B,
                 int row_of_B, double keep, Out C, int row_of_C);
void gemm(Work *work, Kind kind, const char *forms, int rows, int columns, int inner, In A, In B, double keep, Out C);
void times(Work *work, int n, const char *forms, const double *A, const double *B, double keep, double *C);
void apply(Work *work, int n, const double *A, const double *x, double *y);

static inline bool is_single(Kind kind) { return kind >= REAL_SINGLE; }
static inline int parts_of(Kind kind) { return 1 + kind % 2; }
static inline size_t bytes_of(Kind kind) { return parts_of(kind) * (is_single(kind) ? sizeof(float) : sizeof(double)); }

/* ---- registers.c ---- */

/* In bits: 128, 256 with AVX2 and FMA, or 512. */
int register_width(void);

/* ---- blocks.c: Kronecker products as blocks, and back ---- */

enum { POWERS = 8 };

/* Σ_p z^p X_p. Each X_p is the symmetric block and then the antisymmetric one, or NULL. */
typedef struct {
    int D;
    double *blocks[POWERS];
} Insertion;

static inline int block_size(int D, int parity) { return D * (D + 1) / 2 - parity * D; }
static inline int block_start(int D, int parity) { return parity * block_size(D, 0) * block_size(D, 0); }
static inline int both_blocks(int D) { return block_start(D, 1) + block_size(D, 1) * block_size(D, 1); }

Insertion insertion_of(Work *work, int D, int count, const double *kets, const double *bras, const int *powers);
Complex power_of(Complex z, int power);
void block_at(const Insertion *X, int parity, Complex z, double scale, Kind kind, void *out);
void environment_of(Work *work, int D, const double *blocks, double *N);

/* ---- squaring.c: e^T and its derivatives by scaling and squaring ---- */

/* The matrices of one block's steps, or their derivatives. Only the last `capacity` are held. */
typedef struct {
    int n, squarings, capacity;
    Kind kind;
    char *slots;
} Tape;

/* One term of the product rule. */
typedef struct {
    const Tape *first, *second;
} Term;

Tape tape_of(Work *work, int n, Kind kind, int squarings, bool whole);
void *start_of(const Tape *tape);
void *end_of(const Tape *tape);
int squarings_for(double size, double cutoff);
bool exponentiate(Work *work, Tape *tape, double least);
void differentiate(Work *work, Tape *tape, int count, const Term *terms);

/* ---- modes.c: isolated slow modes ---- */

/* T r = λ r and l T = λ l with l r = 1, and the LU factors of T − λ. A `paired` mode stands for its conjugate too. */
typedef struct {
    int sector;
    bool paired;
    Kind kind;
    Complex value;
    double gap;
    Complex *right, *left;
    void *factors;
    int *pivots;
} Mode;

/* Those of one parity, by sector. `right` and `left` have a column for each. */
typedef struct {
    int n, count;
    Mode *each;
    Complex *right, *left;
} Modes;

/* An operator in every sector: the ends of `tapes`, or else Σ e^λ right ⊗ left over the modes and the `terms`. */
typedef struct {
    Tape *tapes;
    int terms;
    const Complex *right[2][4], *left[2][4];
} Integral;

/* All that depends on Q, R and the sectors alone. `size` bounds ‖T‖. A tape without slots has no weight. */
typedef struct {
    int D, sectors;
    double length, cutoff, size, *Q, *R;
    Complex *phases;
    Insertion T;
    Modes modes[2];
    Integral exponential;
} Ring;

void solve_with(Work *work, const Mode *mode, int n, bool left, Complex *x);
void search_modes(Work *work, Ring *ring, int most);
double follow_modes(Work *work, Ring *ring, const Ring *near);

/* ---- ring.c: the integrals around the ring ---- */

/* An insertion X with Φ[X]. For modes also l X r, and the change l_X of each left mode. */
typedef struct {
    Insertion X;
    Integral integral;
    Complex *slow[2], *left[2];
} Lifted;

Ring *bare_ring(Work *work, int D, int sectors, double length, double cutoff, const Complex *Q, const Complex *R,
                const Complex *phases);
Lifted lift(Work *work, const Ring *ring, Insertion X);
Integral second_integral(Work *work, const Ring *ring, const Lifted *X, const Lifted *Y, const Insertion *Z);
void traces(Work *work, const Ring *ring, const Insertion *M, Complex *out);
double *summed(Work *work, const Ring *ring, const Integral *X, const Complex *weights, int power, double scale);

/* ---- evaluation.c: the energy and its gradient ---- */

enum { ONE, LETTER_B, LETTER_Q, LETTER_R, LETTERS };

/* The tables of the Python class. The first `bulk` words are those of the bulk. */
typedef struct {
    int products, words, bulk, ends;
    const int (*steps)[2];  /* for each product past the letters, its prefix and its last letter */
    const int (*beside)[3]; /* for each of the `ends`, the product Ba or bB, its a or b, and whether B is last */
    const int *powers;
    const double *mixing;
} Form;

/* The bulk density h of an operator, and Φ[h] as a matrix on B. */
typedef struct {
    double *coefficients, *matrix;
    Lifted h;
} Density;

/* One state. Its environments e^T and Φ[M], summed over the sectors with each power of z, are made at need. */
typedef struct {
    const Ring *ring;
    Form form;
    Complex *weights;
    double norm, *products, *words, *images, *across[POWERS], *around[POWERS];
    Lifted M;
    Density known[2];
} Point;

void multiply(Work *work, const Form *form, int D, double *products);
void pull_back(Work *work, const Point *point, const double *by_words, double *by_letters);
void set_boundary(Work *work, Point *point, const double *B);
const double *across(Work *work, Point *point, int power);
Density density_of(Work *work, const Point *point, const double *coefficients);
void reduced_density(const Point *point, bool bulk, int power, double *r);
Point *point_of(Work *work, const Ring *ring, const Form *form, const Complex *weights, const Complex *B);
double *combined(Work *work, const Point *point, const double *coefficients, const double *matrices);
Insertion junction_of(Work *work, const Point *point, const double *coefficients, double level);
void add_image(Work *work, int area, double factor, const double *N, const double *x, double *by);

/* ---- boundary.c: the solve for B ---- */

/* The fields of the Python Ensemble, the energy of one particle, and the least weight of a direction. */
typedef struct {
    double target, spring, tether, slack, energy, least_weight;
} Ensemble;

void lower_boundary(Work *work, Point *point, const double *coefficients, double *H, const double *N,
                    const Ensemble *ensemble, double *B);

/* ---- spectrum.c: every mode of a block ---- */

/* T = V Λ W. The columns of V are the `right` modes, and the rows of W the `left` ones. The slowest come first,
 * and only so many `slow` ones outlast the ring.
 */
typedef struct {
    int n, slow;
    Complex *values, *right, *left;
} Spectrum;

Spectrum spectrum_of(Work *work, const Ring *ring, int k, const Spectrum *near);

/* ---- arc.c: the integrals of a shaped state ---- */

/* The modes' series C, each channel h in the modes, and F for each row of weights. F is a *cross*: it is zero between
 * two fast modes. A block with no slow mode has only its spectrum.
 */
typedef struct {
    Spectrum spectrum;
    Complex *series, *h, *F;
} Modal;

/* All that depends on Q, R, the envelope and the sectors alone. `stretch` is log(1 + 1/u₀).
 * `alive` lists the `count` blocks that have slow modes.
 */
typedef struct {
    const Ring *ring;
    int count, *alive;
    Modal *blocks;
    int terms, channels, nodes;
    const int (*pairs)[2];
    double stretch, *u, *weights, *from_start, *to_end;
    const Point *bulk;
} Arc;

#define EACH_BLOCK(arc, k) for (int place = 0, k; place < (arc)->count && (k = (arc)->alive[place], true); place++)

/* The exponential, or zero where it is negligible. Smaller numbers would make products subnormal, and slow. */
static inline Complex decayed(Complex x) { return creal(x) > -70 ? cexp(x) : 0; }

double *cores_of(Work *work, const Arc *arc, int rows, const double *weights);
void integrals_of(Work *work, const Arc *arc, const Modal *block, int rows, const double *cores, Complex *F);
void in_modes(Work *work, const Arc *arc, int k, const Insertion *X, Complex *out);
