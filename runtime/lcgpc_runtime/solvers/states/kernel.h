// A Kalman filter and smoother. cffi reads this file too, and skips the lines with a '#'.
//
// kernel.c is built with D, the size of the state; L, the number of outputs; and ORDER, the size
// of the largest block. Arrays are C-ordered. A function that returns int gives 0, or 1 if it could
// not allocate its workspace.

#include <stdint.h>

typedef struct {
    const double *rate;     // (D), the inverse time scale of each component's block
    const double *series;   // (ORDER, D, D): a step tau is exp(-tau) sum_k tau^k series[k]
    const double *prior;    // (D, D), the stationary covariance
    const double *readout;  // (L, D)
    const double *t;        // (n), rising
    const double *Y;        // (n, L), with NaN for what was not observed
    const double *shift;    // (L), which is taken from each row of Y
    const double *noise;    // (n, L) if noise_stride is L, or (L) if it is 0
    int64_t n, noise_stride;
    // (blocks, D + D*D) each: the filter before every STRIDE rows, and the smoother after them.
    double *forward, *backward;
} chain;

int64_t lcgpc_stride(void);

// Fills `forward`. sums = the log determinant of the covariance C, then V C^-1 V^T. The rows of V
// are the data and, if `constants`, a 1 at each value of each output. Returns -1, or the first
// value (row * L + output) that the values before it already fix.
int64_t lcgpc_filter(const chain *c, int constants, double *sums);

// Fills `backward`, and weights (n, L) = C^-1 y. Unless NULL, slopes = the gradient of the log
// likelihood along the readout (L, D), the rates (D) and the noise (L).
int lcgpc_smooth(const chain *c, double *weights, double *slopes);

// out (count, D + D*D) = the filter after each of the rising `rows`, or else the smoother before
// it, moved to the time z. A row outside the data gives zero.
int lcgpc_look(const chain *c, int smoother, const int64_t *rows, const double *z, int64_t count,
               double *out);

// out (count, D, D) = how the filter's error after the row before each of the rising `rows` in
// that list enters its error after this one.
void lcgpc_carry(const chain *c, const int64_t *rows, int64_t count, double *out);

// out (n, L) = a draw from the prior, for standard normal `white` (n, D).
void lcgpc_draw(const chain *c, const double *white, double *out);
