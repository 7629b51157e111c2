// A sampler takes thousands of gradients of a small matrix. From Python the calls would cost as
// much as the arithmetic, and the chains would wait for each other's turn at the interpreter.

#include "kernel.h"

#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { SMALL = 160, PANELS = 3 };

typedef struct {
    double *K;  // (count, count), of which LAPACK uses the lower triangle in Fortran's order
    double *constants, *adjoints, *table, *alpha, *spare;
} workspace;

// L <- (L L^T)^-1. For a small matrix, a column at a time from the last is faster than dpotri.
static void invert(const problem *p, double *L, double *spare)
{
    char lower = 'L';
    int n = (int)p->count, one = 1, failed;
    if (n > SMALL) {
        p->dpotri(&lower, &n, L, &n, &failed);
        return;
    }
    for (int below = 0; below < n; below++) {
        double *pivot = L + (n - 1 - below) * (n + 1), scale = -1 / *pivot, zero = 0, total = 0;
        memcpy(spare, pivot + 1, (size_t)below * sizeof *L);
        if (below)
            p->dsymv(&lower, &below, &scale, pivot + n + 1, &n, spare, &one, &zero, pivot + 1, &one);
        for (int i = 0; i < below; i++) total += spare[i] * pivot[1 + i];
        *pivot = (scale + total) * scale;
    }
}

// Adds to the adjoints the gradient of the sum of the lower triangle of K times the covariance.
// Columns are taken in a few panels, each packed in place from its diagonal down.
static int add_gradient(const problem *p, const workspace *w)
{
    const int64_t n = p->count, step = (n / PANELS / p->outputs + 1) * p->outputs;
    for (int64_t first = 0; first < n; first += step) {
        const int64_t width = n - first < step ? n - first : step, height = n - first;
        for (int64_t j = 0; j < width; j++) {
            double *packed = w->K + j * height;
            memmove(packed + j, w->K + (first + j) * (n + 1), (size_t)(height - j) * sizeof *packed);
            memset(packed, 0, (size_t)j * sizeof *packed);
        }
        const int64_t *values = p->values + first;
        if (p->gram_gradient(w->constants, p->X, values, width, p->X, values, height, w->K,
                             w->adjoints, 1))
            return 1;
    }
    return 0;
}

static int evaluate(const problem *p, const workspace *w, const double *at, double *out)
{
    const int64_t n = p->count;
    const unsigned l = (unsigned)p->outputs;
    const double *noise = at + p->setting_count, *mean = noise + l;
    double *K = w->K, *alpha = w->alpha, *by_noise = out + p->setting_count, *by_mean = by_noise + l;
    p->constants(at, w->constants);
    p->mean(w->constants, p->X, p->points, w->table);
    if (p->gram(w->constants, p->X, p->values, n, p->X, p->values, n, K, 1)) return 1;
    for (int64_t i = 0; i < n; i++) {
        const unsigned output = (unsigned)p->values[i] % l;
        w->spare[i] = K[i * n + i] += p->noise[i] + noise[output];
        alpha[i] = p->y[i] - w->table[p->values[i]] - mean[output];
    }

    char lower = 'L', plain = 'N', transposed = 'T';
    int order = (int)n, one = 1, failed = 0;
    p->dpotrf(&lower, &order, K, &order, &failed);
    if (failed) return 2;
    p->dtrsv(&lower, &plain, &plain, &order, K, &order, alpha, &one);
    const double rounding = (4 + sqrt((double)n)) * DBL_EPSILON;
    double value = -0.5 * (double)n * log(8 * atan(1)), minus = -1;
    for (int64_t i = 0; i < n; i++) {
        if (!(K[i * n + i] * K[i * n + i] > rounding * w->spare[i])) return 2;
        value -= log(K[i * n + i]) + alpha[i] * alpha[i] / 2;
    }
    p->dtrsv(&lower, &transposed, &plain, &order, K, &order, alpha, &one);

    // The slope along K is (alpha alpha^T - K^-1) / 2. One triangle stands for both, and all slopes
    // have the other sign until the end.
    invert(p, K, w->spare);
    p->dsyr(&lower, &order, &minus, alpha, &one, K, &order);
    memset(by_noise, 0, 2 * l * sizeof *out);
    memset(w->table, 0, (size_t)p->points * l * sizeof *out);
    memset(w->adjoints, 0, (size_t)p->adjoint_count * sizeof *out);
    for (int64_t i = 0; i < n; i++) {
        const unsigned output = (unsigned)p->values[i] % l;
        by_noise[output] += K[i * n + i] /= 2;
        by_mean[output] += w->table[p->values[i]] = -alpha[i];
    }
    if (add_gradient(p, w)) return 1;
    p->mean_gradient(w->constants, p->X, p->points, w->table, w->adjoints);
    p->chain(at, w->adjoints, out);
    for (double *slope = out; slope < by_mean + l; slope++) *slope = -*slope;
    by_mean[l] = value;
    return 0;
}

int lcgpc_likelihood(const problem *p, const double *at, double *out)
{
    const int64_t n = p->count, table = p->points * p->outputs;
    const int64_t size = n * (n + 2) + table + p->constant_count + p->adjoint_count;
    workspace w = {.K = malloc((size_t)size * sizeof *w.K)};
    if (!w.K) return 1;
    w.table = (w.spare = (w.alpha = w.K + n * n) + n) + n;
    w.adjoints = (w.constants = w.table + table) + p->constant_count;
    const int status = evaluate(p, &w, at, out);
    free(w.K);
    return status;
}

double lcgpc_posterior(const problem *p, const parametrisation *q, const double *z, double *slope)
{
    const int64_t d = q->size, count = p->setting_count + 2 * p->outputs;
    double *u = calloc((size_t)(3 * d + 2 * count + 3), sizeof *u);
    if (!u) return NAN;
    double *x = u + d, *by_x = x + d + 1, *at = by_x + d + 1, *by_at = at + count;
    for (int64_t i = 0; i < d; i++) {
        u[i] = q->mode[i];
        for (int64_t j = 0; j < d; j++) u[i] += q->root[i * d + j] * z[j];
        x[i] = q->sign[i] ? q->edge[i] + q->sign[i] * exp(u[i]) : u[i];
        slope[i] = 0;
    }
    x[d] = 1;
    for (int64_t k = 0; k < q->product_count; k++) {
        const int64_t *own = q->products + 3 * k;
        at[own[0]] += q->factors[k] * x[own[1]] * x[own[2]];
    }
    const int status = lcgpc_likelihood(p, at, by_at);
    for (int64_t k = 0; k < q->product_count; k++) {
        const int64_t *own = q->products + 3 * k;
        by_x[own[1]] += by_at[own[0]] * q->factors[k] * x[own[2]];
        by_x[own[2]] += by_at[own[0]] * q->factors[k] * x[own[1]];
    }
    double value = by_at[count], total = 0;
    for (int64_t i = 0; i < d; i++) {
        const double pull = q->precision[i] * (q->centre[i] - u[i]);
        const double by_u = by_x[i] * (q->sign[i] ? q->sign[i] * exp(u[i]) : 1) + pull;
        value += pull * (u[i] - q->centre[i]) / 2;
        total += by_u;
        for (int64_t j = 0; j < d; j++) slope[j] += by_u * q->root[i * d + j];
    }
    free(u);
    if (!status && isfinite(value + total)) return value;
    memset(slope, 0, (size_t)d * sizeof *slope);
    return status == 1 ? NAN : -INFINITY;
}
