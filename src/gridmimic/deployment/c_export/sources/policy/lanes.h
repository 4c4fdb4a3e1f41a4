/* As many floats as one instruction takes. On a microcontroller, or with GM_SCALAR, that is one.
 *
 * Each lane does the same operations in the same order, so the width changes no result. */
#ifndef GM_LANES_H
#define GM_LANES_H

#include <string.h>

#include "../common/numbers.h"

#if !defined(__GNUC__) || defined(GM_SCALAR)
#define GM_LANES 1
#elif defined(__AVX512F__)
#define GM_LANES 16
#elif defined(__AVX2__)
#define GM_LANES 8
#elif defined(__SSE2__) || defined(__aarch64__)
#define GM_LANES 4
#else
#define GM_LANES 1
#endif

#if GM_LANES == 1
typedef float gm_lanes;

/* `then` where a < b, and elsewhere `otherwise`. */
static inline gm_lanes gm_if_less(gm_lanes a, gm_lanes b, gm_lanes then, gm_lanes otherwise) {
    return a < b ? then : otherwise;
}
#else
typedef float gm_lanes __attribute__((vector_size(4 * GM_LANES)));
typedef int32_t gm_bits __attribute__((vector_size(4 * GM_LANES)));

static inline gm_lanes gm_if_less(gm_lanes a, gm_lanes b, gm_lanes then, gm_lanes otherwise) {
    gm_bits is_less = a < b;
    return (gm_lanes)((is_less & (gm_bits)then) | (~is_less & (gm_bits)otherwise));
}
#endif

static inline gm_lanes gm_all(float value) {
    gm_lanes zeros = {0};
    return value - zeros;
}

static inline gm_lanes gm_load(const float *from) {
    gm_lanes lanes;
    memcpy(&lanes, from, sizeof lanes);
    return lanes;
}

static inline void gm_store(float *to, gm_lanes lanes) { memcpy(to, &lanes, sizeof lanes); }

static inline gm_lanes gm_smaller(gm_lanes a, gm_lanes b) { return gm_if_less(b, a, b, a); }
static inline gm_lanes gm_larger(gm_lanes a, gm_lanes b) { return gm_if_less(a, b, b, a); }
static inline gm_lanes gm_clipped(gm_lanes x, float low, float high) {
    return gm_smaller(gm_larger(x, gm_all(low)), gm_all(high));
}

#endif
