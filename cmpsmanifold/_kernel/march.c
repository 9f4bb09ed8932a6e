/* The counted recursion of one species across one panel, one open leg at a time.
 *
 * The panel's nodes lie along the lanes of a vector. BLAS is of no use for products so small, so the same loops are
 * compiled for each width of the processor's registers.
 */

#include "kernel.h"

#define INLINED static inline __attribute__((always_inline))

enum { LANES = 8, TILE = 4 };

typedef double Lanes __attribute__((vector_size(LANES * sizeof(double)), aligned(sizeof(double))));

/* A complex number at each node of one block. */
typedef struct {
    Lanes re, im;
} Block;

/* Channel `target` gains weight · ket F bra†, from channel `source` with `taken` fewer particles. */
typedef struct {
    int taken, source, ket, bra, target, weight;
} Feed;

/* `Step` in _span/compiled.py. Values have the axes (entry, channel, block), and fronts (n, leg, entry, channel). */
typedef struct {
    int D, channels, nodes, legs, feeds, deepest, known, count, closed, opened;
    double negligible;
    const Feed *feed;
    const Complex *kets, *bras, *before;
    const Block *weights, *solver;
    const Lanes *closing;
    Complex *after;
} Step;

INLINED void add_product(Block *sum, double re, double im, const Block *x) {
    sum->re = sum->re + re * x->re - im * x->im;
    sum->im = sum->im + re * x->im + im * x->re;
}

/* out[j, i] = Σ_k M[i, k] in[k, j], where the entries of `in` are `stride` apart. */
INLINED void turned_product(int D, const Complex *M, const Block *in, int stride, Block *out) {
    for (int j = 0; j < D; j += 2)
        for (int i = 0; i < D; i += 2) {
            int is[] = {i, i + (i + 1 < D)}, js[] = {j, j + (j + 1 < D)};
            Block sums[2][2] = {0};
            for (int k = 0; k < D; k++)
                for (int b = 0; b < 2; b++)
                    for (int a = 0; a < 2; a++) {
                        Complex m = M[is[a] * D + k];
                        add_product(&sums[b][a], creal(m), cimag(m), in + (k * D + js[b]) * stride);
                    }
            for (int b = 0; b < 2; b++)
                for (int a = 0; a < 2; a++) out[js[b] * D + is[a]] = sums[b][a];
        }
}

/* `earlier[k]` holds the values with k fewer particles, or is NULL. Feeds that share a product are neighbours. */
INLINED void gather(const Step *step, int blocks, Block *const *earlier, Block *scratch, Block *sources) {
    int D = step->D, stride = step->channels * blocks;
    Block *half = scratch, *whole = scratch + D * D;
    memset(sources, 0, sizeof(Block) * D * D * stride);
    for (int block = 0; block < blocks; block++)
        for (const Feed *feed = step->feed; feed < step->feed + step->feeds; feed++) {
            if (!earlier[feed->taken]) continue;
            bool same = feed > step->feed && feed->taken == feed[-1].taken && feed->source == feed[-1].source &&
                        feed->ket == feed[-1].ket;
            const Block *values = earlier[feed->taken] + feed->source * blocks + block;
            if (!same) turned_product(D, step->kets + feed->ket * D * D, values, stride, half);
            if (!same || feed->bra != feed[-1].bra) turned_product(D, step->bras + feed->bra * D * D, half, 1, whole);
            Block weight = step->weights[feed->weight * blocks + block], *sum = sources + feed->target * blocks + block;
            for (const Block *x = whole; x < whole + D * D; x++, sum += stride) {
                sum->re = sum->re + weight.re * x->re - weight.im * x->im;
                sum->im = sum->im + weight.re * x->im + weight.im * x->re;
            }
        }
}

/* One entry of `width` channels at one block of nodes. The solver has a row for the start, and then one for each node. */
INLINED void solve_tile(int width, int nodes, int blocks, const Block *solver, const Complex *start,
                        const Block *sources, Block *values) {
    Block sums[TILE] = {0};
    for (int c = 0; c < width && start; c++) add_product(sums + c, creal(start[c]), cimag(start[c]), solver);
    for (int k = 0; k < nodes; k++)
        for (int c = 0; c < width; c++) {
            const double *source = (const double *)(sources + c * blocks + k / LANES) + k % LANES;
            add_product(sums + c, source[0], source[LANES], solver + 1 + k);
        }
    for (int c = 0; c < width; c++) values[c * blocks] = sums[c];
}

