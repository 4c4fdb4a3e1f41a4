#include "observer.h"

#include "../common/calendar.h"
#include "../common/numbers.h"
#include "../data/kernels.h"
#include "../forecasting/prices.h"
#include "history.h"
#include "meter.h"
#include "readings.h"

static const gridmimic_measured not_measured = {NAN, NAN, NAN};

static void copy_powers(double *to_kw, const double *from_kw) {
    for (int i = 0; i < GRIDMIMIC_N_GENERATORS; i++) to_kw[i] = from_kw[i];
}

/* The numbers of the last step's action. False if the inverter was told nothing. */
static bool recall_told(const gridmimic_state *state, int64_t utc_seconds, double told[6]) {
    if (!state->has_decided || state->decision_utc_seconds != utc_seconds) return false;
    told[0] = state->decision.grid_kw;
    told[1] = state->decision.curtailment;
    told[2] = state->decision.renewable_limit_kw;
#if GRIDMIMIC_HAS_BAND
    if (state->band.utc_seconds == utc_seconds) {
        told[3] = state->band.battery_kw;
        told[4] = state->band.grid_min_kw;
        told[5] = state->band.grid_max_kw;
    }
#endif
    return true;
}

static gm_checked check(gridmimic_state *state, int32_t n_steps, const gridmimic_reading *reading,
                        const double *generator_kw, gridmimic_answer *answer) {
    gridmimic_answer ignored = {.error.fault = GRIDMIMIC_OK};
    gm_checked given = {gm_read_last(reading, answer), not_measured, NAN};
    if (!reading->is_history) {
        if (GRIDMIMIC_PRESENT) given.present = gm_read_present(reading, answer);
        if (gm_check_soc(reading, &ignored)) given.soc_kwh = reading->soc_kwh;
    }
    if (n_steps < 0) return given; /* the checks go on from the latest reading */

    const gm_history *history = gm_current(state);
    double told[] = {NAN, 0, INFINITY, NAN, NAN, NAN}, off_kw[GRIDMIMIC_GENERATOR_PLACES] = {0};
    bool is_told = recall_told(state, history->before.utc_seconds, told);
    if (!generator_kw) generator_kw = is_told ? state->decision.generator_kw : off_kw;
    double values[] = {given.last.load_kw, given.last.renewable_kw, given.last.grid_kw,
                       given.soc_kwh,      given.present.load_kw,   given.present.renewable_kw};
    uint32_t doubts =
        (uint32_t)gm_check_sensors(state->checks, (double)history->now.utc_seconds, values,
                                   generator_kw, told, is_told ? state->decision_soc_kwh : NAN);
    if (reading->is_history) doubts &= ~GRIDMIMIC_DOUBT_NO_CHARGE;
    gm_checked used = {{values[0], values[1], values[2]}, {values[4], values[5], NAN}, values[3]};
    bool is_worked_out = is_told && isnan(given.last.grid_kw) && !isnan(used.last.grid_kw);
    if (is_worked_out && GM_N_METER_REGISTERS > 0) answer->warnings.flags |= GRIDMIMIC_NO_LAST_GRID;
    if (n_steps > 0 && !state->has_trial) {
        int32_t day = gm_day_of(history->before.utc_seconds + history->before.offset_seconds);
        doubts |= (uint32_t)gm_watch_powers(state->checks, day, used.last.load_kw,
                                            used.last.renewable_kw, reading->is_history);
    }
    answer->warnings.doubts |= doubts;
    return used;
}

