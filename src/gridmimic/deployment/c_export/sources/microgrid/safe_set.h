/* On the paper's plant: the limits that keep the charge in bounds in spite of forecast errors. */
#ifndef GM_SAFE_SET_H
#define GM_SAFE_SET_H

#include "physics.h"

/* True battery powers that use at most 1 - alpha of the way to either charge bound. */
static inline gm_interval gm_barrier_kw(double soc_kwh) {
    double share = 1 - gm_site.alpha;
    return gm_between(gm_power_for_change_kw(share * (gm_site.min_kwh - soc_kwh)),
                      gm_power_for_change_kw(share * (gm_site.max_kwh - soc_kwh)));
}

/* The largest planned battery power that keeps the battery's power limit, either way. */
static inline double gm_battery_limit_kw(void) {
    return gm_max(gm_min(gm_site.charge_max_kw, gm_site.discharge_max_kw) - gm_site.error_kw, 0);
}

/* The planned battery powers that keep the charge, under `band`. Otherwise all. */
static inline gm_interval gm_band_interval_kw(double soc_kwh) {
    if (GM_SAFE_SET != GM_BAND) return gm_between(-INFINITY, INFINITY);
    gm_interval barrier = gm_barrier_kw(soc_kwh);
    return gm_between(barrier.low + gm_site.error_kw, barrier.high - gm_site.error_kw);
}

/* The supplies (generators plus grid) that keep the charge, under `range`. Otherwise all. */
static inline gm_interval gm_range_interval_kw(double soc_kwh) {
    if (GM_SAFE_SET != GM_RANGE) return gm_between(-INFINITY, INFINITY);
    gm_interval barrier = gm_barrier_kw(soc_kwh);
    return gm_between(barrier.low - gm_site.disturbance_min_kw,
                      barrier.high - gm_site.disturbance_max_kw);
}

#endif
