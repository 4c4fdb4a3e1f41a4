#include "meter.h"

#include <string.h>

#include "../common/calendar.h"
#include "../data/kernels.h"
#include "../forecasting/prices.h"
#include "history.h"

#if GRIDMIMIC_HAS_CONTRACT

static void take_over(double *meter, const gm_history *history) {
    enum { N_PEAKS = 2 * GM_PEAK_DAYS + 1 };
    gm_start_meter(meter, GM_METER_ID);
    if (!history->has_begun) return;
    int32_t today = gm_day_of(history->now.utc_seconds + history->now.offset_seconds);
    for (int32_t day = today - 2 * GM_PEAK_DAYS; day <= today; day++)
        if (history->peak_days[day % N_PEAKS] == day)
            gm_take_over_day(meter, day, history->peaks_kw[day % N_PEAKS]);
}

void gm_fit_meter(gridmimic_state *state) {
    if (state->meters[0][0] == GM_METER_ID) return;
    take_over(state->meters[0], &state->history);
    take_over(state->meters[1], &state->trial);
}

void gm_copy_meter(gridmimic_state *state, bool to_trial) {
    memcpy(state->meters[to_trial], state->meters[!to_trial], sizeof state->meters[0]);
}

void gm_meter_last(gridmimic_state *state, double grid_kw, bool is_history) {
    gm_moment before = gm_current(state)->before;
    int64_t local_seconds = before.utc_seconds + before.offset_seconds;
    int64_t seconds = gm_tariff_seconds(local_seconds, before.offset_seconds);
    double prices[GM_N_SIDES];
    gm_usual_prices(local_seconds, seconds, prices);
    gm_record_step(state->meters[state->has_trial], (double)before.utc_seconds, (int)(seconds / 60),
                   grid_kw, prices[GM_BUY], prices[GM_SELL], is_history);
}

void gm_meter_prices(gridmimic_state *state, const gridmimic_observation *seen) {
    gm_keep_prices(state->meters[state->has_trial], (double)gm_current(state)->now.utc_seconds,
                   seen->buy_price[0], seen->sell_price[0]);
}

void gm_recall_meter(gridmimic_state *state, gridmimic_observation *seen) {
    seen->offset_seconds = gm_current(state)->now.offset_seconds;
    memset(seen->demand_kw, 0, sizeof seen->demand_kw);
    seen->meter = state->meters[state->has_trial];
}

gridmimic_bill gridmimic_month_bill(const gridmimic_state *state) {
    double parts[5] = {0};
    if (state->meters[0][0] == GM_METER_ID) gm_write_bill(state->meters[0], parts);
    return (gridmimic_bill){parts[0], parts[1], parts[2], parts[3], parts[4]};
}

#endif
