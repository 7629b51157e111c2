// The inverse of a small covariance by the sweep operator, which is Gauss-Jordan elimination that
// keeps the symmetry. At this size LAPACK spends most of its time between its inner loops, and the
// threads of the chains wait for its locks. The pivots are those of a Cholesky factor, squared.

#include <math.h>
#include <string.h>

enum { SMALL = 160, BLOCK = 4 };  // the largest order; the pivots that are swept at once

typedef double quad __attribute__((vector_size(8 * BLOCK), aligned(8), may_alias));
typedef double block_rows[BLOCK][SMALL + 2 * BLOCK];

// Moves row k of the symmetric K into `row`, and leaves zeros.
static void take_row(double *K, int n, int k, double *row)
{
    for (int i = 0; i < k; i++) row[i] = K[i * n + k], K[i * n + k] = 0;
    for (int i = k; i < n; i++) row[i] = K[k * n + i], K[k * n + i] = 0;
}

// K -= W^T W. W is 0 past n, so a vector that runs over the end of a row changes nothing there.
static void subtract_square(double *K, int n, block_rows W)
{
    for (int j = 0; j < n; j++) {
        const double a = W[0][j], b = W[1][j], c = W[2][j], d = W[3][j];
        for (int i = j - j % BLOCK; i < n; i += BLOCK) {
            quad *own = (quad *)(K + j * n + i);
            *own = *own - a * *(quad *)(W[0] + i) - b * *(quad *)(W[1] + i) -
                   c * *(quad *)(W[2] + i) - d * *(quad *)(W[3] + i);
        }
    }
}

// K <- -K^-1, in the upper triangle of C's order; BLOCK - 1 numbers past its end must be writable.
// y <- K^-1 y. Returns y^T K^-1 y, or NaN if a pivot is not positive.
static double sweep(double *K, int n, double *y, double *pivots)
{
    double form = 0;
    block_rows W;
    for (int k = 0; k < n; k += BLOCK) {
        const int width = n - k < BLOCK ? n - k : BLOCK;
        double L[BLOCK][BLOCK], white[BLOCK] = {0};
        for (int a = 0; a < BLOCK; a++) memset(W[a], 0, (size_t)(n + BLOCK) * sizeof *K);
        // With the block D = L L^T on the diagonal, W = L^-1 C. C has the block's rows of K, and -I
        // in place of D. Then one update gives all that the sweep asks for.
        for (int a = 0; a < width; a++) {
            double *row = W[a];
            take_row(K, n, k + a, row);
            for (int c = a; c < width; c++) L[c][a] = row[k + c], row[k + c] = -(c == a);
            white[a] = y[k + a], y[k + a] = 0;
            for (int b = 0; b < a; b++) {
                const double factor = L[a][b];
                for (int c = a; c < width; c++) L[c][a] -= L[c][b] * factor;
                for (int i = 0; i < n; i += BLOCK) *(quad *)(row + i) -= factor * *(quad *)(W[b] + i);
                white[a] -= factor * white[b];
            }
            if (!((pivots[k + a] = L[a][a]) > 0)) return NAN;
            const double scale = 1 / sqrt(L[a][a]);
            for (int c = a; c < width; c++) L[c][a] *= scale;
            for (int i = 0; i < n; i += BLOCK) *(quad *)(row + i) *= scale;
            white[a] *= scale;
            form += white[a] * white[a];
        }
        subtract_square(K, n, W);
        for (int i = 0; i < n; i++)
            y[i] -= white[0] * W[0][i] + white[1] * W[1][i] + white[2] * W[2][i] + white[3] * W[3][i];
    }
    return form;
}
