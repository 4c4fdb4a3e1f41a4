#include "history.h"

#include <string.h>

#include "../common/calendar.h"
#include "../common/numbers.h"
#include "../forecasting/memory.h"
#include "meter.h"

enum { N_PEAKS = 2 * GM_PEAK_DAYS + 1 };

void gridmimic_init(gridmimic_state *state) {
    memset(state, 0, sizeof *state);
    for (int i = 0; i < GM_N_SERIES; i++) gm_clear_memory(&state->memories[i]);
    state->net_load_kw = NAN;
}

static int64_t local_seconds(gm_moment moment) {
    return moment.utc_seconds + moment.offset_seconds;
}

/* Load follows the local clock, and the sun does not. */
static int32_t step_number(gm_moment moment, int series) {
    int64_t seconds = series == 0 ? local_seconds(moment) : moment.utc_seconds;
    return (int32_t)(seconds / GRIDMIMIC_STEP_SECONDS);
}

static gm_series series_of(gridmimic_state *state, int i) {
    gm_series series = {&state->memories[i], &gm_current(state)->journals[i], state->has_trial};
    return series;
}

static int32_t steps_to(const gm_history *history, gm_moment moment) {
    if (!history->has_begun) return 1;
    int64_t seconds = moment.utc_seconds - history->now.utc_seconds;
    return (int32_t)rint((double)seconds / GRIDMIMIC_STEP_SECONDS);
}

static void begin(gm_history *history, gm_moment moment) {
    int32_t n_steps = steps_to(history, moment);
    /* If all that is stored lies ahead, the next move forgets it. */
    if (n_steps < -GM_N_DAYS * GRIDMIMIC_STEPS_PER_DAY)
        for (int i = 0; i < GM_N_SERIES; i++) history->journals[i].newest = 0;
    if (n_steps == 1 && history->has_begun) {
        history->before = history->now; /* whose offset may be another */
    } else if (n_steps != 0) {
        history->before = moment;
        history->before.utc_seconds -= GRIDMIMIC_STEP_SECONDS;
    }
    history->now = moment;
    history->has_begun = true;
}

int32_t gm_follow(gridmimic_state *state, gm_moment moment, gridmimic_warnings *warnings) {
    int32_t n_steps = steps_to(&state->history, moment);
    state->checks[GM_CHECKS_N_UNTIMED] = 0;
    if (state->has_trial) {
        int32_t n_after = steps_to(&state->trial, moment);
        bool is_near = 0 < n_after && n_after <= GRIDMIMIC_STEPS_PER_DAY;
        if (is_near && !(0 <= n_steps && n_steps <= n_after)) {
            state->history = state->trial;
            gm_copy_meter(state, false);
            for (int i = 0; i < GM_N_SERIES; i++)
                gm_commit(&state->memories[i], &state->history.journals[i]);
            n_steps = n_after;
        }
    }
    state->has_trial = n_steps != 0 && n_steps != 1;
    if (state->has_trial) {
        state->trial = state->history;
        gm_copy_meter(state, true);
    }

    gm_history *history = gm_current(state);
    if (n_steps == 0) warnings->flags |= GRIDMIMIC_REPEATED;
    if (n_steps > 1) {
        warnings->flags |= GRIDMIMIC_SKIPPED;
        warnings->n_skipped = n_steps - 1;
    }
    if (history->has_begun && history->now.offset_seconds != moment.offset_seconds) {
        warnings->flags |= GRIDMIMIC_CLOCK_CHANGED;
        warnings->clock_change_seconds = moment.offset_seconds - history->now.offset_seconds;
    }
    begin(history, moment);
    return n_steps;
}

void gm_assume_step(gridmimic_state *state) {
    if (!(state->has_trial && state->checks[GM_CHECKS_N_UNTIMED] > 0)) {
        state->trial = state->history;
        gm_copy_meter(state, true);
    }
    state->has_trial = true;
    /* Only its newest measurement counts, since a journal has no room for more. */
    memcpy(state->trial.journals, state->history.journals, sizeof state->trial.journals);
    gm_moment moment = state->trial.now;
    moment.utc_seconds += GRIDMIMIC_STEP_SECONDS;
    begin(&state->trial, moment);
    state->checks[GM_CHECKS_N_UNTIMED]++;
}

