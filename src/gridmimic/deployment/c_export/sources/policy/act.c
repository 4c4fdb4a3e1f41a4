/* From an observation to a safe action. */
#include <string.h>

#include "../microgrid/projection.h"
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
    return 0 <= seen->local_seconds && seen->local_seconds < END_OF_9999 &&
           isfinite(seen->soc_kwh) && are_powers(seen->generator_kw, GRIDMIMIC_N_GENERATORS) &&
           are_at_least_0(seen->held_hours, GRIDMIMIC_N_GENERATORS) &&
           are_powers(seen->load_kw, GRIDMIMIC_HORIZON) &&
           are_powers(seen->renewable_kw, GRIDMIMIC_HORIZON) &&
           are_finite(seen->buy_price, GRIDMIMIC_N_PRICES) &&
           are_finite(seen->sell_price, GM_N_SELL_PRICES) &&
           (GM_N_PEAK_DAYS == 0 || are_powers(seen->peaks_kw, GM_COUNT(seen->peaks_kw)));
}

bool gridmimic_act(const gridmimic_observation *observation, gridmimic_action *action) {
    if (!is_usable(observation)) return false;
    float features[GM_N_FEATURES], outputs[GM_N_OUTPUTS];
    gm_features(observation, features);
    gm_forward(features, outputs);
    gm_wanted_action(observation, features, outputs, action);
    gm_project(observation, action);
    return isfinite(gm_total_kw(action->generator_kw) + action->grid_kw + action->curtailment);
}
