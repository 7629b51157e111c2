// The loops over points, which are the same for every system. kernel.c includes this file after
// its sizes and its routines for one pair of points.

#include <stdlib.h>
#include <string.h>

#ifdef _OPENMP
#include <omp.h>
#define OMP(directive) _Pragma(#directive)
#else
#define OMP(directive) (void)threads;
#endif

enum {
    POINT = COORDINATES + FEATURES,
    ROWS = 16,    // the fewest points of X that a thread takes at once
    PASS = 2048,  // points of Z that stay in the cache while ROWS points pass over them
    TILE = 512,   // points in a tile of the symmetric product
    BATCH = 8,    // vectors of points that pass through the stages of a product together
};

INLINE int64_t least(int64_t a, int64_t b)
{
    return a < b ? a : b;
}

INLINE int64_t groups(int64_t count, int64_t size)
{
    return (count + size - 1) / size;
}

static void *allocate(int64_t count, size_t size)
{
    return aligned_alloc(64, ((size_t)count * size / 64 + 1) * 64);
}

// A private copy of the constants can stay in registers: no store can change it.
typedef struct {
    double c[CONSTANTS + 1];
} constants;

INLINE constants copy_constants(const double *c)
{
    constants copy = {{0}};
    for (int k = 0; k < CONSTANTS; k++) copy.c[k] = c[k];
    return copy;
}

// A point with its features.
typedef struct {
    double x[POINT];
} point;

INLINE point point_at(const double *c, const double *X, int64_t i)
{
    point p;
    memcpy(p.x, X + i * COORDINATES, COORDINATES * sizeof *X);
    features(c, p.x);
    return p;
}

lcgpc_build lcgpc_describe(void)
{
#ifdef _OPENMP
    return (lcgpc_build){FINGERPRINT, CONSTANTS, LANES, 1, omp_get_max_threads()};
#else
    return (lcgpc_build){FINGERPRINT, CONSTANTS, LANES, 0, 1};
#endif
}

void lcgpc_diagonal(const double *c, const double *X, int64_t n, double *out)
{
    for (int64_t i = 0; i < n; i++) variances(c, X + i * COORDINATES, out + i * OUTPUTS);
}

void lcgpc_mean(const double *c, const double *X, int64_t n, double *out)
{
    for (int64_t i = 0; i < n; i++) mean(c, X + i * COORDINATES, out + i * OUTPUTS);
}

// ---- Gram matrices ------------------------------------------------------------------------------

// Up to LANES points, and the columns of the result that belong to them.
typedef struct {
    vec z[POINT];
    int64_t first;                // the first column
    int count;                    // the number of columns
    int whole;                    // every output of LANES points, in order
    int source[OUTPUTS * LANES];  // output * LANES + lane, for each column
} column_block;

// The start of each run of values at one point, then `count`. Returns the number of runs.
static int64_t find_runs(const int64_t *values, int64_t count, int64_t *starts)
{
    int64_t runs = 0;
    for (int64_t k = 0; k < count; k++)
        if (k == 0 || values[k] / OUTPUTS != values[k - 1] / OUTPUTS) starts[runs++] = k;
    starts[runs] = count;
    return runs;
}

static void fill_columns(const double *c, column_block *block, const double *Z,
                         const int64_t *columns, const int64_t *starts, int64_t runs)
{
    block->first = starts[0];
    block->count = (int)(starts[runs] - starts[0]);
    block->whole = block->count == OUTPUTS * LANES;
    for (int lane = 0; lane < LANES; lane++) {  // Spare lanes repeat the last point.
        const point z = point_at(c, Z, columns[starts[least(lane, runs - 1)]] / OUTPUTS);
        for (int k = 0; k < POINT; k++) block->z[k][lane] = z.x[k];
    }
    for (int lane = 0; lane < runs; lane++)
        for (int64_t k = starts[lane]; k < starts[lane + 1]; k++) {
            const int output = (int)(columns[k] % OUTPUTS);
            block->source[k - block->first] = output * LANES + lane;
            block->whole &= output == k - starts[lane];
        }
}

