// LAPACK reaches a third of the processor's rate on matrices of a few hundred rows, and a call from
// Python costs as much again. This Cholesky factor is built one panel of rows at a time. A panel
// holds column after column, so the rows of a tile stay in registers while the columns pass by.

#include "kernel.h"
#include "sizes.h"  // `real`, the type of the factor, and FLOOR, the least noise against a variance

#include <math.h>
#include <stdlib.h>
#include <string.h>

#ifdef __SSE__
#include <xmmintrin.h>
#endif

#if defined(__AVX512F__)
enum { BYTES = 64, COLUMNS = 8 };
#elif defined(__AVX__)
enum { BYTES = 32, COLUMNS = 4 };
#else
enum { BYTES = 16, COLUMNS = 3 };
#endif
enum { LANES = BYTES / sizeof(real), VECTORS = 3, PANEL = VECTORS * LANES, DEPTH = 96 };
enum { WIDE = 48 };  // columns of the Gram matrix in one call

#if defined(__clang__)  // Without the attribute, Clang splits an AVX-512 vector in two.
#define INLINE static inline __attribute__((always_inline, min_vector_width(512)))
#define EACH(i, count) _Pragma("unroll") for (int i = 0; i < (count); i++)
#else
#define INLINE static inline __attribute__((always_inline))
#define EACH(i, count) _Pragma("GCC unroll 8") for (int i = 0; i < (count); i++)
#endif

typedef real vec __attribute__((vector_size(BYTES), may_alias));

typedef struct {
    real *factor, *inverses, *spare;  // inverses: of the diagonal
    double *gram, *points, *noise, *scales;
    int64_t *values, n, padded;
} workspace;

int64_t lcgpc_panel(void)
{
    return PANEL;
}

static int64_t least(int64_t a, int64_t b)
{
    return a < b ? a : b;
}

// The panel that holds this row.
static real *panel_of(const workspace *w, int64_t row)
{
    const int64_t number = row / PANEL;
    return w->factor + number * (number + 1) / 2 * PANEL * PANEL;
}

enum stage { UPDATE, SOLVE, PIVOT };

// Takes the columns from `first` to `last` out of the COLUMNS columns from j on. If those were the
// last ones, it goes on to solve for its own; on the diagonal it finds their pivots too.
INLINE void tile(const workspace *w, real *panel, int64_t j, int64_t first, int64_t last,
                 int vectors, enum stage stage)
{
    const real *above = panel_of(w, j) + j % PANEL;
    vec sums[COLUMNS][VECTORS], *own = (vec *)panel;
    EACH(c, COLUMNS) EACH(v, vectors) sums[c][v] = own[(j + c) * VECTORS + v];
    for (int64_t k = first; k < last; k++) {
        vec column[VECTORS];
        __builtin_prefetch(above + (k + 12) * PANEL);
        EACH(v, vectors) column[v] = own[k * VECTORS + v];
        EACH(c, COLUMNS) EACH(v, vectors) sums[c][v] -= column[v] * above[k * PANEL + c];
    }
    EACH(c, COLUMNS) {
        if (stage != UPDATE)
            EACH(b, c) EACH(v, vectors) sums[c][v] -= sums[b][v] * above[(j + b) * PANEL + c];
        if (stage != SOLVE) EACH(v, vectors) own[(j + c) * VECTORS + v] = sums[c][v];
        if (stage == PIVOT) {
            const real pivot = above[(j + c) * PANEL + c];
            w->inverses[j + c] = pivot > 0 ? (real)(1 / sqrt(pivot)) : NAN;
        }
        if (stage != UPDATE)
            EACH(v, vectors) own[(j + c) * VECTORS + v] = sums[c][v] *= w->inverses[j + c];
    }
}

// For the columns up to `total`, of which those from `known` on are on the diagonal. DEPTH columns
// at a time stay in the first cache while they update all later ones.
INLINE void sweep(const workspace *w, real *panel, int64_t known, int64_t total, int vectors)
{
    for (int64_t first = 0; first < total; first += DEPTH)
        for (int64_t j = first; j < total; j += COLUMNS) {
            if (j >= first + DEPTH) tile(w, panel, j, first, first + DEPTH, vectors, UPDATE);
            else if (j < known) tile(w, panel, j, first, j, vectors, SOLVE);
            else tile(w, panel, j, first, j, vectors, PIVOT);
        }
}

static void solve(const workspace *w, real *panel, int64_t known, int64_t total, int64_t rows)
{
    if (rows <= LANES) sweep(w, panel, known, total, 1);
    else sweep(w, panel, known, total, VECTORS);
}

// From `rows` columns of the Gram matrix at `from`, which have those `scales`. Zeros lie beyond it.
static void load(const workspace *w, const double *from, int64_t stride, int64_t rows,
                 const double *restrict scales, real *restrict panel, int64_t columns)
{
    const int64_t filled = least(columns, w->n);
    for (int64_t k = 0; k < filled; k++) {
        const double scale = w->scales[k], *own = from + k * stride;
        if (rows == PANEL)
            for (int r = 0; r < PANEL; r++) panel[k * PANEL + r] = (real)(own[r] * scale * scales[r]);
        else
            for (int r = 0; r < PANEL; r++)
                panel[k * PANEL + r] = r < rows ? (real)(own[r] * scale * scales[r]) : 0;
    }
    memset(panel + filled * PANEL, 0, (size_t)(columns - filled) * PANEL * sizeof *panel);
}

