/* The plant's rules, one small function each. Battery power is positive when charging. */
#ifndef GM_PHYSICS_H
#define GM_PHYSICS_H

#include "../common/numbers.h"
#include "../data/data.h"

#define GM_TOLERANCE_KW 1e-6
#define GM_TOLERANCE_HOURS 1e-6 /* twelve steps of 1/12 may add up to just under 1 */

static inline double gm_total_kw(const double *generator_kw) {
    double total_kw = 0;
    for (int i = 0; i < GRIDMIMIC_N_GENERATORS; i++) total_kw += generator_kw[i];
    return total_kw;
}

/* What generators, grid and battery must cover together. */
static inline double gm_net_load_kw(double load_kw, double renewable_kw, double curtailment) {
    return (1 - curtailment) * load_kw - renewable_kw;
}

/* From the most that can be sold, which is negative, to the most that can be bought. */
static inline gm_interval gm_grid_range_kw(void) {
    return gm_between(0 - gm_site.export_max_kw, gm_site.import_max_kw);
}

/* The battery's power that changes its charge by this much in a step. */
static inline double gm_power_for_change_kw(double change_kwh) {
    double stored_kw = change_kwh / gm_site.step_hours + gm_site.self_discharge_kw;
    if (stored_kw >= 0) return stored_kw / gm_site.charge_efficiency;
    return stored_kw * gm_site.discharge_efficiency;
}

/* The powers at which a protected battery stops: its power limits and its charge bounds. */
static inline gm_interval gm_battery_room_kw(double soc_kwh) {
    double to_empty_kw = gm_min(gm_power_for_change_kw(gm_site.min_kwh - soc_kwh), 0);
    double to_full_kw = gm_max(gm_power_for_change_kw(gm_site.max_kwh - soc_kwh), 0);
    return gm_between(gm_max(to_empty_kw, -gm_site.discharge_max_kw),
                      gm_min(to_full_kw, gm_site.charge_max_kw));
}

/* The protected plant's true exchange: the battery holds the set-point as far as it can. */
static inline double gm_exchange_kw(double soc_kwh, const gridmimic_action *action, double load_kw,
                                    double available_kw) {
    double renewable_kw = gm_clip(action->renewable_limit_kw, 0, available_kw);
    double net_kw = gm_net_load_kw(load_kw, renewable_kw, action->curtailment);
    double asked_kw = gm_total_kw(action->generator_kw) - net_kw + action->grid_kw;
    gm_interval room = gm_battery_room_kw(soc_kwh), grid = gm_grid_range_kw();
    double missed_kw = gm_clip(asked_kw, room.low, room.high) - asked_kw;
    return gm_clip(action->grid_kw + missed_kw, grid.low, grid.high);
}

/* The powers that generator i can be on at. Low is above high if it cannot be on. */
static inline gm_interval gm_running_range_kw(const gridmimic_observation *seen, int i) {
    const gm_generator *generator = &gm_generators[i];
    return gm_between(gm_max(generator->min_kw, seen->generator_kw[i] - generator->ramp_kw),
                      gm_min(generator->max_kw, seen->generator_kw[i] + generator->ramp_kw));
}

/* How long generator i must stay as it is: its minimum up time, or its minimum down time. */
static inline double gm_needed_hours(const gridmimic_observation *seen, int i) {
    const gm_generator *generator = &gm_generators[i];
    return seen->generator_kw[i] > 0 ? generator->min_up_hours : generator->min_down_hours;
}

static inline bool gm_may_switch(const gridmimic_observation *seen, int i) {
    return seen->held_hours[i] >= gm_needed_hours(seen, i) - GM_TOLERANCE_HOURS;
}

typedef struct {
    double low, high;
    bool may_be_off;
} gm_allowed;

/* Generator i's running range and whether it may be off, by its ramp and its timers. */
static inline gm_allowed gm_allowed_kw(const gridmimic_observation *seen, int i) {
    double before_kw = seen->generator_kw[i];
    gm_interval range = gm_running_range_kw(seen, i);
    gm_allowed allowed = {range.low, range.high,
                          before_kw <= gm_generators[i].ramp_kw + GM_TOLERANCE_KW};
    if (!gm_may_switch(seen, i)) {
        allowed.may_be_off = !(before_kw > 0);
        if (allowed.may_be_off) allowed.high = 0;
    }
    return allowed;
}

/* Generator i near `kw` if it is wanted on, or else off, or on its way there. */
static inline double gm_switched_kw(const gridmimic_observation *seen, int i, bool is_wanted,
                                    double kw) {
    gm_allowed allowed = gm_allowed_kw(seen, i);
    if (is_wanted && allowed.low <= allowed.high) return gm_clip(kw, allowed.low, allowed.high);
    return allowed.may_be_off ? 0 : allowed.low;
}

#endif
