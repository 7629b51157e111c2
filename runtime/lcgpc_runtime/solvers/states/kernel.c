// The filter keeps the mean m and the covariance S that the data explain, so the state's own is
// P = prior - S. A step then needs no covariance of the driving noise, and may have any length.
// The smoother is Bryson and Frazier's: given r and N, the mean is m + P r and the covariance is
// P - P N P. It is also the reverse derivative of the filter.

#include "kernel.h"
#include "sizes.h"

#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define EACH(i, count) for (int i = 0; i < (count); i++)

enum { STRIDE = 32 };

typedef struct {
    double at[D][D];
} matrix;

typedef struct {  // m and S, or r and N
    double v[D];
    matrix M;
} state;

typedef struct {
    double g[D], variance, error;  // P h, and the variance and the error of the forecast
} forecast;

typedef struct {
    matrix step;
    state filter[L + 1];  // before each value, and after the last
    forecast forecasts[L];
    state smoother;  // before the row
} record;

int64_t lcgpc_stride(void)
{
    return STRIDE;
}

static inline double dot(const double *a, const double *b)
{
    double sum = 0;
    EACH(i, D) sum += a[i] * b[i];
    return sum;
}

static inline matrix times(const matrix *A, const matrix *B)
{
    matrix C = {{{0}}};
    EACH(i, D) EACH(k, D) EACH(j, D) C.at[i][j] += A->at[i][k] * B->at[k][j];
    return C;
}

static inline matrix transposed(const matrix *A)
{
    matrix T;
    EACH(i, D) EACH(j, D) T.at[i][j] = A->at[j][i];
    return T;
}

static inline matrix transition(const chain *c, double gap)
{
    matrix A;
    double decay = 0;
    EACH(i, D) {
        const double scaled = c->rate[i] ? c->rate[i] * gap : 0, tau = scaled < 800 ? scaled : 800;
        if (i == 0 || c->rate[i] != c->rate[i - 1]) decay = exp(-tau);
        EACH(j, D) {
            double sum = 0;
            for (int k = ORDER - 1; k >= 0; k--) sum = sum * tau + c->series[(k * D + i) * D + j];
            A.at[i][j] = decay * sum;
        }
    }
    return A;
}

static inline double gap_before(const chain *c, int64_t row)
{
    return row ? c->t[row] - c->t[row - 1] : 0;
}

static inline state moved(const matrix *A, const state *s)
{
    state out;
    const matrix half = times(A, &s->M);
    EACH(i, D) {
        out.v[i] = dot(A->at[i], s->v);
        EACH(j, i + 1) out.M.at[i][j] = out.M.at[j][i] = dot(half.at[i], A->at[j]);
    }
    return out;
}

// out = P x
static inline void covariance_times(const chain *c, const state *s, const double *x, double *out)
{
    EACH(i, D) {
        out[i] = 0;
        EACH(j, D) out[i] += (c->prior[i * D + j] - s->M.at[i][j]) * x[j];
    }
}

static inline int seen(const chain *c, int64_t row, int a)
{
    return !isnan(c->Y[row * L + a]);
}

static inline forecast update(const chain *c, int64_t row, int a, state *s)
{
    const double *h = c->readout + a * D;
    forecast f;
    covariance_times(c, s, h, f.g);
    f.variance = dot(h, f.g) + c->noise[row * c->noise_stride + a];
    f.error = c->Y[row * L + a] - c->shift[a] - dot(h, s->v);
    const double precision = 1 / f.variance;
    EACH(i, D) {
        const double gain = f.g[i] * precision;
        s->v[i] += gain * f.error;
        EACH(j, i + 1) s->M.at[j][i] = s->M.at[i][j] += gain * f.g[j];
    }
    return f;
}

