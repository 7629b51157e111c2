// Products without the matrix: the loops over pairs of points.

enum {
    PASS = 2048,  // points of Z that stay in the cache while ROWS points pass over them
    TILE = 512,   // points in a tile of the symmetric product
    BATCH = 8,    // vectors of points that pass through the stages of a product together
};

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
