// A sampler takes thousands of gradients of a small matrix. From Python the calls would cost as
// much as the arithmetic, and the chains would wait for each other's turn at the interpreter.

#include "kernel.h"

#include <float.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { SMALL = 160 };

typedef struct {
    double *K;  // (count, count), of which LAPACK uses the lower triangle in Fortran's order
    double *constants, *adjoints, *table, *alpha, *rounding;
} workspace;

// alpha <- L^-T L^-1 alpha. Returns the square of the length of L^-1 alpha.
static double solve(const double *restrict L, int64_t n, double *restrict alpha)
{
    double misfit = 0;
    for (int64_t j = 0; j < n; j++) {
        const double own = alpha[j] /= L[j * n + j];
        misfit += own * own;
        for (int64_t i = j + 1; i < n; i++) alpha[i] -= L[j * n + i] * own;
    }
    for (int64_t j = n - 1; j >= 0; j--) {
        const double own = alpha[j] /= L[j * n + j];
        for (int64_t i = 0; i < j; i++) alpha[i] -= L[i * n + j] * own;
    }
    return misfit;
}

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

static int evaluate(const problem *p, const workspace *w, const double *at, double *out)
{
    const int64_t n = p->count, l = p->outputs;
    const double *noise = at + p->setting_count, *mean = noise + l;
    double *K = w->K, *alpha = w->alpha, *by_noise = out + p->setting_count, *by_mean = by_noise + l;
    p->constants(at, w->constants);
    p->mean(w->constants, p->X, p->points, w->table);
    if (p->gram(w->constants, p->X, p->values, n, p->X, p->values, n, K, 1)) return 1;
    for (int64_t i = 0; i < n; i++) {
        K[i * n + i] += p->noise[i] + noise[p->values[i] % l];
        w->rounding[i] = (4 + sqrt((double)n)) * DBL_EPSILON * K[i * n + i];
        alpha[i] = p->y[i] - w->table[p->values[i]] - mean[p->values[i] % l];
    }

    char lower = 'L';
    int order = (int)n, failed = 0;
    p->dpotrf(&lower, &order, K, &order, &failed);
    double value = -0.5 * (double)n * log(8 * atan(1));
    for (int64_t i = 0; i < n; i++) {
        if (failed || !(K[i * n + i] * K[i * n + i] > w->rounding[i])) return 2;
        value -= log(K[i * n + i]);
    }
    by_mean[l] = value - solve(K, n, alpha) / 2;

    // The slope along K is (alpha alpha^T - K^-1) / 2. One triangle stands for both.
    invert(p, K, w->rounding);
    memset(by_noise, 0, 2 * (size_t)l * sizeof *out);
    memset(w->table, 0, (size_t)(p->points * l) * sizeof *out);
    memset(w->adjoints, 0, (size_t)p->adjoint_count * sizeof *out);
    for (int64_t j = 0; j < n; j++) {
        memset(K + j * n, 0, (size_t)j * sizeof *K);
        for (int64_t i = j; i < n; i++) K[j * n + i] = alpha[j] * alpha[i] - K[j * n + i];
        by_noise[p->values[j] % l] += K[j * n + j] /= 2;
        by_mean[p->values[j] % l] += w->table[p->values[j]] = alpha[j];
    }
    if (p->gram_gradient(w->constants, p->X, p->values, n, p->X, p->values, n, K, w->adjoints, 1))
        return 1;
    p->mean_gradient(w->constants, p->X, p->points, w->table, w->adjoints);
    p->chain(at, w->adjoints, out);
    return 0;
}

int lcgpc_likelihood(const problem *p, const double *at, double *out)
{
    const int64_t n = p->count, table = p->points * p->outputs;
    const int64_t size = n * (n + 2) + table + p->constant_count + p->adjoint_count;
    workspace w = {.K = malloc((size_t)size * sizeof *w.K)};
    if (!w.K) return 1;
    w.table = (w.rounding = (w.alpha = w.K + n * n) + n) + n;
    w.adjoints = (w.constants = w.table + table) + p->constant_count;
    const int status = evaluate(p, &w, at, out);
    free(w.K);
    return status;
}
