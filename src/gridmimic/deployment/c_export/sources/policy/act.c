/* From an observation to a safe action. */
#include <string.h>

#include "../common/calendar.h"
#include "../common/numbers.h"
#include "../data/kernels.h"
#include "policy.h"

#define END_OF_9999 INT64_C(253402300800)

/* By the exponent's bits and without a branch, so that the compiler tests several at once. */
static inline bool are_finite(const double *values, int n) {
    const uint64_t exponent = UINT64_C(0x7ff) << 52, one = UINT64_C(1) << 52;
    uint64_t carries = 0;
    for (int i = 0; i < n; i++) {
        uint64_t bits;
        memcpy(&bits, &values[i], sizeof bits);
        carries |= (bits & exponent) + one;
    }
    return carries >> 63 == 0;
}

static inline bool are_at_least_0(const double *values, int n) {
    bool all = true;
    for (int i = 0; i < n; i++) all &= values[i] >= 0;
    return all;
}

static inline bool are_powers(const double *kw, int n) {
    return are_finite(kw, n) && are_at_least_0(kw, n);
}

static bool is_usable(const gridmimic_observation *seen) {
#if GRIDMIMIC_HAS_CONTRACT
    if (!are_powers(seen->demand_kw, GRIDMIMIC_N_DEMAND_CHARGES)) return false;
    if (seen->offset_seconds <= -GM_DAY_SECONDS || seen->offset_seconds >= GM_DAY_SECONDS)
        return false;
#endif
    return 0 <= seen->local_seconds && seen->local_seconds < END_OF_9999 &&
           isfinite(seen->soc_kwh) && are_powers(seen->generator_kw, GRIDMIMIC_N_GENERATORS) &&
           are_at_least_0(seen->held_hours, GRIDMIMIC_N_GENERATORS) &&
           are_powers(seen->load_kw, GRIDMIMIC_HORIZON) &&
           are_powers(seen->renewable_kw, GRIDMIMIC_HORIZON) &&
           are_finite(seen->buy_price, GRIDMIMIC_N_PRICES) &&
           are_finite(seen->sell_price, GM_N_SELL_PRICES) &&
           (GM_N_PEAK_DAYS == 0 || are_powers(seen->peaks_kw, GM_COUNT(seen->peaks_kw)));
}

/* Minutes are counted in 32 bits, which end in the year 6053. The calendar repeats in 400 years. */
static int minute_of(int64_t seconds) {
    const int64_t cycle = INT64_C(146097) * GM_DAY_MINUTES;
    int64_t minute = seconds / 60;
    while (minute > 9 * cycle) minute -= cycle;
    return (int)minute;
}

/* Set the meter to the start of the step, and return the share of its month that is left. */
static double load_meter(const gridmimic_observation *seen, int minute, double *meter) {
#if GRIDMIMIC_HAS_CONTRACT
    if (seen->meter) gm_read_registers(seen->meter, meter);
    gm_begin_meter(meter, seen->demand_kw, minute);
    return gm_load_meter(meter, meter, GM_N_REGISTERS, minute);
#else
    int n_days = gm_date_of(gm_day_of(seen->local_seconds)).day;
    return gm_load_meter(meter, seen->peaks_kw, n_days, minute);
#endif
}

bool gm_act(const gridmimic_observation *seen, float *features, float *outputs,
            gridmimic_action *action) {
    if (!is_usable(seen)) return false;
    double hour = GM_READS_CLOCK ? gm_hour_of_day(seen->local_seconds) : 0, month_left = 0;
    double meter[GM_N_REGISTERS + 1] = {0}, others[6];
    int minute = 0;
    if (GM_N_REGISTERS > 0) {
        minute = minute_of(gm_seen_seconds(seen));
        month_left = load_meter(seen, minute, meter);
    }
    gm_fill_features(features, seen->soc_kwh, seen->generator_kw, seen->held_hours, meter,
                     seen->load_kw, seen->renewable_kw, seen->buy_price, seen->sell_price, hour,
                     minute, month_left);
    gm_forward(features, outputs);
    gm_safe_action(features, outputs, seen->soc_kwh, seen->generator_kw, seen->held_hours, meter,
                   seen->load_kw[0], seen->renewable_kw[0], seen->buy_price[0], seen->sell_price[0],
                   action->generator_kw, others);
    action->grid_kw = others[0];
    action->curtailment = others[1];
    action->renewable_limit_kw = others[2];
#if GRIDMIMIC_HAS_BAND
    bool is_set_point = isnan(others[3]);
    action->battery_kw = is_set_point ? 0 : others[3];
    action->grid_min_kw = is_set_point ? others[0] : others[4];
    action->grid_max_kw = is_set_point ? others[0] : others[5];
#endif
    return isfinite(gm_sum(action->generator_kw, GRIDMIMIC_N_GENERATORS) + others[0] + others[1]);
}

bool gridmimic_act(const gridmimic_observation *observation, gridmimic_action *action) {
    float features[GM_N_FEATURES], outputs[GM_N_OUTPUTS];
    return gm_act(observation, features, outputs, action);
}