int64_t lcgpc_filter(const chain *c, int constants, double *sums)
{
    state s = {{0}, {{{0}}}};
    const int count = constants ? L : 0;
    double means[L][D] = {{0}}, rounding[L], errors[L + 1];
    EACH(a, L) {
        covariance_times(c, &s, c->readout + a * D, means[0]);
        rounding[a] = 8 * DBL_EPSILON * dot(c->readout + a * D, means[0]);
    }
    memset(means, 0, sizeof means);
    for (int64_t row = 0; row < c->n; row++) {
        if (row % STRIDE == 0) ((state *)c->forward)[row / STRIDE] = s;
        const matrix A = transition(c, gap_before(c, row));
        s = moved(&A, &s);
        EACH(b, count) {
            double mean[D];
            EACH(i, D) mean[i] = dot(A.at[i], means[b]);
            memcpy(means[b], mean, sizeof mean);
        }
        EACH(a, L) {
            if (!seen(c, row, a)) continue;
            const forecast f = update(c, row, a, &s);
            if (!(f.variance > rounding[a])) return row * L + a;
            const double precision = 1 / f.variance;
            errors[0] = f.error;
            EACH(b, count) {
                errors[b + 1] = (a == b) - dot(c->readout + a * D, means[b]);
                EACH(i, D) means[b][i] += f.g[i] * precision * errors[b + 1];
            }
            sums[0] += log(f.variance);
            EACH(p, count + 1) EACH(q, count + 1)
                sums[1 + p * (count + 1) + q] += errors[p] * errors[q] * precision;
        }
    }
    return -1;
}

// Takes the smoother b back over one value, and returns that value's weight.
static inline double undo(const chain *c, const record *own, int a, state *b, double *slopes)
{
    const forecast *f = own->forecasts + a;
    const double *h = c->readout + a * D, precision = 1 / f->variance;
    double Nk[D];
    EACH(i, D) Nk[i] = dot(b->M.at[i], f->g) * precision;
    const double weight = (f->error - dot(f->g, b->v)) * precision;
    const double diagonal = (1 + dot(f->g, Nk)) * precision;  // of C^-1
    EACH(i, D) {
        b->v[i] += h[i] * weight;
        EACH(j, D) b->M.at[i][j] += diagonal * (h[i] * h[j]) - (h[i] * Nk[j] + Nk[i] * h[j]);
    }
    if (slopes) {
        double x[D], Px[D];
        EACH(i, D) x[i] = weight * b->v[i] + Nk[i];
        covariance_times(c, own->filter + a, x, Px);
        EACH(i, D) slopes[a * D + i] += weight * own->filter[a].v[i] + Px[i] - diagonal * f->g[i];
        slopes[L * D + D + a] += (weight * weight - diagonal) / 2;
    }
    return weight;
}

// A rate moves m by gap F m, and S by gap (F S + S F^T), for the drift F = series[1] - 1.
static inline void along_rates(const chain *c, double gap, const state *s, const state *b,
                               double *out)
{
    const matrix NS = times(&b->M, &s->M);
    EACH(j, D) {
        const double left = s->v[j] - dot(s->M.at[j], b->v);
        EACH(i, D) {
            const double drift = c->series[(D + i) * D + j] - (i == j);
            out[i] += gap * drift * (b->v[i] * left + NS.at[i][j]);
        }
    }
}

// Filters one block anew, and takes the smoother b back through it.
static void replay(const chain *c, int64_t block, record *records, state *b, double *weights,
                   double *slopes)
{
    const int64_t first = block * STRIDE, count = c->n - first < STRIDE ? c->n - first : STRIDE;
    state s = ((const state *)c->forward)[block];
    for (int64_t i = 0; i < count; i++) {
        record *own = records + i;
        own->step = transition(c, gap_before(c, first + i));
        own->filter[0] = s = moved(&own->step, &s);
        EACH(a, L) {
            if (seen(c, first + i, a)) own->forecasts[a] = update(c, first + i, a, &s);
            own->filter[a + 1] = s;
        }
    }
    for (int64_t i = count - 1; i >= 0; i--) {
        record *own = records + i;
        for (int a = L - 1; a >= 0; a--) {
            const double weight = seen(c, first + i, a) ? undo(c, own, a, b, slopes) : 0;
            if (weights) weights[(first + i) * L + a] = weight;
        }
        own->smoother = *b;
        if (slopes) along_rates(c, gap_before(c, first + i), own->filter, b, slopes + L * D);
        const matrix back = transposed(&own->step);
        *b = moved(&back, b);
    }
}