static void record_peak(gm_history *history, int32_t day, double grid_kw) {
    int place = day % N_PEAKS;
    if (history->peak_days[place] != day) {
        for (int i = 0; i < N_PEAKS; i++) {
            int32_t distance = history->peak_days[i] - day;
            if (distance < -GM_PEAK_DAYS || distance > GM_PEAK_DAYS) history->peak_days[i] = 0;
        }
        history->peak_days[place] = day;
        history->peaks_kw[place] = 0;
    }
    history->peaks_kw[place] = gm_max(history->peaks_kw[place], grid_kw);
}

void gm_record_last(gridmimic_state *state, gridmimic_measured last) {
    gm_history *history = gm_current(state);
    double kw[GM_N_SERIES] = {last.load_kw, last.renewable_kw};
    for (int i = 0; i < GM_N_SERIES; i++)
        if (!isnan(kw[i]))
            gm_record(series_of(state, i), step_number(history->before, i), (float)kw[i]);
    if (!isnan(last.grid_kw))
        record_peak(history, gm_day_of(local_seconds(history->before)), last.grid_kw);
}

/* Count only time that was seen: a generator may have switched in a skipped step. */
void gm_record_generators(gridmimic_state *state, const double *generator_kw) {
    gm_history *history = gm_current(state);
    double seconds = (double)(history->now.utc_seconds - history->timers_utc_seconds);
    double hours = gm_min(seconds, GRIDMIMIC_STEP_SECONDS) / 3600;
    for (int i = 0; i < GRIDMIMIC_N_GENERATORS; i++) {
        bool is_on = generator_kw[i] > 0;
        double *held_hours = &history->held_hours[i];
        if (history->has_timers)
            *held_hours = gm_max(hours + (is_on == history->is_on[i] ? *held_hours : 0), 0);
        else /* one that is found running may just have started */
            *held_hours = is_on ? GRIDMIMIC_STEP_SECONDS / 3600.0 : INFINITY;
        history->is_on[i] = is_on;
    }
    history->timers_utc_seconds = history->now.utc_seconds;
    history->has_timers = true;
}

/* A switch counts even if its reading turns out to be stray. */
void gm_record_command(gridmimic_state *state, const double *generator_kw) {
    gm_history *history = &state->history;
    bool may_miss_switches = state->has_trial && state->has_told && history->has_timers;
    for (int i = 0; i < GRIDMIMIC_N_GENERATORS; i++) {
        bool was_on = history->is_on[i], was_told_on = state->told_kw[i] > 0;
        bool has_left = state->trial.is_on[i] == was_told_on && was_told_on != was_on;
        if (may_miss_switches && has_left && (generator_kw[i] > 0) == was_on)
            history->held_hours[i] = 0;
        state->told_kw[i] = generator_kw[i];
    }
    state->has_told = true;
}

static void recall_peaks(gm_history *history, double *peaks_kw) {
    int32_t today = gm_day_of(local_seconds(history->now));
    int32_t first = today - gm_date_of(today).day + 1;
    record_peak(history, today, 0);
    for (int32_t day = first; day <= today; day++)
        if (history->peak_days[day % N_PEAKS] == day)
            peaks_kw[day - first] = history->peaks_kw[day % N_PEAKS];
}

void gm_recall(gridmimic_state *state, gridmimic_measured present, gridmimic_observation *seen) {
    gm_history *history = gm_current(state);
    seen->local_seconds = local_seconds(history->now);
    gm_forecast(series_of(state, 0), &gm_power_models[0], step_number(history->now, 0),
                present.load_kw, seen->load_kw);
    gm_forecast(series_of(state, 1), &gm_power_models[1], step_number(history->now, 1),
                present.renewable_kw, seen->renewable_kw);
    memcpy(seen->held_hours, history->held_hours, sizeof seen->held_hours);
    memset(seen->peaks_kw, 0, sizeof seen->peaks_kw);
    if (GM_N_PEAK_DAYS > 0) recall_peaks(history, seen->peaks_kw);
    gm_recall_meter(state, seen);
}