// The `count` rows of one point x. The registers hold one output at several points, whereas the
// result has one point after another.
static void gram_rows(const double *shared, const point p, const int64_t *rows, int count,
                      const column_block *blocks, int64_t block_count, double *restrict out,
                      int64_t stride)
{
    const constants own = copy_constants(shared);
    int output[OUTPUTS], whole = count == OUTPUTS;
    for (int r = 0; r < count; r++) {
        output[r] = (int)(rows[r] % OUTPUTS);
        whole &= output[r] == r;
    }
    for (const column_block *block = blocks; block < blocks + block_count; block++) {
        vec K[OUTPUTS][OUTPUTS];
        entries(own.c, p.x, block->z, K);
        double *corner = out + block->first;
        if (whole && block->whole)
            for (int a = 0; a < OUTPUTS; a++) vec_interleave(K[a], OUTPUTS, corner + a * stride);
        else
            for (int r = 0; r < count; r++)
                for (int k = 0; k < block->count; k++)
                    corner[r * stride + k] = ((const double *)K[output[r]])[block->source[k]];
    }
}

int lcgpc_gram(const double *c, const double *X, const int64_t *rows, int64_t row_count,
               const double *Z, const int64_t *columns, int64_t column_count, double *out,
               int threads)
{
    int64_t *row_starts = allocate(row_count + column_count + 2, sizeof *row_starts);
    if (!row_starts) return 1;
    int64_t *column_starts = row_starts + row_count + 1;
    const int64_t n = find_runs(rows, row_count, row_starts);
    const int64_t m = find_runs(columns, column_count, column_starts);
    column_block *blocks = allocate(groups(m, LANES), sizeof *blocks);
    if (!blocks) {
        free(row_starts);
        return 1;
    }
    for (int64_t j = 0; j < m; j += LANES)
        fill_columns(c, blocks + j / LANES, Z, columns, column_starts + j, least(LANES, m - j));

    // Long runs of rows give each thread its own pages to fault in.
    OMP(omp parallel for schedule(guided, ROWS) num_threads(threads))
    for (int64_t i = 0; i < n; i++) {
        const int64_t first = row_starts[i];
        gram_rows(c, point_at(c, X, rows[first] / OUTPUTS), rows + first,
                  (int)(row_starts[i + 1] - first), blocks, groups(m, LANES),
                  out + first * column_count, column_count);
    }
    free(blocks);
    free(row_starts);
    return 0;
}

// ---- Products without the matrix ----------------------------------------------------------------

// LANES points with their weights and, in the symmetric product, their sums.
typedef struct {
    vec z[POINT], g[WEIGHTS], s[WEIGHTS];
} point_block;

static point_block *pack_points(const double *c, const double *Z, int64_t m, const double *W)
{
    point_block *blocks = allocate(groups(m, LANES), sizeof *blocks);
    if (!blocks) return NULL;
    for (int64_t j = 0; j < groups(m, LANES) * LANES; j++) {
        // Spare lanes repeat the last point, with no weight.
        const point z = point_at(c, Z, least(j, m - 1));
        double g[WEIGHTS] = {0};
        if (j < m) spread(c, z.x, W + j * OUTPUTS, g);
        point_block *block = blocks + j / LANES;
        for (int k = 0; k < POINT; k++) block->z[k][j % LANES] = z.x[k];
        for (int k = 0; k < WEIGHTS; k++) {
            block->g[k][j % LANES] = g[k];
            block->s[k][j % LANES] = 0;
        }
    }
    return blocks;
}

// The base kernel between x and each of `count` <= BATCH blocks. One loop for the whole of a pair
// would wait on its long chain of operations; the processor overlaps the turns of short loops.
INLINE void stage(const double *c, const double *x, const point_block *blocks, int64_t count,
                  vec e[BATCH][STAGED + 1])
{
    for (int64_t j = 0; j < count; j++) approach(c, x, blocks[j].z, e[j]);
    for (int64_t j = 0; j < count; j++)
        for (int k = 0; k < EXPONENTIALS; k++) e[j][k] = vec_exp(e[j][k]);
}