int lcgpc_smooth(const chain *c, double *weights, double *slopes)
{
    record *records = malloc(STRIDE * sizeof *records);
    if (!records) return 1;
    state b = {{0}, {{{0}}}};
    for (int64_t block = (c->n - 1) / STRIDE; block >= 0; block--) {
        ((state *)c->backward)[block] = b;
        replay(c, block, records, &b, weights, slopes);
    }
    free(records);
    return 0;
}

int lcgpc_look(const chain *c, int smoother, const int64_t *rows, const double *z, int64_t count,
               double *out)
{
    record *records = malloc(STRIDE * sizeof *records);
    if (!records) return 1;
    memset(out, 0, (size_t)count * sizeof(state));
    for (int64_t j = 0, block = -1; j < count; j++) {
        if (rows[j] < 0 || rows[j] >= c->n) continue;
        if (rows[j] / STRIDE != block) {
            state b = ((const state *)c->backward)[block = rows[j] / STRIDE];
            replay(c, block, records, &b, NULL, NULL);
        }
        const record *own = records + rows[j] % STRIDE;
        const matrix A = transition(c, fabs(z[j] - c->t[rows[j]])), back = transposed(&A);
        ((state *)out)[j] = smoother ? moved(&back, &own->smoother) : moved(&A, own->filter + L);
    }
    free(records);
    return 0;
}

void lcgpc_carry(const chain *c, const int64_t *rows, int64_t count, double *out)
{
    state s = {{0}, {{{0}}}};
    matrix carried = {{{0}}};
    for (int64_t row = 0, j = 0; j < count; row++) {
        const matrix A = transition(c, gap_before(c, row));
        s = moved(&A, &s);
        carried = times(&A, &carried);
        EACH(a, L) {
            if (!seen(c, row, a)) continue;
            const forecast f = update(c, row, a, &s);
            EACH(k, D) {
                double read = 0;
                EACH(i, D) read += c->readout[a * D + i] * carried.at[i][k] / f.variance;
                EACH(i, D) carried.at[i][k] -= f.g[i] * read;
            }
        }
        // Subnormal numbers are slow.
        EACH(i, D) EACH(k, D) if (fabs(carried.at[i][k]) < 1e-200) carried.at[i][k] = 0;
        if (row == rows[j]) {
            ((matrix *)out)[j++] = carried;
            EACH(i, D) EACH(k, D) carried.at[i][k] = i == k;
        }
    }
}

// Each step adds noise of covariance prior - A prior A^T. Over a short step that is nearly
// singular, so its factor takes the largest pivot first, and stops where rounding begins.
void lcgpc_draw(const chain *c, const double *white, double *out)
{
    state s = {{0}, {{{0}}}};
    for (int64_t row = 0; row < c->n; row++) {
        const matrix A = transition(c, gap_before(c, row));
        s = moved(&A, &s);
        matrix Q;
        EACH(i, D) EACH(j, D) Q.at[i][j] = c->prior[i * D + j] - s.M.at[i][j];
        EACH(k, D) {
            int p = 0;
            EACH(i, D) p = Q.at[i][i] > Q.at[p][p] ? i : p;
            if (Q.at[p][p] < 1e-14) break;
            double column[D];
            EACH(i, D) column[i] = Q.at[i][p] / sqrt(Q.at[p][p]);
            EACH(i, D) {
                s.v[i] += column[i] * white[row * D + k];
                EACH(j, D) Q.at[i][j] -= column[i] * column[j];
            }
        }
        memcpy(&s.M, c->prior, sizeof s.M);
        EACH(a, L) out[row * L + a] = dot(c->readout + a * D, s.v);
    }
}
