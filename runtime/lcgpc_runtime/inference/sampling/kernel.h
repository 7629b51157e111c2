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
    void (*dsymv)(char *, int *, double *, double *, int *, double *, int *, double *, double *,
                  int *);
    int64_t setting_count, constant_count, adjoint_count, outputs, points, count;
    const double *X;
    const int64_t *values;    // (count): i * outputs + a is output a at point i
    const double *y, *noise;  // (count)
} problem;

// `at` holds the packed settings, a further noise variance for each output, and the constant mean.
// `out` gets the gradient along all those, and after it the log likelihood. Returns 0; 1 if there
// is no memory; or 2 if the covariance is singular in floating point.
int lcgpc_likelihood(const problem *p, const double *at, double *out);