static int factor(const problem *p, const workspace *w)
{
    for (int64_t first = 0; first < w->n; first += WIDE) {
        const int64_t last = least(first + WIDE, w->n), width = last - first;
        if (p->gram(p->constants, w->points, w->values, last, w->points, w->values + first, width,
                    w->gram, 1))
            return 1;
        for (int64_t row = first; row < last; row += PANEL) {
            real *panel = panel_of(w, row);
            const int64_t rows = least(PANEL, last - row);
            load(w, w->gram + row - first, width, rows, w->scales + row, panel, row + PANEL);
            for (int64_t i = row; i < row + PANEL; i++) {
                // Many rows together can have less noise than rounding has.
                real *entry = panel + i * PANEL + i - row;
                *entry += i < last ? (real)fmax(w->noise[i], FLOOR * *entry) : 1;
            }
            solve(w, panel, row, row + PANEL, PANEL);
        }
    }
    return 0;
}

// For as many points as fit one panel.
static int explain(const problem *p, const workspace *w, const double *Z, int64_t count,
                   double *out)
{
    const int64_t k = p->k, rows = count * k;
    int64_t targets[PANEL];
    double scales[PANEL];
    for (int64_t r = 0; r < rows; r++) {
        targets[r] = r / k * p->outputs + p->wanted[r % k];
        scales[r] = p->scales[p->wanted[r % k]];
    }
    if (p->gram(p->constants, w->points, w->values, w->n, Z, targets, rows, w->gram, 1)) return 1;
    load(w, w->gram, rows, rows, scales, w->spare, w->padded);
    solve(w, w->spare, w->padded, w->padded, rows);
    for (int64_t r = 0; r < rows; r++)
        for (int64_t s = r / k * k; s <= r; s++) {
            double sum = 0;
            for (int64_t j = 0; j < w->n; j++)
                sum += (double)w->spare[j * PANEL + r] * w->spare[j * PANEL + s];
            out[r * k + s % k] = out[s * k + r % k] = sum / scales[r] / scales[s];
        }
    return 0;
}

static void gather(const problem *p, workspace *w, const int64_t *cells, int64_t count)
{
    w->n = 0;
    for (int64_t i = 0; i < count; i++) {
        const size_t size = (size_t)p->coordinates * sizeof(double);
        memcpy(w->points + i * p->coordinates, p->X + cells[i] * p->coordinates, size);
        for (int64_t a = 0; a < p->outputs; a++) {
            const double precision = p->precision[cells[i] * p->outputs + a];
            if (!(precision > 0)) continue;
            w->scales[w->n] = p->scales[a];
            w->noise[w->n] = p->scales[a] / precision * p->scales[a];
            w->values[w->n++] = i * p->outputs + a;
        }
    }
    w->padded = (w->n + PANEL - 1) / PANEL * PANEL;
}

int lcgpc_explain(const problem *p, const int64_t *chosen, int64_t groups, int64_t count,
                  const double *Z, const int64_t *starts, double *out)
{
    const int64_t most = (count * p->outputs / WIDE + 1) * WIDE, step = PANEL / p->k;
    const int64_t triangle = most * (most + PANEL) / 2;
    const size_t reals = (size_t)(triangle + most * (PANEL + 1));
    workspace w = {.factor = aligned_alloc(64, (reals * sizeof(real) / 64 + 1) * 64)};
    w.gram = malloc((size_t)(most * (WIDE + 2) + count * p->coordinates) * sizeof *w.gram);
    w.values = malloc((size_t)most * sizeof *w.values);
    int failed = !w.factor || !w.gram || !w.values;
    if (!failed) {
        w.inverses = (w.spare = w.factor + triangle) + most * PANEL;
        w.points = (w.scales = (w.noise = w.gram + most * WIDE) + most) + most;
    }
#ifdef __SSE__  // Subnormal numbers are slow.
    const unsigned mode = _MM_GET_FLUSH_ZERO_MODE();
    _MM_SET_FLUSH_ZERO_MODE(_MM_FLUSH_ZERO_ON);
#endif
    for (int64_t g = 0; g < groups && !failed; g++) {
        gather(p, &w, chosen + g * count, count);
        failed = factor(p, &w);
        for (int64_t i = starts[g]; i < starts[g + 1] && !failed; i += step)
            failed = explain(p, &w, Z + i * p->coordinates, least(step, starts[g + 1] - i),
                             out + i * p->k * p->k);
    }
#ifdef __SSE__
    _MM_SET_FLUSH_ZERO_MODE(mode);
#endif
    free(w.factor);
    free(w.gram);
    free(w.values);
    return failed;
}
