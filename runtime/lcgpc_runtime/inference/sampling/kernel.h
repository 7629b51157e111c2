// The log likelihood of few values, with its gradient, in one call. cffi reads this file too, and
// skips the lines with a '#'.

#include <stdint.h>

// Of LAPACK, as SciPy gives them to Cython.
typedef void (*triangle_routine)(char *, int *, double *, int *, int *);

// The functions of a generated module, which its kernel.h describes; then the data.
typedef struct {
    void (*constants)(const double *, double *);
    int (*gram)(const double *, const double *, const int64_t *, int64_t, const double *,
                const int64_t *, int64_t, double *, int);
    int (*gram_gradient)(const double *, const double *, const int64_t *, int64_t, const double *,
                         const int64_t *, int64_t, const double *, double *, int);
    void (*mean)(const double *, const double *, int64_t, double *);
    void (*mean_gradient)(const double *, const double *, int64_t, const double *, double *);
    void (*chain)(const double *, const double *, double *);
    triangle_routine dpotrf, dpotri;
    void (*dtrsv)(char *, char *, char *, int *, double *, int *, double *, int *);
    int64_t setting_count, constant_count, adjoint_count, outputs, points, count;
    const double *X;
    const int64_t *values;    // (count): i * outputs + a is output a at point i
    const double *y, *noise;  // (count)
} problem;

// `at` holds the packed settings, a further noise variance for each output, and the constant mean.
// `out` gets the gradient along all those, and after it the log likelihood. Returns 0; 1 if there
// is no memory; or 2 if the covariance is singular in floating point.
int lcgpc_likelihood(const problem *p, const double *at, double *out);

// From the sampler's vector z to `at`: u = mode + root z; x is edge + sign exp(u), or u where the
// sign is 0; and `at` is a sum of products of two entries of x, whose entry `size` is 1.
typedef struct {
    int64_t size, product_count;
    const double *mode, *root, *edge, *sign;
    const double *centre, *precision;  // of the normal priors of u
    const int64_t *products;           // (product_count, 3): the entry of `at`, and those of x
    const double *factors;             // (product_count)
} parametrisation;

// The log posterior at z up to a constant, with its gradient in `slope`. It is minus infinity where
// there is no density, and NaN if there is no memory.
double lcgpc_posterior(const problem *p, const parametrisation *q, const double *z, double *slope);

// What the chains share while nutpie calls the two functions below from its threads.
typedef struct {
    const problem *p;
    const parametrisation *q;
    int64_t draws, stopped;
} sampling;

// `lcgpc_posterior` in nutpie's form. Returns 0; 1 to reject the step; or -1 if there is no memory.
int64_t lcgpc_step(uint64_t size, const double *z, double *slope, double *value, sampling *own);

// Copies a draw, and counts it.
int64_t lcgpc_keep(uint64_t size, uint64_t kept, const double *z, double *out, sampling *own);
