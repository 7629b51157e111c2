// A sampler takes thousands of gradients of a small matrix. From Python the calls would cost as
// much as the arithmetic, and the chains would wait for each other's turn at the interpreter.

#include "kernel.h"

#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "sweep.h"

enum { PANELS = 3 };

typedef struct {
    double *K;  // (count, count), of which LAPACK uses the lower triangle in Fortran's order
    double *constants, *adjoints, *table, *alpha, *diagonal, *pivots;
} workspace;

// K <- K^-1 - alpha alpha^T, for alpha <- K^-1 alpha. Returns the quadratic form of the first
// alpha, or NaN if a pivot is not positive.
static double invert(const problem *p, const workspace *w)
{
    char lower = 'L', plain = 'N', transposed = 'T';
    int n = (int)p->count, one = 1, failed = 0;
    double *K = w->K, *alpha = w->alpha, form = 0, sign = 1;
    if (n <= SMALL) {
        form = sweep(K, n, alpha, w->pivots), sign = -1;
    } else {
        p->dpotrf(&lower, &n, K, &n, &failed);
        if (failed) return NAN;
        p->dtrsv(&lower, &plain, &plain, &n, K, &n, alpha, &one);
        for (int64_t i = 0; i < n; i++) {
            w->pivots[i] = K[i * n + i] * K[i * n + i];
            form += alpha[i] * alpha[i];
        }
        p->dtrsv(&lower, &transposed, &plain, &n, K, &n, alpha, &one);
        p->dpotri(&lower, &n, K, &n, &failed);
    }
    for (int64_t j = 0; j < n; j++) {
        double *row = K + j * n, own = alpha[j];
        int64_t i = j;
        for (; i + BLOCK <= n; i += BLOCK)
            *(quad *)(row + i) = sign * *(quad *)(row + i) - own * *(quad *)(alpha + i);
        for (; i < n; i++) row[i] = sign * row[i] - own * alpha[i];
    }
    return form;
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
        w->diagonal[i] = K[i * n + i] += p->noise[i] + noise[output];
        alpha[i] = p->y[i] - w->table[p->values[i]] - mean[output];
    }

    // The slope along K is (alpha alpha^T - K^-1) / 2. One triangle stands for both, and all slopes
    // have the other sign until the end.
    double value = -(invert(p, w) + (double)n * log(8 * atan(1))) / 2;
    if (isnan(value)) return 2;
    const double rounding = (4 + sqrt((double)n)) * DBL_EPSILON;
    for (int64_t i = 0; i < n; i++) {
        if (!(w->pivots[i] > rounding * w->diagonal[i])) return 2;
        value -= log(w->pivots[i]) / 2;
    }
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
    const int64_t size = n * (n + 3) + table + p->constant_count + p->adjoint_count;
    workspace w = {.K = malloc((size_t)size * sizeof *w.K)};
    if (!w.K) return 1;
    w.table = (w.pivots = (w.diagonal = (w.alpha = w.K + n * n) + n) + n) + n;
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

int64_t lcgpc_step(uint64_t size, const double *z, double *slope, double *value, sampling *own)
{
    if (size != (uint64_t)own->q->size) return -1;
    if (__atomic_load_n(&own->stopped, __ATOMIC_RELAXED)) {  // as in callbacks.py
        *value = 0;
        for (uint64_t i = 0; i < size; i++) {
            slope[i] = -z[i];
            *value -= z[i] * z[i] / 2;
        }
        return 0;
    }
    *value = lcgpc_posterior(own->p, own->q, z, slope);
    return isnan(*value) ? -1 : !isfinite(*value);
}

int64_t lcgpc_keep(uint64_t size, uint64_t kept, const double *z, double *out, sampling *own)
{
    if (size != kept) return -1;
    memcpy(out, z, size * sizeof *z);
    __atomic_fetch_add(&own->draws, 1, __ATOMIC_RELAXED);
    return 0;
}
