/* An observation as the input of a baseline, paper or farsighted network.
 *
 * Each function writes from `at` on, and returns the next free place. */
#include "../common/calendar.h"
#include "../common/numbers.h"
#include "../policy/policy.h"

/* An outlook takes the nearest steps one by one, and then means over the spans between these. */
enum { N_SINGLE_STEPS = 12, N_HARMONICS = 3 };
static const int edges[] = {N_SINGLE_STEPS, 16, 24, 32, 48, 64, 96, 128, 192, 288, 576};

/* Four sums, so that no addition waits for the one before. */
static inline double mean(const double *series, int start, int stop) {
    double a = 0, b = 0, c = 0, d = 0;
    int step = start;
    for (; step + 4 <= stop; step += 4) {
        a += series[step];
        b += series[step + 1];
        c += series[step + 2];
        d += series[step + 3];
    }
    for (; step < stop; step++) a += series[step];
    return (a + b + c + d) / (stop - start);
}

static inline float *put_series(float *at, const double *series, int n_steps) {
    for (int step = 0; step < n_steps; step++) at[step] = (float)series[step];
    return at + n_steps;
}

/* As differences the later spans show the present forecast's error, which would else drown. */
static float *put_powers(float *at, const double *load_kw, const double *renewable_kw) {
    double net_kw = load_kw[0] - renewable_kw[0];
    *at++ = (float)load_kw[0];
    *at++ = (float)net_kw;
    for (int step = 1; step < gm_mini(GRIDMIMIC_HORIZON, N_SINGLE_STEPS); step++)
        *at++ = (float)(load_kw[step] - renewable_kw[step] - net_kw);
    for (int i = 0; i + 1 < GM_COUNT(edges) && edges[i] < GRIDMIMIC_HORIZON; i++) {
        int start = edges[i], stop = gm_mini(edges[i + 1], GRIDMIMIC_HORIZON);
        *at++ = (float)(mean(load_kw, start, stop) - mean(renewable_kw, start, stop) - net_kw);
    }
    return at;
}

static inline float *put_prices(float *at, const double *price, int n_steps) {
    at = put_series(at, price, gm_mini(n_steps, N_SINGLE_STEPS));
    for (int i = 0; i + 1 < GM_COUNT(edges) && edges[i] < n_steps; i++)
        *at++ = (float)mean(price, edges[i], gm_mini(edges[i + 1], n_steps));
    return at;
}

/* Spikes reach hundreds of times the usual price, and would drown it. The eighth root acts like a
 * logarithm, in a fraction of the time. */
static void flatten_spikes(float *price, const float *end) {
    const float gain = (float)(1 / GM_PRICE_SCALE);
    for (; price < end; price++)
        *price = copysignf(sqrtf(sqrtf(sqrtf(1 + gain * fabsf(*price)))) - 1, *price);
}

/* Sine and cosine of the time of day, at periods of 24, 12 and 8 hours. */
static float *put_clock(float *at, double hour) {
    double first_sine = sin(hour * GM_PI / 12), first_cosine = cos(hour * GM_PI / 12);
    double sine = first_sine, cosine = first_cosine;
    for (int i = 0; i < N_HARMONICS; i++) {
        *at++ = (float)sine;
        *at++ = (float)cosine;
        double next_sine = cosine * first_sine + sine * first_cosine;
        cosine = cosine * first_cosine - sine * first_sine;
        sine = next_sine;
    }
    return at;
}

void gm_features(const gridmimic_observation *seen, float *features) {
    float *at = put_series(features, &seen->soc_kwh, 1);
    at = put_series(at, seen->generator_kw, GRIDMIMIC_N_GENERATORS);
    if (GM_OUTLOOK) {
        for (int i = 0; i < GRIDMIMIC_N_GENERATORS; i++) *at++ = seen->generator_kw[i] > 0;
        float *prices = put_powers(at, seen->load_kw, seen->renewable_kw);
        at = put_prices(prices, seen->sell_price, GRIDMIMIC_HORIZON);
        at = put_prices(at, seen->buy_price, GRIDMIMIC_N_PRICES);
        flatten_spikes(prices, at);
        at = put_clock(at, gm_hour_of_day(seen->local_seconds));
    } else {
        at = put_series(at, seen->load_kw, GRIDMIMIC_HORIZON);
        at = put_series(at, seen->renewable_kw, GRIDMIMIC_HORIZON);
        at = put_series(at, seen->buy_price, GRIDMIMIC_HORIZON);
        at = put_series(at, seen->sell_price, GRIDMIMIC_HORIZON);
    }
    /* The surplus of the first steps, at even levels of curtailment. */
    for (int level = 0; level < GM_N_BETA; level++) {
        double served = 1 - gm_site.max_fraction * level / gm_maxi(GM_N_BETA - 1, 1);
        for (int step = 0; step < GM_T_W; step++)
            *at++ = (float)(seen->renewable_kw[step] - served * seen->load_kw[step]);
    }
}
