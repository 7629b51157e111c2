// Products without the matrix: the loops over pairs of points.

enum {
    TILE = 512,  // points that stay in the cache while others pass over them
    CELL = 64,   // points that are skipped together
    BATCH = 8,   // vectors of points that pass through the stages of a product together
    MANY = 8,    // the most right-hand sides
};

typedef struct {
    double low[COORDINATES], high[COORDINATES];
} box;

INLINE box box_of(const double *X, int64_t first, int64_t last)
{
    box b;
    for (int k = 0; k < COORDINATES; k++) b.low[k] = b.high[k] = X[first * COORDINATES + k];
    for (int64_t i = first + 1; i < last; i++)
        for (int k = 0; k < COORDINATES; k++) {
            const double x = X[i * COORDINATES + k];
            b.low[k] = x < b.low[k] ? x : b.low[k];
            b.high[k] = x > b.high[k] ? x : b.high[k];
        }
    return b;
}

// Whether all of b is beyond the reach of the box from `low` to `high`.
INLINE int apart(const double *decay, const double *low, const double *high, const box *b)
{
    double total = 0;
    for (int k = 0; k < COORDINATES; k++) {
        const double above = b->low[k] - high[k], below = low[k] - b->high[k];
        const double gap = (above > below ? above : below) * decay[k];
        total += gap > 0 ? gap * gap : 0;
    }
    return total > 1;
}

// Points in blocks of LANES. A block holds their coordinates and features, then for each
// right-hand side their weights and, for the symmetric product, their sums.
typedef struct {
    vec *blocks;          // NULL if there was no memory
    box *cells, *tiles;   // only with `decay`
    const double *decay;
    int64_t m, stride;
    int sides;
} cloud;

INLINE vec *block_at(const cloud *z, int64_t j)
{
    return z->blocks + j / LANES * z->stride;
}

INLINE vec *weights_in(vec *block, int side)
{
    return block + POINT + 2 * WEIGHTS * side;
}

static cloud pack(const double *c, const double *Z, int64_t m, const double *W, int sides,
                  const double *decay)
{
    cloud z = {.decay = decay, .m = m, .stride = POINT + 2 * WEIGHTS * sides, .sides = sides};
    const int64_t vectors = groups(m, LANES) * z.stride, cells = decay ? groups(m, CELL) : 0;
    z.blocks = allocate(vectors * (int64_t)sizeof(vec) + 2 * cells * (int64_t)sizeof(box), 1);
    if (!z.blocks) return z;
    z.cells = (box *)(z.blocks + vectors);
    z.tiles = z.cells + cells;
    for (int64_t j = 0; decay && j < m; j += CELL) {
        z.cells[j / CELL] = box_of(Z, j, least(j + CELL, m));
        if (j % TILE == 0) z.tiles[j / TILE] = box_of(Z, j, least(j + TILE, m));
    }
    for (int64_t j = 0; j < groups(m, LANES) * LANES; j++) {
        // Spare lanes repeat the last point, with no weight.
        const point p = point_at(c, Z, least(j, m - 1));
        for (int k = 0; k < POINT; k++) block_at(&z, j)[k][j % LANES] = p.x[k];
        for (int side = 0; side < sides; side++) {
            double g[2 * WEIGHTS] = {0};
            if (j < m) spread(c, p.x, W + (side * m + j) * OUTPUTS, g);
            vec *weights = weights_in(block_at(&z, j), side);
            for (int k = 0; k < 2 * WEIGHTS; k++) weights[k][j % LANES] = g[k];
        }
    }
    return z;
}

// The base kernel between x and each of `count` <= BATCH blocks. One loop for the whole of a pair
// would wait on its long chain of operations; the processor overlaps the turns of short loops.
INLINE void stage(const double *c, const double *x, const vec *blocks, int64_t stride,
                  int64_t count, vec e[BATCH][STAGED + 1])
{
    ROLLED for (int64_t j = 0; j < count; j++) approach(c, x, blocks + j * stride, e[j]);
    ROLLED for (int64_t j = 0; j < count; j++)
        UNROLL for (int k = 0; k < EXPONENTIALS; k++) e[j][k] = vec_exp(e[j][k]);
}

// Adds to s what the points from `first` to `last` contribute at x. Given the weights gx of x, it
// also adds to their sums what x contributes there.
INLINE void sweep(const double *c, const double *x, const double *gx, const cloud z, int64_t first,
                  int64_t last, const double *decay, double *s)
{
    vec totals[MANY][WEIGHTS], e[BATCH][STAGED + 1];
    ROLLED for (int side = 0; side < z.sides; side++)
        UNROLL for (int k = 0; k < WEIGHTS; k++) totals[side][k] = splat(0);
    for (int64_t start = first; start < last; start += BATCH * LANES) {
        if (decay && apart(decay, x, x, z.cells + start / CELL)) continue;
        const int64_t count = least(BATCH, groups(last - start, LANES));
        stage(c, x, block_at(&z, start), z.stride, count, e);
        ROLLED for (int side = 0; side < z.sides; side++) {
            vec sx[WEIGHTS], *block = block_at(&z, start);
            double own[WEIGHTS];
            UNROLL for (int k = 0; k < WEIGHTS; k++) {
                sx[k] = totals[side][k];
                own[k] = gx ? gx[side * WEIGHTS + k] : 0;
            }
            ROLLED for (int64_t j = 0; j < count; j++, block += z.stride) {
                vec *weights = weights_in(block, side), ej[STAGED + 1], gz[WEIGHTS];
                vec_load(e[j], STAGED, ej);
                vec_load(weights, WEIGHTS, gz);
                if (gx) pair_both(c, x, block, ej, own, gz, sx, weights + WEIGHTS);
                else pair(c, x, block, ej, gz, sx);
            }
            UNROLL for (int k = 0; k < WEIGHTS; k++) totals[side][k] = sx[k];
        }
    }
    ROLLED for (int side = 0; side < z.sides; side++)
        for (int k = 0; k < WEIGHTS; k++) s[side * WEIGHTS + k] += vec_sum(totals[side][k]);
}

