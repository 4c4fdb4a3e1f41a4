#include "observer.h"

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

/* The last step's exchange by the plant's rules, if that step was the policy's. */
static double worked_out_kw(gridmimic_state *state, gridmimic_measured last,
                            gridmimic_answer *answer) {
    int64_t before_seconds = gm_current(state)->now.utc_seconds - GRIDMIMIC_STEP_SECONDS;
    if (!state->has_decided || state->decision_utc_seconds != before_seconds) return NAN;
    answer->warnings.flags |= GRIDMIMIC_NO_LAST_GRID;
    const gm_decision *action = &state->decision;
    gm_band band = {0, NAN, NAN, NAN};
#if GRIDMIMIC_HAS_BAND
    if (state->band.utc_seconds == before_seconds) band = state->band;
#endif
    return gm_exchange_kw(state->decision_soc_kwh, action->generator_kw, action->grid_kw,
                          action->curtailment, action->renewable_limit_kw, band.battery_kw,
                          band.grid_min_kw, band.grid_max_kw, last.load_kw, last.renewable_kw);
}

static bool remember_last(gridmimic_state *state, const gridmimic_reading *reading,
                          gridmimic_answer *answer) {
    gridmimic_measured last;
    if (!gm_read_last(reading, &last, answer)) return false;
    if (!isnan(last.load_kw + last.renewable_kw)) {
        state->net_load_kw = last.load_kw - last.renewable_kw;
        if ((GM_N_PEAK_DAYS > 0 || GRIDMIMIC_HAS_CONTRACT) && isnan(last.grid_kw))
            last.grid_kw = worked_out_kw(state, last, answer);
    }
    gm_record_last(state, last);
    if (!isnan(last.grid_kw)) gm_meter_last(state, last.grid_kw, reading->is_history);
    return true;
}

/* If their report is missing or garbled, their timers run on as they were last told. */
static bool remember_generators(gridmimic_state *state, const gridmimic_reading *reading,
                                gridmimic_answer *answer) {
    bool is_usable = gm_check_generators(reading, answer);
    if (is_usable && reading->generator_kw.values)
        gm_record_generators(state, reading->generator_kw.values);
    else if (!reading->is_history && state->has_told)
        gm_record_generators(state, state->told_kw);
    return is_usable;
}

bool gm_remember(gridmimic_state *state, gm_moment moment, const gridmimic_reading *reading,
                 gridmimic_answer *answer) {
    int32_t n_steps = gm_follow(state, moment, &answer->warnings);
    bool has_last = remember_last(state, reading, answer);
    if (!remember_generators(state, reading, answer) || !has_last) return false;
    if (n_steps < 0) {
        gridmimic_error error = {
            .fault = GRIDMIMIC_EARLIER_TIME, .field = "time", .count = -n_steps};
        return gm_fail(answer, error);
    }
    if (n_steps > 0 && reading->is_history && reading->generator_kw.values) {
        copy_powers(state->told_kw, reading->generator_kw.values);
        state->has_told = true;
    }
    return true;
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

bool gm_observe(gridmimic_state *state, const gridmimic_reading *reading,
                gridmimic_observation *seen, gridmimic_answer *answer) {
    if (!observe_generators(state, reading, seen, answer)) return false;
    int32_t clock_seconds = reading->offset_seconds - 60 * GM_USUAL_OFFSET_MINUTES;
    if (GM_HAS_USUAL_OFFSET && (clock_seconds < -3600 || clock_seconds > 3600))
        answer->warnings.flags |= GRIDMIMIC_OTHER_CLOCK;

    gridmimic_measured present = not_measured;
    if (GRIDMIMIC_TAKES_FORECASTS && !gm_check_forecasts(reading, answer)) return false;
    if (GRIDMIMIC_PRESENT && !gm_read_present(reading, &present, answer)) return false;
    gm_recall(state, present, seen);
    if (GRIDMIMIC_TAKES_FORECASTS) take_forecasts(reading, present, seen, answer);
    seen->soc_kwh = reading->soc_kwh;
    if (!gm_read_prices(reading, seen, answer)) return false;
    gm_meter_prices(state, seen);
    return gm_check_soc(reading, answer);
}

void gm_guess(gridmimic_state *state, const gridmimic_reading *reading, const double *generator_kw,
              gridmimic_observation *seen) {
    gridmimic_answer ignored = {.error.fault = GRIDMIMIC_OK};
    seen->soc_kwh = gm_check_soc(reading, &ignored) ? reading->soc_kwh : gm_site.min_kwh;
    copy_powers(seen->generator_kw, generator_kw);
    gm_recall(state, not_measured, seen);
    gm_extend_prices(seen, 0);
}
