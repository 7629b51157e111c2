// Calls every routine of kernel.c at sizes around each vector and tile boundary, on arrays of just
// the size that kernel.h asks for. With the argument "huge" it fills a matrix of over 2^31 entries.
// With "values" and a number of threads it prints the results, a line for each routine.

#define _GNU_SOURCE
#include "kernel.c"

#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

static int printing;

static void print(const double *array, int64_t count)
{
    for (int64_t i = 0; printing && i < count; i += 1 + count / 5000) printf("%.17g ", array[i]);
    if (printing) puts("");
}

// The same numbers with any C library.
static uint32_t draw(void)
{
    static uint64_t state;
    return (uint32_t)((state = state * 6364136223846793005u + 1442695040888963407u) >> 32);
}

static double *numbers(int64_t count)
{
    double *array = malloc((size_t)count * sizeof *array);
    for (int64_t i = 0; i < count; i++) array[i] = 1 + draw() * 0x1p-32;
    return array;
}

// Every value, or with `gaps` about two in three.
static int64_t *values(int64_t n, int gaps, int64_t *count)
{
    int64_t *list = malloc((size_t)(n * OUTPUTS) * sizeof *list);
    *count = 0;
    for (int64_t i = 0; i < n * OUTPUTS; i++)
        if (!gaps || !i || draw() % 3) list[(*count)++] = i;
    return realloc(list, (size_t)*count * sizeof *list);
}

static int exercise(const double *c, int64_t n, int64_t m, int sides, int threads)
{
    double *X = numbers(n * COORDINATES), *Z = numbers(m * COORDINATES), *d = numbers(ADJOINTS);
    double *W = numbers(sides * m * OUTPUTS), *out = numbers(sides * n * OUTPUTS);
    double *own = numbers(sides * m * OUTPUTS), *decay = sides % 2 ? NULL : numbers(COORDINATES);
    double *functions = numbers(n * BASIS);
    int64_t height, width, *rows = values(n, sides % 2, &height), *columns = values(m, sides > 2, &width);
    double *K = numbers(height * width);
    lcgpc_diagonal(c, X, n, out);
    lcgpc_mean(c, X, n, out);
    lcgpc_basis(c, X, n, functions);
    lcgpc_mean_gradient(c, X, n, out, d);
    const int failed = lcgpc_gram(c, X, rows, height, Z, columns, width, K, threads)
        | lcgpc_gram_gradient(c, X, rows, height, Z, columns, width, K, d, threads)
        | lcgpc_product(c, X, n, Z, m, W, sides, decay, out, threads)
        | lcgpc_symmetric_product(c, Z, m, W, sides, decay, 0, 1 + sides % 2, own, threads);
    print(K, height * width);
    print(d, ADJOINTS);
    print(out, sides * n * OUTPUTS);
    print(own, sides * m * OUTPUTS);
    void *all[] = {X, Z, d, W, out, own, decay, functions, rows, columns, K};
    for (size_t i = 0; i < sizeof all / sizeof *all; i++) free(all[i]);
    return failed;
}

// The 17 GB are one block of memory mapped many times over; only the last block is a separate one.
static int huge(const double *c)
{
    const int64_t n = 46400 / OUTPUTS + 1, block = 1 << 26;
    int64_t size, *all = values(n, 0, &size);
    const int64_t blocks = groups(size * size * 8, block);
    char *K = mmap(NULL, (size_t)(blocks * block), PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    const int file = memfd_create("K", 0);
    if (K == MAP_FAILED || ftruncate(file, 2 * block)) return 1;
    for (int64_t i = 0; i < blocks; i++)
        mmap(K + i * block, block, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_FIXED, file,
             i == blocks - 1 ? block : 0);
    double *X = numbers(n * COORDINATES), variance[OUTPUTS];
    lcgpc_diagonal(c, X + (n - 1) * COORDINATES, 1, variance);
    if (lcgpc_gram(c, X, all, size, X, all, size, (double *)K, 1)) return 1;
    printf("%lld entries\n", (long long)(size * size));
    return fabs(((double *)K)[size * size - 1] / variance[OUTPUTS - 1] - 1) > 1e-12;
}

int main(int count, char **arguments)
{
    static double h[64], c[CONSTANTS + 1];
    for (int k = 0; k < 64; k++) h[k] = 0.5;
    lcgpc_constants(h, c);
    if (count > 1 && !strcmp(arguments[1], "huge")) return huge(c);
    if ((printing = count > 2)) return exercise(c, 70, 2 * TILE + 3, 2, atoi(arguments[2]));
    const int edges[] = {2, LANES, ROWS, BATCH * LANES, CELL, TILE, 2 * TILE};
    int failed = 0;
    for (int k = 0; k < 7; k++)
        for (int by = -1; by <= 1; by++) {
            failed |= exercise(c, edges[k] + by, 9 + by, by ? 1 : MANY, 2);
            failed |= exercise(c, 9 + by, edges[k] + by, 2 + by, 2);
        }
    return failed;
}
