/* Small helpers. Given a NaN, the comparisons keep their first argument, as Python's do. */
#ifndef GM_NUMBERS_H
#define GM_NUMBERS_H

#include <math.h>
#include <stdbool.h>
#include <stdint.h>

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "-ffast-math would remove the checks for NaN and infinity that keep actions safe"
#endif

#define GM_COUNT(array) ((int)(sizeof(array) / sizeof((array)[0])))

static inline double gm_min(double a, double b) { return b < a ? b : a; }
static inline double gm_max(double a, double b) { return b > a ? b : a; }
static inline double gm_clip(double x, double low, double high) {
    return gm_min(gm_max(x, low), high);
}

/* GCC gives a vector loop its minimum and maximum instructions only for a bound that it cannot see.
 * Adding -0, from another file, hides it and changes no number. */
#ifdef __SSE2__
extern const float gm_minus_zero;
#define GM_HIDDEN(bound) ((bound) + gm_minus_zero)
#else
#define GM_HIDDEN(bound) (bound)
#endif

static inline float gm_minf(float a, float b) { return GM_HIDDEN(b) < a ? GM_HIDDEN(b) : a; }
static inline float gm_maxf(float a, float b) { return GM_HIDDEN(b) > a ? GM_HIDDEN(b) : a; }
static inline float gm_clipf(float x, float low, float high) {
    return gm_minf(gm_maxf(x, low), high);
}

static inline int32_t gm_mini(int32_t a, int32_t b) { return b < a ? b : a; }
static inline int32_t gm_maxi(int32_t a, int32_t b) { return b > a ? b : a; }

static inline double gm_sum(const double *values, int n) {
    double total = 0;
    for (int i = 0; i < n; i++) total += values[i];
    return total;
}

/* The remainder from 0 to n - 1, also of a negative number. */
static inline int32_t gm_wrap(int32_t number, int32_t n) {
    int32_t rest = number % n;
    return rest < 0 ? rest + n : rest;
}

/* Python's % and //. */
static inline int gm_modulo(int a, int b) {
    return a % b != 0 && (a < 0) != (b < 0) ? a % b + b : a % b;
}
static inline int gm_floor_divide(int a, int b) { return (a - gm_modulo(a, b)) / b; }

#endif
