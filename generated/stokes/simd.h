// Vectors of doubles as wide as the processor's, through the vector extensions of GCC and Clang.

#ifndef LCGPC_SIMD_H
#define LCGPC_SIMD_H

#include <math.h>
#include <stdint.h>

#ifdef __FAST_MATH__
#error "-ffast-math and -Ofast break vec_exp, and flush subnormals in the whole process"
#endif

#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX__)
#define LANES 4
#else
#define LANES 2  // SSE2, NEON
#endif

#if defined(__clang__)  // Without the attribute, Clang splits an AVX-512 vector in two.
#define INLINE static inline __attribute__((always_inline, unused, min_vector_width(64 * LANES)))
#define UNROLL _Pragma("unroll")
#define ROLLED _Pragma("nounroll")
#else
#define INLINE static inline __attribute__((always_inline, unused))
#define UNROLL _Pragma("GCC unroll 32")
#define ROLLED _Pragma("GCC unroll 1")
#endif

typedef double vec __attribute__((vector_size(8 * LANES)));
typedef uint64_t bits __attribute__((vector_size(8 * LANES)));

INLINE vec splat(double value)
{
    return value - (vec){0};
}

// A copy that stays in registers if it is small. GCC would read memory again for each use.
INLINE void vec_load(const vec *from, int count, vec *to)
{
    UNROLL for (int k = 0; k < count; k++) {
        vec v = from[k];
#if LANES == 8
        if (count <= 16) __asm__("" : "+v"(v));
#endif
        to[k] = v;
    }
}

INLINE double vec_sum(vec v)
{
    UNROLL for (int half = LANES / 2; half; half /= 2) {
        vec upper = v;
        UNROLL for (int lane = 0; lane < LANES; lane++) upper[lane] = v[lane ^ half];
        v += upper;
    }
    return v[0];
}

// out[lane * count + b] = v[b][lane]. `count` is a constant, so the loops unroll into shuffles.
INLINE void vec_interleave(const vec *v, int count, double *out)
{
    UNROLL for (int first = 0; first < count * LANES; first += LANES) {
        vec result = v[first % count];
#if defined(__clang__)  // finds the shuffles by itself
        UNROLL for (int t = 0; t < LANES; t++)
            result[t] = v[(first + t) % count][(first + t) / count];
#else
        UNROLL for (int step = 0; step < (count < LANES ? count : LANES); step++) {
            bits from;  // Lanes step, step + count, ... come from the same vector.
            UNROLL for (int t = 0; t < LANES; t++)
                from[t] = t % count == step ? LANES + (first + t) / count : t;
            result = __builtin_shuffle(result, v[(first + step) % count], from);
        }
#endif
        __builtin_memcpy(out + first, &result, sizeof result);
    }
}

#endif
