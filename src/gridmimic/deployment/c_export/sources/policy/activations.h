/* What may lie between a network's layers. These are the Python controller's approximations. */
#ifndef GM_ACTIVATIONS_H
#define GM_ACTIVATIONS_H

#include "../data/data.h"
#include "lanes.h"

static inline gm_lanes gm_relu(gm_lanes x) { return gm_larger(x, gm_all(0)); }

/* erf(z) = 1 - 1 / (1 + a1 z + ... + a6 z^6)^16 within 3e-7 (Abramowitz and Stegun, 7.1.28). */
static inline gm_lanes gm_gelu(gm_lanes x) {
    const float root_half = 0.70710678f;
    gm_lanes z = gm_smaller(gm_larger(x, -x) * root_half, gm_all(6));
    gm_lanes power = 0.0001520143f + z * (0.0002765672f + z * 0.0000430638f);
    power = 1.0f + z * (0.0705230784f + z * (0.0422820123f + z * (0.0092705272f + z * power)));
    power *= power;
    power *= power;
    power *= power;
    power *= power;
    return gm_relu(x) - 0.5f * z / (root_half * power);
}

/* tanh(h) = p / q, by Lambert's continued fraction, cut after seven terms. */
static inline void gm_tanh_fraction(gm_lanes h, gm_lanes *p, gm_lanes *q) {
    gm_lanes s = h * h;
    *p = h * (135135.0f + s * (17325.0f + s * (378.0f + s)));
    *q = 135135.0f + s * (62370.0f + s * (3150.0f + s * 28.0f));
}

/* With p / q = tanh(z / 4), the sigmoid of -z is (q - p)^2 / 2(p^2 + q^2). */
static inline gm_lanes gm_silu(gm_lanes x) {
    gm_lanes z = gm_smaller(gm_larger(x, -x), gm_all(20)), p, q;
    gm_tanh_fraction(0.25f * z, &p, &q);
    return gm_relu(x) - 0.5f * z * (q - p) * (q - p) / (p * p + q * q);
}

/* Doubling the angle shrinks the fraction's error, which is largest near 1. */
static inline gm_lanes gm_tanh(gm_lanes x) {
    gm_lanes p, q;
    gm_tanh_fraction(0.5f * gm_clipped(x, -10, 10), &p, &q);
    return (p + p) * q / (p * p + q * q);
}

static inline gm_lanes gm_activation(gm_lanes x) {
    if (GM_ACTIVATION == GM_RELU) return gm_relu(x);
    if (GM_ACTIVATION == GM_SILU) return gm_silu(x);
    if (GM_ACTIVATION == GM_TANH) return gm_tanh(x);
    return gm_gelu(x);
}

#endif
