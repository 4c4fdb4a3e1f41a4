/* What the network of policy=site reads and writes, and what its parts share. */
#ifndef GM_LAYOUT_H
#define GM_LAYOUT_H

#include "../microgrid/physics.h"
#include "../policy/policy.h"

/* The features, in order: levels, what the forecasts show, the peak, the charge, the generators.
 * The least cap is the day's mean net load or, for a charge per kW, what can be shaved to. */
enum {
    GM_N_LEVELS = 16,
    GM_VIEW_AT = GM_N_LEVELS,
    GM_LEAST_CAP_AT = GM_VIEW_AT,
    GM_PEAK_AT = GM_VIEW_AT + 31,
    GM_STATE_AT = GM_PEAK_AT + 4
};

/* The outputs, in order. A power for each generator follows, and then a switch for each. */
enum {
    GM_BUY_UP_TO,
    GM_USE_DOWN_TO,
    GM_STORE_UP_TO,
    GM_SELL_DOWN_TO,
    GM_CAP,
    GM_RESERVE,
    GM_POWERS
};

/* The present step, and then the 36 hours after it in blocks of about half an hour. */
typedef struct {
    float load_kw[1 + GM_N_BLOCKS], renewable_kw[1 + GM_N_BLOCKS];
    float buy_price[1 + GM_N_BLOCKS], sell_price[1 + GM_N_BLOCKS];
    double mean_price, price_size; /* of the buy price; its size is never 0 */
} gm_blocks;

/* The month's highest peaks with today's among them, falling, and today's alone. */
typedef struct {
    double highest_kw[GM_N_PEAK_DAYS + 1], today_kw;
} gm_peaks;

void gm_fill_blocks(const gridmimic_observation *seen, gm_blocks *blocks);

/* Charge levels, from -1 for empty to 1 for full. */
void gm_fill_levels(const gm_blocks *blocks, double cap_kw, float *levels);

gm_peaks gm_rank_peaks(const gridmimic_observation *seen);

/* What the month will be billed for, even if nothing more is bought. */
double gm_reached_kw(const gm_peaks *peaks);

/* The most to import, today and on all later days, for a bill of `aim_kw` at most. */
double gm_cap_kw(const gm_peaks *peaks, double aim_kw);

#endif