gm_checked gm_remember(gridmimic_state *state, int32_t n_steps, const gridmimic_reading *reading,
                       gridmimic_answer *answer) {
    gridmimic_answer ignored = {.error.fault = GRIDMIMIC_OK};
    const double *reported_kw =
        gm_check_generators(reading, &ignored) ? reading->generator_kw.values : NULL;
    /* If their report is missing or garbled, generators run on as they were last told. */
    const double *generator_kw = reported_kw;
    if (!reported_kw && !reading->is_history && state->has_told) generator_kw = state->told_kw;
    gm_checked checked = check(state, n_steps, reading, generator_kw, answer);

    gridmimic_measured last = checked.last;
    if (!isnan(last.load_kw + last.renewable_kw))
        state->net_load_kw = last.load_kw - last.renewable_kw;
    gm_record_last(state, last);
    if (!isnan(last.grid_kw)) gm_meter_last(state, last.grid_kw, reading->is_history);
    if (generator_kw) gm_record_generators(state, generator_kw);
    if (n_steps > 0 && reading->is_history && reported_kw) {
        copy_powers(state->told_kw, reported_kw);
        state->has_told = true;
    }
    return checked;
}

static bool observe_generators(const gridmimic_state *state, const gridmimic_reading *reading,
                               gridmimic_observation *seen, gridmimic_answer *answer) {
    const double *reported_kw = reading->generator_kw.values;
    if (GRIDMIMIC_N_GENERATORS > 0 && !reported_kw) {
        gridmimic_error error = {.fault = GRIDMIMIC_MISSING, .field = "generator_kw"};
        if (!state->has_told) return gm_fail(answer, error);
        answer->warnings.flags |= GRIDMIMIC_NO_GENERATOR_KW;
    }
    copy_powers(seen->generator_kw, reported_kw ? reported_kw : state->told_kw);
    return true;
}

/* Put the user's forecasts in the place of the naive ones. What was measured stays. */
static void take_forecasts(const gridmimic_reading *reading, gridmimic_measured present,
                           gridmimic_observation *seen, gridmimic_answer *answer) {
    const double *load_kw = reading->load_kw.values, *renewable_kw = reading->renewable_kw.values;
    if (!load_kw) answer->warnings.flags |= GRIDMIMIC_NO_LOAD_FORECAST;
    for (int step = 0; step < GRIDMIMIC_HORIZON; step++) {
        if (load_kw && (step > 0 || isnan(present.load_kw))) seen->load_kw[step] = load_kw[step];
        if (renewable_kw && (step > 0 || isnan(present.renewable_kw)))
            seen->renewable_kw[step] = renewable_kw[step];
        if (!renewable_kw && seen->renewable_kw[step] != 0)
            answer->warnings.flags |= GRIDMIMIC_NO_RENEWABLE_FORECAST;
        /* As with measurements, what is negative in one series counts in the other. */
        double lowest_kw = gm_min(gm_min(0, seen->load_kw[step]), seen->renewable_kw[step]);
        seen->load_kw[step] -= lowest_kw;
        seen->renewable_kw[step] -= lowest_kw;
    }
}

bool gm_observe(gridmimic_state *state, const gm_checked *checked, const gridmimic_reading *reading,
                gridmimic_observation *seen, gridmimic_answer *answer) {
    if (!observe_generators(state, reading, seen, answer)) return false;
    if (GRIDMIMIC_TAKES_FORECASTS && !gm_check_forecasts(reading, answer)) return false;
    gm_recall(state, checked->present, seen);
    if (GRIDMIMIC_TAKES_FORECASTS) take_forecasts(reading, checked->present, seen, answer);
    seen->soc_kwh = checked->soc_kwh;
    if (!gm_read_prices(reading, seen, answer)) return false;
    gm_meter_prices(state, seen);
    /* To act on a charge that was not given is a guess. */
    if (!gm_check_soc(reading, answer)) return false;
    answer->warnings.doubts |=
        (uint32_t)gm_watch_prices(state->checks, seen->buy_price, seen->sell_price);
    return true;
}

void gm_guess(gridmimic_state *state, double soc_kwh, const gridmimic_reading *reading,
              const double *generator_kw, gridmimic_observation *seen) {
    gridmimic_answer ignored = {.error.fault = GRIDMIMIC_OK};
    seen->soc_kwh = isnan(soc_kwh) ? gm_site.min_kwh : soc_kwh;
    copy_powers(seen->generator_kw, generator_kw);
    gm_recall(state, not_measured, seen);
    if (!gm_read_prices(reading, seen, &ignored)) gm_extend_prices(seen, 0);
}
