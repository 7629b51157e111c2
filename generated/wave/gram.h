// Gram matrices and their gradients: the loops over pairs of points.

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

// The rows of a matrix in runs of one point, and its columns in blocks.
typedef struct {
    int64_t n, *starts, block_count;
    column_block *blocks;  // NULL if there was no memory
} layout;

static layout lay_out(const double *c, const int64_t *rows, int64_t row_count, const double *Z,
                      const int64_t *columns, int64_t column_count)
{
    layout plan = {.starts = allocate(row_count + column_count + 2, sizeof *plan.starts)};
    if (!plan.starts) return plan;
    int64_t *column_starts = plan.starts + row_count + 1;
    const int64_t m = find_runs(columns, column_count, column_starts);
    plan.n = find_runs(rows, row_count, plan.starts);
    plan.block_count = groups(m, LANES);
    plan.blocks = allocate(plan.block_count, sizeof *plan.blocks);
    for (int64_t j = 0; plan.blocks && j < m; j += LANES)
        fill_columns(c, plan.blocks + j / LANES, Z, columns, column_starts + j, least(LANES, m - j));
    return plan;
}

static int release(layout plan, int status)
{
    free(plan.blocks);
    free(plan.starts);
    return status;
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
    const layout plan = lay_out(c, rows, row_count, Z, columns, column_count);
    if (!plan.blocks) return release(plan, 1);
    // Long runs of rows give each thread its own pages to fault in.
    OMP(omp parallel for schedule(guided, ROWS) num_threads(threads))
    for (int64_t i = 0; i < plan.n; i++) {
        const int64_t first = plan.starts[i];
        gram_rows(c, point_at(c, X, rows[first] / OUTPUTS), rows + first,
                  (int)(plan.starts[i + 1] - first), plan.blocks, plan.block_count,
                  out + first * column_count, column_count);
    }
    return release(plan, 0);
}

// out = the gradient from the `count` rows of one point x.
static void gradient_rows(const double *c, const double *x, const int64_t *rows, int count,
                          const column_block *blocks, int64_t block_count, const double *weights,
                          int64_t stride, double *out)
{
    vec d[ADJOINTS + 1] = {{0}};
    for (const column_block *block = blocks; block < blocks + block_count; block++) {
        vec G[OUTPUTS * OUTPUTS] = {{0}};
        for (int r = 0; r < count; r++) {
            double *row = (double *)(G + rows[r] % OUTPUTS * OUTPUTS);
            for (int k = 0; k < block->count; k++)
                row[block->source[k]] = weights[r * stride + block->first + k];
        }
        entries_gradient(c, x, block->z, G, d);
    }
    for (int k = 0; k < ADJOINTS; k++) out[k] = vec_sum(d[k]);
}

int lcgpc_gram_gradient(const double *c, const double *X, const int64_t *rows, int64_t row_count,
                        const double *Z, const int64_t *columns, int64_t column_count,
                        const double *G, double *d, int threads)
{
    const layout plan = lay_out(c, rows, row_count, Z, columns, column_count);
    double *parts = plan.blocks ? allocate(plan.n * ADJOINTS, sizeof *parts) : NULL;
    if (!parts) return release(plan, 1);
    OMP(omp parallel for schedule(guided, ROWS) num_threads(threads))
    for (int64_t i = 0; i < plan.n; i++) {
        const int64_t first = plan.starts[i];
        gradient_rows(c, X + rows[first] / OUTPUTS * COORDINATES, rows + first,
                      (int)(plan.starts[i + 1] - first), plan.blocks, plan.block_count,
                      G + first * column_count, column_count, parts + i * ADJOINTS);
    }
    for (int64_t i = 0; i < plan.n; i++)
        for (int k = 0; k < ADJOINTS; k++) d[k] += parts[i * ADJOINTS + k];
    free(parts);
    return release(plan, 0);
}
