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
#else
#define INLINE static inline __attribute__((always_inline, unused))
#define UNROLL _Pragma("GCC unroll 32")
#endif

typedef double vec __attribute__((vector_size(8 * LANES)));
typedef uint64_t bits __attribute__((vector_size(8 * LANES)));

INLINE vec splat(double value)
{
    return value - (vec){0};
}

INLINE double vec_sum(vec v)
{
    double total = 0;
    for (int lane = 0; lane < LANES; lane++) total += v[lane];
    return total;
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

// `value`, but 0 in the lanes where exp(exponent) is below the least normal double.
INLINE vec vec_flush(vec value, vec exponent)
{
    return (vec)((bits)value & (bits)(exponent >= -708.3964185322641));
}

INLINE double flush(double value, double exponent)
{
    return vec_flush(splat(value), splat(exponent))[0];
}

// exp(x) within 2 ulp for x <= 709, and exactly 0 on underflow.
#if LANES == 8 && !defined(__clang__)
INLINE vec vec_exp(vec x)
{
    // As below, but in steps of log(2) / 16, because one shuffle looks up a table of 16. Entry j
    // is 2^(j/16), less the j << 48 that comes back with the exponent.
    const bits low = {
        0x3ff0000000000000, 0x3fefb5586cf9890f, 0x3fef72b83c7d517b, 0x3fef387a6e756238,
        0x3fef06fe0a31b715, 0x3feedea64c123422, 0x3feebfdad5362a27, 0x3feeab07dd485429};
    const bits high = {
        0x3feea09e667f3bcd, 0x3feea11473eb0187, 0x3feeace5422aa0db, 0x3feec49182a3f090,
        0x3feee89f995ad3ad, 0x3fef199bdd85529c, 0x3fef5818dcfba487, 0x3fefa4afa2a490da};
    const vec shifted = x * 0x1.71547652b82fep+4 + 0x1.8p52;
    const vec n = shifted - 0x1.8p52;
    const vec r = (x - n * 0x1.62e42feep-5) - n * 0x1.a39ef35793c76p-37, r2 = r * r;
    const vec power = (vec)(__builtin_shuffle(low, high, (bits)shifted) + ((bits)shifted << 48));
    const vec tail = (0.04166666666496045 + r * 0.008333449701253456) + r2 * 0.0013889034348599464;
    const vec p = r + r2 * ((0.5 + r * 0.1666666666530169) + r2 * tail);
    return vec_flush(power + power * p, x);
}
#else
INLINE vec vec_exp(vec x)
{
    // x = n log 2 + r. Adding 1.5 * 2^52 rounds to an integer, and leaves it in the low bits.
    const vec shifted = x * 0x1.71547652b82fep+0 + 0x1.8p52;
    const vec n = shifted - 0x1.8p52;
    // The first part of log 2 has 32 bits, so its product with n is exact.
    const vec r = (x - n * 0x1.62e42feep-1) - n * 0x1.a39ef35793c76p-33;
    // Chebyshev interpolation of (exp(r) - 1 - r) / r^2 on |r| <= log(2) / 2; error 1.3e-17.
    // Estrin's scheme, because the length of the chain of operations is what limits the speed.
    const vec r2 = r * r, r4 = r2 * r2;
    const vec low = (0.5000000000000001 + r * 0.16666666666666669)
                    + r2 * (0.04166666666662413 + r * 0.008333333333330062);
    const vec middle = (0.0013888888917213717 + r * 0.00019841269863053618)
                       + r2 * (2.4801521295954376e-05 + r * 2.7557268459997064e-06);
    const vec high = 2.7620088445409746e-07 + r * 2.510038549551032e-08;
    const vec p = 1.0 + (r + r2 * (low + r4 * (middle + r4 * high)));
    return vec_flush((vec)((bits)p + ((bits)shifted << 52)), x);
}
#endif

#endif
