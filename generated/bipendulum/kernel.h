// What every generated kernel exports. cffi reads this file too, and skips the lines with a '#'.
//
// Arrays are C-ordered. X is (n, coordinates) and Z is (m, coordinates). `c` is the result of
// lcgpc_constants. Value i*outputs + a is output a at point i. A function that returns int gives
// 0, or 1 if it could not allocate its workspace. No result depends on the number of threads.

#ifndef LCGPC_KERNEL_H
#define LCGPC_KERNEL_H

#include <stdint.h>

typedef struct {
    int64_t fingerprint;  // pairs this code with its module.json
    int constants;        // the length of `c`
    int adjoints;         // the length of `d`
    int lanes;            // doubles in a vector
    int openmp;           // whether threads are available
    int threads;          // how many OpenMP would use now
} lcgpc_build;

lcgpc_build lcgpc_describe(void);

void lcgpc_constants(const double *h, double *c);

// out (row_count, column_count) = the covariance of the values `rows` of X and `columns` of Z.
// Each list is ordered by point, and names a value at most once.
int lcgpc_gram(const double *c, const double *X, const int64_t *rows, int64_t row_count,
               const double *Z, const int64_t *columns, int64_t column_count, double *out,
               int threads);

// Adds to d the gradient of the sum of G times that matrix, entry by entry, without forming it.
int lcgpc_gram_gradient(const double *c, const double *X, const int64_t *rows, int64_t row_count,
                        const double *Z, const int64_t *columns, int64_t column_count,
                        const double *G, double *d, int threads);

// Adds to d the gradient of the sum of W (n, outputs) times the prior mean.
void lcgpc_mean_gradient(const double *c, const double *X, int64_t n, const double *W, double *d);

// out = the gradient with respect to h, from the d of those two.
void lcgpc_chain(const double *h, const double *d, double *out);

// out (n, outputs) = the diagonal of K(X, X).
void lcgpc_diagonal(const double *c, const double *X, int64_t n, double *out);

// out (n, outputs) = the prior mean.
void lcgpc_mean(const double *c, const double *X, int64_t n, double *out);

// out (n, outputs, count) = the basis functions in closed form.
void lcgpc_basis(const double *c, const double *X, int64_t n, double *out);

// out (sides, n, outputs) = K(X, Z) W, for W (sides, m, outputs) with at most 8 sides. Unless
// `decay` is NULL, pairs may be skipped whose difference times `decay` is longer than 1.
int lcgpc_product(const double *c, const double *X, int64_t n, const double *Z, int64_t m,
                  const double *W, int sides, const double *decay, double *out, int threads);

// The same for K(X, X) W, with half the exponentials. It is the sum over each `part` < `parts`.
int lcgpc_symmetric_product(const double *c, const double *X, int64_t n, const double *W,
                            int sides, const double *decay, int64_t part, int64_t parts,
                            double *out, int threads);

#endif