// Adds to s what `count` points contribute at x.
static void sweep(const double *shared, const double *x, const point_block *blocks, int64_t count,
                  double *s)
{
    const constants own = copy_constants(shared);
    vec sx[WEIGHTS] = {{0}}, e[BATCH][STAGED + 1];
    for (int64_t left = groups(count, LANES); left > 0; left -= BATCH, blocks += BATCH) {
        stage(own.c, x, blocks, least(left, BATCH), e);
        for (int64_t j = 0; j < least(left, BATCH); j++)
            pair(own.c, x, blocks[j].z, e[j], blocks[j].g, sx);
    }
    for (int k = 0; k < WEIGHTS; k++) s[k] += vec_sum(sx[k]);
}

// Like `sweep`, and adds to the sums of those points what x, with weights gx, contributes.
INLINE void sweep_both(const double *c, const double *x, const double *gx, point_block *blocks,
                       int64_t count, double *s)
{
    vec sx[WEIGHTS] = {{0}}, e[BATCH][STAGED + 1];
    for (int64_t left = groups(count, LANES); left > 0; left -= BATCH, blocks += BATCH) {
        stage(c, x, blocks, least(left, BATCH), e);
        for (int64_t j = 0; j < least(left, BATCH); j++)
            pair_both(c, x, blocks[j].z, e[j], gx, blocks[j].g, sx, blocks[j].s);
    }
    for (int k = 0; k < WEIGHTS; k++) s[k] += vec_sum(sx[k]);
}

int lcgpc_product(const double *c, const double *X, int64_t n, const double *Z, int64_t m,
                  const double *W, double *out, int threads)
{
    point_block *blocks = pack_points(c, Z, m, W);
    if (!blocks) return 1;
    OMP(omp parallel for schedule(guided) num_threads(threads))
    for (int64_t first = 0; first < n; first += ROWS) {
        const int64_t last = least(first + ROWS, n);
        double s[ROWS][WEIGHTS] = {{0}};
        for (int64_t j = 0; j < m; j += PASS)
            for (int64_t i = first; i < last; i++)
                sweep(c, point_at(c, X, i).x, blocks + j / LANES, least(PASS, m - j), s[i - first]);
        for (int64_t i = first; i < last; i++)
            collect(c, X + i * COORDINATES, s[i - first], out + i * OUTPUTS);
    }
    free(blocks);
    return 0;
}

// All pairs between the tiles that start at points `row` <= `column`, in both directions.
static void tile_pair(const double *shared, int64_t n, point_block *blocks, int64_t row,
                      int64_t column)
{
    const constants own = copy_constants(shared);
    const int64_t count = least(TILE, n - column);
    point_block *others = blocks + column / LANES;
    for (int64_t i = row; i < least(row + TILE, n); i++) {
        point_block *home = blocks + i / LANES;
        double x[POINT], gx[WEIGHTS], s[WEIGHTS] = {0};
        for (int k = 0; k < POINT; k++) x[k] = home->z[k][i % LANES];
        for (int k = 0; k < WEIGHTS; k++) gx[k] = home->g[k][i % LANES];
        if (row == column) sweep(shared, x, others, count, s);
        else sweep_both(own.c, x, gx, others, count, s);
        for (int k = 0; k < WEIGHTS; k++) home->s[k][i % LANES] += s[k];
    }
}

int lcgpc_symmetric_product(const double *c, const double *X, int64_t n, const double *W,
                            double *out, int threads)
{
    point_block *blocks = pack_points(c, X, n, W);
    if (!blocks) return 1;
    // Round t pairs the tiles whose numbers add up to t, modulo their count. No tile is in two
    // pairs of one round, so there are no locks, and each sum grows in a fixed order.
    const int64_t tiles = groups(n, TILE);
    OMP(omp parallel num_threads(threads))
    for (int64_t turn = 0; turn < tiles; turn++) {
        OMP(omp for schedule(dynamic))
        for (int64_t a = 0; a < tiles; a++) {
            const int64_t b = (turn + tiles - a) % tiles;
            if (a <= b) tile_pair(c, n, blocks, a * TILE, b * TILE);
        }
    }
    for (int64_t i = 0; i < n; i++) {
        double s[WEIGHTS];
        for (int k = 0; k < WEIGHTS; k++) s[k] = blocks[i / LANES].s[k][i % LANES];
        collect(c, X + i * COORDINATES, s, out + i * OUTPUTS);
    }
    free(blocks);
    return 0;
}
