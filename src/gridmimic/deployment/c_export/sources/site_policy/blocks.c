/* Forecasts and prices on one grid for any step and horizon. */
#include "layout.h"

/* Past its end, a series repeats the day before, or else holds its last value. */
static inline double at_step(const double *series, int length, int step) {
    while (step >= length && step >= GRIDMIMIC_STEPS_PER_DAY) step -= GRIDMIMIC_STEPS_PER_DAY;
    return series[gm_mini(step, length - 1)];
}

static void fill_series(float *means, const double *series, int length) {
    means[0] = (float)series[0];
    for (int block = 0; block < GM_N_BLOCKS; block++) {
        double total = 0;
        for (int step = 0; step < GM_BLOCK_STEPS; step++)
            total += at_step(series, length, 1 + block * GM_BLOCK_STEPS + step);
        means[1 + block] = (float)(total / GM_BLOCK_STEPS);
    }
}

void gm_fill_blocks(const gridmimic_observation *seen, gm_blocks *blocks) {
    fill_series(blocks->load_kw, seen->load_kw, GRIDMIMIC_HORIZON);
    fill_series(blocks->renewable_kw, seen->renewable_kw, GRIDMIMIC_HORIZON);
    fill_series(blocks->buy_price, seen->buy_price, GRIDMIMIC_N_PRICES);
    fill_series(blocks->sell_price, seen->sell_price, GRIDMIMIC_N_PRICES);
    double total = 0, size = 0;
    for (int block = 0; block <= GM_N_BLOCKS; block++) {
        total += blocks->buy_price[block];
        size += fabsf(blocks->buy_price[block]);
    }
    blocks->mean_price = total / (1 + GM_N_BLOCKS);
    blocks->price_size = size / (1 + GM_N_BLOCKS) + 0.02 * GM_PRICE_SCALE;
}
