// What all loops share, and those over single points. kernel.c includes the loops after its sizes
// and its routines, so they are the same for every system.

#include <stdlib.h>
#include <string.h>

#ifdef _OPENMP
#include <omp.h>
#define OMP(directive) _Pragma(#directive)
#else
#define OMP(directive) (void)threads;
#endif

enum {
    POINT = COORDINATES + FEATURES,
    ROWS = 16,  // the fewest points of X that a thread takes at once
};

INLINE int64_t least(int64_t a, int64_t b)
{
    return a < b ? a : b;
}

INLINE int64_t groups(int64_t count, int64_t size)
{
    return (count + size - 1) / size;
}

static void *allocate(int64_t count, size_t size)
{
    return aligned_alloc(64, ((size_t)count * size / 64 + 1) * 64);
}

// A private copy of the constants can stay in registers: no store can change it.
typedef struct {
    double c[CONSTANTS + 1];
} constants;

INLINE constants copy_constants(const double *c)
{
    constants copy = {{0}};
    for (int k = 0; k < CONSTANTS; k++) copy.c[k] = c[k];
    return copy;
}

// A point with its features.
typedef struct {
    double x[POINT];
} point;

INLINE point point_at(const double *c, const double *X, int64_t i)
{
    point p;
    memcpy(p.x, X + i * COORDINATES, COORDINATES * sizeof *X);
    features(c, p.x);
    return p;
}

lcgpc_build lcgpc_describe(void)
{
#ifdef _OPENMP
    return (lcgpc_build){FINGERPRINT, CONSTANTS, ADJOINTS, LANES, 1, omp_get_max_threads()};
#else
    return (lcgpc_build){FINGERPRINT, CONSTANTS, ADJOINTS, LANES, 0, 1};
#endif
}

void lcgpc_diagonal(const double *c, const double *X, int64_t n, double *out)
{
    for (int64_t i = 0; i < n; i++) variances(c, X + i * COORDINATES, out + i * OUTPUTS);
}

void lcgpc_mean(const double *c, const double *X, int64_t n, double *out)
{
    for (int64_t i = 0; i < n; i++) mean(c, X + i * COORDINATES, out + i * OUTPUTS);
}

void lcgpc_basis(const double *c, const double *X, int64_t n, double *out)
{
    for (int64_t i = 0; i < n; i++) basis(c, X + i * COORDINATES, out + i * BASIS);
}

void lcgpc_mean_gradient(const double *c, const double *X, int64_t n, const double *W, double *d)
{
    for (int64_t i = 0; i < n; i++) mean_gradient(c, X + i * COORDINATES, W + i * OUTPUTS, d);
}
