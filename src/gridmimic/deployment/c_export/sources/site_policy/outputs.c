/* A site policy's outputs as an action.
 *
 * The battery is run by four charge levels, as an optimal plan runs it. Buy to charge up to the
 * first. Cover the load down to the second. Store a surplus up to the third. Sell down to the
 * fourth. In between, the grid's set-point is exactly 0, and the battery takes any error. */
#include "layout.h"

#define LEVEL_GAIN 0.5f   /* an output of 1 moves a level by this, where -1 is empty and 1 full */
#define RESERVE_GAIN 0.25 /* an output of 1 is this share of the typical load */
#define MOST_RESERVE 40.0

enum { N = GRIDMIMIC_N_GENERATORS };

/* The power that reaches a level. The network gives it as a correction to its feature. */
static double reaching_kw(double soc_kwh, const float *features, const float *outputs, int level) {
    double whole = outputs[level] + features[level] / LEVEL_GAIN;
    double share = 0.5 * (1 + LEVEL_GAIN * whole), usable_kwh = gm_site.max_kwh - gm_site.min_kwh;
    return gm_power_for_change_kw(gm_site.min_kwh + share * usable_kwh - soc_kwh);
}

/* The power that charges up to one level, or discharges down to the next, or rests. */
static double between_kw(double soc_kwh, const float *features, const float *outputs, int up_to) {
    gm_interval room = gm_battery_room_kw(soc_kwh);
    double down_kw = gm_min(reaching_kw(soc_kwh, features, outputs, up_to + 1), 0);
    double kw = gm_max(down_kw, reaching_kw(soc_kwh, features, outputs, up_to));
    return gm_clip(kw, room.low, room.high);
}

static double import_cap_kw(const gridmimic_observation *seen, const float *features,
                            const float *outputs) {
    /* With no generator, a lower cap would just empty the battery and leave the peak to chance. */
    float aim = GM_PRICED_PER_KW && N == 0 ? gm_maxf(outputs[GM_CAP], 0) : outputs[GM_CAP];
    aim += gm_maxf(features[GM_LEAST_CAP_AT], 0);
    gm_peaks peaks = gm_rank_peaks(seen);
    return gm_cap_kw(&peaks, aim * GM_POWER_SCALE_KW);
}

/* Give each generator that is to run its highest power, and the others their lowest.
 *
 * Those run whose switch is on, or whose timer holds them. While they cannot give `needed_kw`,
 * more join them, in the order of their switches. */
static void commit(const gridmimic_observation *seen, const float *switches, double needed_kw,
                   double *generator_kw) {
    for (int i = 0; i < N; i++) {
        bool is_held = seen->generator_kw[i] > 0 && !gm_may_switch(seen, i);
        generator_kw[i] = gm_switched_kw(seen, i, is_held || switches[i] > 0, INFINITY);
    }
    while (gm_total_kw(generator_kw) < needed_kw) {
        int best = -1;
        for (int i = 0; i < N; i++) {
            bool is_first = best < 0 || switches[i] > switches[best];
            if (is_first && gm_switched_kw(seen, i, true, INFINITY) > generator_kw[i]) best = i;
        }
        if (best < 0) return;
        generator_kw[best] = gm_switched_kw(seen, best, true, INFINITY);
    }
}

/* Turn them down to their outputs' powers, where -1 is a minimum and 1 a maximum, but in sum to
 * `needed_kw` at least. Above `useful_kw` power would be spilled, so there all go further down. */
static void dispatch(const gridmimic_observation *seen, const float *powers, double needed_kw,
                     double useful_kw, double *generator_kw) {
    double low_kw[GRIDMIMIC_GENERATOR_PLACES] = {0}, own_kw[GRIDMIMIC_GENERATOR_PLACES] = {0};
    for (int i = 0; i < N; i++) {
        const gm_generator *generator = &gm_generators[i];
        double kw =
            generator->min_kw + 0.5 * (1.0 + powers[i]) * (generator->max_kw - generator->min_kw);
        low_kw[i] = gm_min(gm_running_range_kw(seen, i).low, generator_kw[i]);
        own_kw[i] = kw > low_kw[i] ? gm_min(kw, generator_kw[i]) : low_kw[i];
    }
    double least_kw = gm_total_kw(low_kw), asked_kw = gm_total_kw(own_kw);
    double most_kw = gm_total_kw(generator_kw);
    double goal_kw = gm_clip(gm_min(gm_max(asked_kw, needed_kw), useful_kw), least_kw, most_kw);
    for (int i = 0; i < N; i++) {
        double kw = own_kw[i];
        if (goal_kw > asked_kw)
            kw += (generator_kw[i] - kw) * (goal_kw - asked_kw) / (most_kw - asked_kw);
        else if (goal_kw < asked_kw)
            kw -= (kw - low_kw[i]) * (asked_kw - goal_kw) / (asked_kw - least_kw);
        generator_kw[i] = kw;
    }
}

void gm_wanted_action(const gridmimic_observation *seen, const float *features,
                      const float *outputs, gridmimic_action *action) {
    double buy_price = seen->buy_price[0], sell_price = seen->sell_price[0];
    gm_interval grid = gm_grid_range_kw(), room = gm_battery_room_kw(seen->soc_kwh);
    if (GM_N_PEAK_DAYS > 0) grid.high = gm_min(grid.high, import_cap_kw(seen, features, outputs));
    if (sell_price <= 0) grid.low = 0;
    action->curtailment = buy_price > gm_site.penalty && grid.high > 0 ? gm_site.max_fraction : 0;
    double net_kw = gm_net_load_kw(seen->load_kw[0], seen->renewable_kw[0], action->curtailment);

    if (N > 0) {
        double reserve = outputs[GM_RESERVE] > 0 ? gm_min(outputs[GM_RESERVE], MOST_RESERVE) : 0;
        double needed_kw =
            net_kw + RESERVE_GAIN * GM_POWER_SCALE_KW * reserve + room.low - grid.high;
        double useful_kw = net_kw + room.high - grid.low;
        commit(seen, outputs + GM_POWERS + N, needed_kw, action->generator_kw);
        dispatch(seen, outputs + GM_POWERS, needed_kw, useful_kw, action->generator_kw);
        net_kw -= gm_total_kw(action->generator_kw);
    }

    /* The battery's power if the grid sets the price by what is bought, and if by what is sold. */
    double buying_kw = between_kw(seen->soc_kwh, features, outputs, GM_BUY_UP_TO);
    double selling_kw = between_kw(seen->soc_kwh, features, outputs, GM_STORE_UP_TO);
    double bought_kw = gm_clip(net_kw + buying_kw, 0, grid.high);
    double sold_kw = gm_clip(net_kw + selling_kw, grid.low, 0);
    bool sells = sold_kw < 0 && (bought_kw == 0 || sell_price > buy_price);
    action->grid_kw = sells ? sold_kw : bought_kw;
    action->renewable_limit_kw = INFINITY;

    /* At a negative price, renewable power makes way for the grid's, or at least is not sold. */
    double demand_kw = net_kw + seen->renewable_kw[0];
    if (buy_price < 0 && !sells) {
        action->grid_kw = gm_clip(demand_kw + buying_kw, 0, grid.high);
        action->renewable_limit_kw = demand_kw + buying_kw - action->grid_kw;
    } else if (sell_price < 0 && gm_site.export_max_kw > 0) {
        action->renewable_limit_kw = demand_kw + room.high;
    }
}