static void sweep_one_way(const double *shared, const point p, const cloud *z, int64_t first,
                          int64_t last, const double *decay, double *s)
{
    const constants own = copy_constants(shared);
    sweep(own.c, p.x, NULL, *z, first, last, decay, s);
}

int lcgpc_product(const double *c, const double *X, int64_t n, const double *Z, int64_t m,
                  const double *W, int sides, const double *decay, double *out, int threads)
{
    const cloud z = pack(c, Z, m, W, sides, decay);
    if (!z.blocks) return 1;
    OMP(omp parallel for schedule(guided) num_threads(threads))
    for (int64_t first = 0; first < n; first += ROWS) {
        const int64_t count = least(ROWS, n - first);
        point p[ROWS];
        double s[ROWS][MANY * WEIGHTS];
        for (int i = 0; i < count; i++) {
            p[i] = point_at(c, X, first + i);
            for (int k = 0; k < sides * WEIGHTS; k++) s[i][k] = 0;
        }
        for (int64_t j = 0; j < m; j += TILE)
            for (int i = 0; i < count; i++)
                if (!decay || !apart(decay, p[i].x, p[i].x, z.tiles + j / TILE))
                    sweep_one_way(c, p[i], &z, j, least(j + TILE, m), decay, s[i]);
        for (int i = 0; i < count; i++)
            for (int side = 0; side < sides; side++)
                collect(c, p[i].x, s[i] + side * WEIGHTS, out + (side * n + first + i) * OUTPUTS);
    }
    free(z.blocks);
    return 0;
}

// All pairs between the tiles that start at points `row` <= `column`, in both directions.
static void tile_pair(const double *shared, const cloud *z, int64_t row, int64_t column)
{
    const constants own = copy_constants(shared);
    for (int64_t i = row; i < least(row + TILE, z->m); i++) {
        vec *home = block_at(z, i);
        point p;
        double gx[MANY * WEIGHTS], s[MANY * WEIGHTS];
        for (int k = 0; k < POINT; k++) p.x[k] = home[k][i % LANES];
        if (z->decay && apart(z->decay, p.x, p.x, z->tiles + column / TILE)) continue;
        for (int side = 0; side < z->sides; side++)
            for (int k = 0; k < WEIGHTS; k++) {
                gx[side * WEIGHTS + k] = weights_in(home, side)[k][i % LANES];
                s[side * WEIGHTS + k] = 0;
            }
        int64_t first = column;
        if (row == column) {  // Within a cell nothing is skipped, so the matrix stays symmetric.
            first = (i / CELL + 1) * CELL;
            sweep_one_way(shared, p, z, first - CELL, least(first, z->m), NULL, s);
        }
        sweep(own.c, p.x, gx, *z, first, least(column + TILE, z->m), z->decay, s);
        for (int side = 0; side < z->sides; side++)
            for (int k = 0; k < WEIGHTS; k++)
                weights_in(home, side)[WEIGHTS + k][i % LANES] += s[side * WEIGHTS + k];
    }
}

int lcgpc_symmetric_product(const double *c, const double *X, int64_t n, const double *W,
                            int sides, const double *decay, int64_t part, int64_t parts,
                            double *out, int threads)
{
    const cloud z = pack(c, X, n, W, sides, decay);
    if (!z.blocks) return 1;
    // Round t pairs the tiles whose numbers add up to t, modulo their count, so no tile is in two
    // pairs of one round. A pair waits only for the earlier pairs of its own tiles. That needs no
    // lock and no barrier, and each sum grows in a fixed order.
    const int64_t tiles = groups(n, TILE);
    OMP(omp parallel num_threads(threads))
    OMP(omp single)
    for (int64_t turn = part; turn < tiles; turn += parts)
        for (int64_t a = 0; a < tiles; a++) {
            const int64_t b = (turn + tiles - a) % tiles;
            if (a > b || (decay && apart(decay, z.tiles[a].low, z.tiles[a].high, z.tiles + b)))
                continue;
            OMP(omp task depend(inout : z.blocks[a], z.blocks[b]))  // [a] stands for tile a
            tile_pair(c, &z, a * TILE, b * TILE);
        }
    for (int side = 0; side < sides; side++)
        for (int64_t i = 0; i < n; i++) {
            const vec *sums = weights_in(block_at(&z, i), side) + WEIGHTS;
            double s[WEIGHTS];
            for (int k = 0; k < WEIGHTS; k++) s[k] = sums[k][i % LANES];
            collect(c, X + i * COORDINATES, s, out + (side * n + i) * OUTPUTS);
        }
    free(z.blocks);
    return 0;
}
