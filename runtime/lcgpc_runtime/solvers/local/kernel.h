// Many small posteriors in one call. cffi reads this file too, and skips the lines with a '#'.

#include <stdint.h>

// lcgpc_gram of a generated module.
typedef int (*gram_function)(const double *, const double *, const int64_t *, int64_t,
                             const double *, const int64_t *, int64_t, double *, int);

typedef struct {
    gram_function gram;
    const double *constants;
    int64_t coordinates, outputs;
    const double *X, *precision;  // of every cell: (cells, coordinates) and (cells, outputs)
    const double *scales;         // (outputs): they bring each near 1, which single precision needs
    const int64_t *wanted;        // (k) outputs
    int64_t k;
} problem;

// The most outputs that may be wanted.
int64_t lcgpc_panel(void);

// Group g has the cells chosen[g] of (groups, count), and the points of Z from starts[g] up to
// starts[g + 1]. out (points, k, k) = the covariance that its cells explain at each. That is NaN
// for a group whose cells are singular in floating point. Returns 1 if there is no memory, else 0.
int lcgpc_explain(const problem *p, const int64_t *chosen, int64_t groups, int64_t count,
                  const double *Z, const int64_t *starts, double *out);
