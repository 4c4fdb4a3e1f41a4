#include "projection.h"

#include "safe_set.h"

#define LARGEST_KW 1e8 /* proposals are capped, so that squares keep the digits that matter */
#define SHORT_KW 1e-5  /* a smaller shortage is rounding, and starts no generator */

static double tamed(double value) {
    return isnan(value) ? 0 : gm_clip(value, -LARGEST_KW, LARGEST_KW);
}

static double nearest_allowed_kw(const gridmimic_observation *seen, int i, double kw) {
    gm_allowed allowed = gm_allowed_kw(seen, i);
    double running_kw = gm_clip(kw, allowed.low, allowed.high);
    bool is_off_nearer = allowed.low > allowed.high || fabs(kw) <= fabs(kw - running_kw);
    return allowed.may_be_off && is_off_nearer ? 0 : running_kw;
}

/* The part of `allowed` nearest to `wanted`. An empty `wanted` stands for its midpoint. */
static inline gm_interval within(gm_interval wanted, gm_interval allowed) {
    if (wanted.low > wanted.high) wanted.low = wanted.high = 0.5 * (wanted.low + wanted.high);
    return gm_between(gm_clip(wanted.low, allowed.low, allowed.high),
                      gm_clip(wanted.high, allowed.low, allowed.high));
}

/* The protected plant keeps its own limits, so all that is left to avoid is unserved load.
 *
 * Where the forecast shows some, the limit on renewable power goes first, then the generators
 * move as little as they can, and then load is curtailed if that is cheaper. */
static void serve_load(const gridmimic_observation *seen, gridmimic_action *action) {
    double load_kw = seen->load_kw[0], renewable_kw = seen->renewable_kw[0];
    gm_interval grid = gm_grid_range_kw();
    double at_hand_kw = gm_total_kw(action->generator_kw) + grid.high + SHORT_KW;
    double needed_kw = gm_net_load_kw(load_kw, renewable_kw, action->curtailment) +
                       gm_battery_room_kw(seen->soc_kwh).low;
    double withheld_kw = gm_max(renewable_kw - action->renewable_limit_kw, 0);
    if (needed_kw + withheld_kw > at_hand_kw) action->renewable_limit_kw = INFINITY;
    if (needed_kw > at_hand_kw) {
        gm_interval enough = {needed_kw, LARGEST_KW}, supplies[3] = {enough, enough, enough};
        double short_kw = needed_kw - gm_nearest_powers(seen, action, false, supplies) - grid.high;
        if (short_kw > SHORT_KW && gm_site.penalty < gm_site.unserved_penalty)
            action->curtailment =
                gm_min(action->curtailment + short_kw / load_kw, gm_site.max_fraction);
    }
    action->grid_kw = gm_clip(action->grid_kw, grid.low, grid.high);
}

/* The paper's plant: bring the supply, which is generators plus grid, into the safe set. */
static void enter_safe_set(const gridmimic_observation *seen, gridmimic_action *action) {
    double load_kw = seen->load_kw[0], renewable_kw = seen->renewable_kw[0];
    double least_net_kw = gm_net_load_kw(load_kw, renewable_kw, gm_site.max_fraction);
    double most_net_kw = gm_net_load_kw(load_kw, renewable_kw, 0);
    double net_kw = gm_net_load_kw(load_kw, renewable_kw, action->curtailment);
    double power_kw = gm_battery_limit_kw();
    gm_interval battery =
        within(gm_band_interval_kw(seen->soc_kwh), gm_between(-power_kw, power_kw));

    /* Three nested intervals of supply, in the order in which they are given up: safe without
     * moving the curtailment; safe with some curtailment; inside the battery's power limit. */
    gm_interval outer = {least_net_kw - power_kw, most_net_kw + power_kw};
    gm_interval middle = within(gm_range_interval_kw(seen->soc_kwh),
                                gm_between(least_net_kw + battery.low, most_net_kw + battery.high));
    gm_interval inner = within(gm_between(net_kw + battery.low, net_kw + battery.high), middle);

    gm_interval grid = gm_grid_range_kw();
    double total_kw = gm_total_kw(action->generator_kw);
    bool is_enough = inner.low - grid.high <= total_kw && total_kw <= inner.high - grid.low;
    if (GM_NEAREST || !is_enough) {
        gm_interval supplies[3] = {outer, middle, inner};
        total_kw = gm_nearest_powers(seen, action, GM_NEAREST, supplies);
    }
    double grid_kw = gm_clip(action->grid_kw, inner.low - total_kw, inner.high - total_kw);
    action->grid_kw = gm_clip(grid_kw, grid.low, grid.high);

    double battery_kw = total_kw + action->grid_kw - net_kw;
    double missing_kw = gm_clip(battery_kw, battery.low, battery.high) - battery_kw;
    if (fabs(missing_kw) > 1e-9 && load_kw > 0)
        action->curtailment =
            gm_clip(action->curtailment + missing_kw / load_kw, 0, gm_site.max_fraction);
}

void gm_project(const gridmimic_observation *seen, gridmimic_action *action) {
    for (int i = 0; i < GRIDMIMIC_N_GENERATORS; i++) {
        action->generator_kw[i] = tamed(action->generator_kw[i]);
        if (GM_PROTECTED || !GM_NEAREST)
            action->generator_kw[i] = nearest_allowed_kw(seen, i, action->generator_kw[i]);
    }
    action->grid_kw = tamed(action->grid_kw);
    action->curtailment = gm_clip(tamed(action->curtailment), 0, gm_site.max_fraction);
    /* NaN is no limit, and the paper's plant knows none. */
    bool has_limit = GM_PROTECTED && action->renewable_limit_kw < LARGEST_KW;
    action->renewable_limit_kw = has_limit ? gm_max(action->renewable_limit_kw, 0) : INFINITY;
    if (GM_PROTECTED)
        serve_load(seen, action);
    else
        enter_safe_set(seen, action);
}
