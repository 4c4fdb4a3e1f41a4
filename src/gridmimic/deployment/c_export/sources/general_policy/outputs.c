/* The outputs of a baseline, paper or farsighted network as an action.
 *
 * They start with one power for each generator, then the grid's, then the curtailment. With
 * GM_BATTERY_OUTPUT, the battery's planned power takes the grid's place, and switches follow, one
 * for each generator and one for curtailment. A switch is on above 0. */
#include "../microgrid/safe_set.h"
#include "../policy/policy.h"

enum { BALANCE = GRIDMIMIC_N_GENERATORS, CURTAILMENT, SWITCHES };

/* The safe planned powers of the battery, given the net load that is served. */
static gm_interval battery_range_kw(double soc_kwh, double net_kw) {
    if (GM_PROTECTED) return gm_battery_room_kw(soc_kwh);
    double limit_kw = gm_battery_limit_kw();
    gm_interval band = gm_band_interval_kw(soc_kwh), supply = gm_range_interval_kw(soc_kwh);
    return gm_between(gm_clip(gm_max(band.low, supply.low - net_kw), -limit_kw, limit_kw),
                      gm_clip(gm_min(band.high, supply.high - net_kw), -limit_kw, limit_kw));
}

/* Limits come before the balance, so that the grid covers what the others cannot do. */
static void balance_with_grid(const gridmimic_observation *seen, const float *outputs,
                              gridmimic_action *action) {
    const float *switches = outputs + SWITCHES;
    bool is_curtailing = switches[GRIDMIMIC_N_GENERATORS] > 0;
    action->curtailment = is_curtailing ? gm_clip(action->curtailment, 0, gm_site.max_fraction) : 0;
    double net_kw = gm_net_load_kw(seen->load_kw[0], seen->renewable_kw[0], action->curtailment);
    gm_interval battery = battery_range_kw(seen->soc_kwh, net_kw);
    action->grid_kw = net_kw + gm_clip(outputs[BALANCE], battery.low, battery.high);
    for (int i = 0; i < GRIDMIMIC_N_GENERATORS; i++) {
        action->generator_kw[i] = gm_switched_kw(seen, i, switches[i] > 0, outputs[i]);
        action->grid_kw -= action->generator_kw[i];
    }
}

void gm_wanted_action(const gridmimic_observation *seen, const float *features,
                      const float *outputs, gridmimic_action *action) {
    (void)features;
    for (int i = 0; i < GRIDMIMIC_N_GENERATORS; i++) action->generator_kw[i] = outputs[i];
    action->grid_kw = outputs[BALANCE];
    action->curtailment = outputs[CURTAILMENT];
    action->renewable_limit_kw = INFINITY;
    if (GM_BATTERY_OUTPUT) balance_with_grid(seen, outputs, action);
}