/* From the block `first` on. */
INLINED void solve(const Step *step, int blocks, int first, const Complex *start, const Block *sources, Block *values) {
    int nodes = step->nodes, channels = step->channels;
    for (int entry = 0; entry < step->D * step->D; entry++)
        for (int block = first; block < blocks; block++)
            for (int c = 0; c < channels; c += TILE) {
                int at = entry * channels + c;
                const Block *solver = step->solver + (entry * blocks + block) * (1 + nodes), *in = sources + at * blocks;
                const Complex *own = start ? start + at : NULL;
                Block *out = values + at * blocks + block;
                if (channels - c >= TILE) solve_tile(TILE, nodes, blocks, solver, own, in, out);
                else if (channels - c == 3) solve_tile(3, nodes, blocks, solver, own, in, out);
                else solve_tile(channels - c, nodes, blocks, solver, own, in, out);
            }
}

/* The next particle closes the pairs that a force's open channels, which are the last ones, have begun. */
INLINED void close_pairs(const Step *step, int blocks, Block *values) {
    for (int entry = 0; entry < step->D * step->D; entry++, values += step->channels * blocks)
        for (int k = 0; k < step->opened * blocks; k++) {
            Block *sum = values + step->closed * blocks + k % blocks;
            const Block *open = values + (step->channels - step->opened) * blocks + k;
            sum->re += step->closing[k] * open->re;
            sum->im += step->closing[k] * open->im;
        }
}

/* The squared norm of the first channel. */
INLINED double overlap_size(const Step *step, int blocks, const Block *values) {
    Lanes sums = {0};
    for (int entry = 0; entry < step->D * step->D; entry++, values += step->channels * blocks)
        for (const Block *x = values; x < values + blocks; x++) sums += x->re * x->re + x->im * x->im;
    double sum = 0;
    for (int lane = 0; lane < LANES; lane++) sum += sums[lane];
    return sum;
}

/* `before` has the `known` first numbers of particles, and `after` room for `count`. That becomes the count of
 * those which were reached. */
INLINED void march(Work *work, Step *step) {
    int blocks = (step->nodes + LANES - 1) / LANES, entries = step->D * step->D * step->channels, reached = 0;
    int size = entries * blocks, depth = step->deepest + 1, lane = (step->nodes - 1) % LANES;
    char *memory = BORROW(char, sizeof(Block) * (1 + 2 * step->D * step->D + (depth + 1) * size));
    Block *sources = (Block *)(memory + -(uintptr_t)memory % sizeof(Lanes)), *scratch = sources + (depth + 1) * size;
    double largest = 0;
    for (int leg = 0; leg < step->legs; leg++) {
        Block *earlier[depth];
        memset(earlier, 0, sizeof earlier);
        for (int n = 0; n < step->count; n++) {
            size_t at = ((size_t)n * step->legs + leg) * entries;
            bool last = n + 1 == step->count;
            memmove(earlier + 1, earlier, sizeof(Block *) * step->deepest);
            Block *values = earlier[0] = sources + (1 + n % depth) * size;
            gather(step, blocks, earlier, scratch, sources);
            solve(step, blocks, last ? blocks - 1 : 0, n < step->known ? step->before + at : NULL, sources,
                  values);
            for (int k = 0; k < entries; k++) {
                const Block *end = values + (k + 1) * blocks - 1;
                step->after[at + k] = CMPLX(end->re[lane], end->im[lane]);
            }
            if (n >= reached) reached = n + 1;
            if (last) break;
            double own = overlap_size(step, blocks, values);
            largest = fmax(largest, own);
            if (n + 1 >= step->known && !(own > step->negligible * step->negligible * largest)) break;
            close_pairs(step, blocks, values);
        }
    }
    step->count = reached;
}

#ifdef __x86_64__
__attribute__((target("avx512f"))) static void march_512(Work *work, Step *step) { march(work, step); }
__attribute__((target("avx2,fma"))) static void march_256(Work *work, Step *step) { march(work, step); }
#endif

static void march_widest(Work *work, Step *step, int bits) {
#ifdef __x86_64__
    int width = register_width();
    if (bits >= 512 && width >= 512) return march_512(work, step);
    if (bits >= 256 && width >= 256) return march_256(work, step);
#endif
    march(work, step);
}

/* With registers of at most so many `bits`. */
EXPORTED Status march_across(const Blas *blas, Handle *handle, Step *step, int bits) {
    GUARDED(march_widest(work, step, bits));
}
