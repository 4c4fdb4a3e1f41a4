/* The live controller: a reading in, an action out, with a memory in between. */
#include <string.h>

#include "../common/numbers.h"
#include "../data/kernels.h"
#include "history.h"
#include "meter.h"
#include "observer.h"
#include "peaks.h"
#include "readings.h"

/* One reading on its way to an answer, filled in as far as the reading can be used. */
typedef struct {
    const gridmimic_reading *reading;
    int32_t n_steps; /* on from the reading before */
    bool is_checked;
    gm_checked checked;
    gridmimic_observation seen;
} turn;

/* The reserve, and the margin below each cap. Apart from the policy, to share the stack with it. */
static uint32_t supervise(gridmimic_state *state, const gridmimic_observation *seen,
                          double reserve_kwh, gridmimic_action *action) {
    double meter[GM_N_METER_REGISTERS + 1] = {0};
    double numbers[] = {
        action->grid_kw, action->curtailment, action->renewable_limit_kw, NAN, NAN, NAN};
#if GRIDMIMIC_HAS_BAND
    numbers[3] = action->battery_kw;
    numbers[4] = action->grid_min_kw;
    numbers[5] = action->grid_max_kw;
#endif
    gm_read_meter(state, state->has_trial, meter);
    int doubts =
        gm_supervise(state->checks, seen->soc_kwh, seen->generator_kw, seen->held_hours, meter,
                     seen->load_kw, seen->renewable_kw, reserve_kwh, action->generator_kw, numbers);
    action->grid_kw = numbers[0];
#if GRIDMIMIC_HAS_BAND
    action->battery_kw = numbers[3];
    action->grid_min_kw = numbers[4];
    action->grid_max_kw = numbers[5];
#endif
    return (uint32_t)doubts;
}

static bool act(gridmimic_state *state, gridmimic_observation *seen, double reserve_kwh,
                gridmimic_action *action, uint32_t *doubts) {
    double soc_kwh = seen->soc_kwh;
    seen->soc_kwh = gm_usable_kwh(soc_kwh, reserve_kwh);
    bool has_action = gridmimic_act(seen, action);
    seen->soc_kwh = soc_kwh;
    if (has_action) *doubts |= supervise(state, seen, reserve_kwh, action);
    return has_action;
}

static bool decide(gridmimic_state *state, turn *now, gridmimic_answer *answer) {
    const gridmimic_reading *reading = now->reading;
    gm_moment moment;
    if (!gm_read_moment(reading, gm_current(state), &moment, answer)) return false;
    now->n_steps = gm_follow(state, moment, &answer->warnings);
    now->checked = gm_remember(state, now->n_steps, reading, answer);
    now->is_checked = true;
    if (!gm_check_generators(reading, answer)) return false;
    if (now->n_steps < 0) {
        gridmimic_error error = {
            .fault = GRIDMIMIC_EARLIER_TIME, .field = "time", .count = -now->n_steps};
        return gm_fail(answer, error);
    }
    if (reading->is_history) return true;

    double reserve_kwh = gm_read_reserve(reading, answer);
    if (!gm_observe(state, &now->checked, reading, &now->seen, answer)) return false;
    if (!act(state, &now->seen, reserve_kwh, &answer->action, &answer->warnings.doubts))
        return gm_fail(answer, (gridmimic_error){.fault = GRIDMIMIC_NO_ACTION, .field = ""});
    state->net_load_kw = now->seen.load_kw[0] - now->seen.renewable_kw[0];
    return true;
}

/* As the reading reports, unless it is garbled or no newer than the latest. */
static const double *running_kw(const gridmimic_state *state, const turn *now) {
    gridmimic_answer ignored = {.error.fault = GRIDMIMIC_OK};
    const double *reported_kw = now->reading->generator_kw.values;
    bool is_old = state->has_decided && now->n_steps <= 0;
    if (is_old || !reported_kw || !gm_check_generators(now->reading, &ignored))
        return state->told_kw; /* all 0, until something is told */
    return reported_kw;
}

/* Generators stay as they are, which breaks no ramp and no timer. */
static gridmimic_action safe_action(const gridmimic_state *state, const turn *now) {
    gridmimic_action action = {.renewable_limit_kw = INFINITY};
    const double *kw = running_kw(state, now);
    for (int i = 0; i < GRIDMIMIC_N_GENERATORS; i++)
        if (kw[i] > 0)
            action.generator_kw[i] =
                gm_clip(kw[i], gm_generators[i].min_kw, gm_generators[i].max_kw);
    /* A protected battery may cover the load. The paper's has no protection, and should rest. */
    if (!GM_PROTECTED && !isnan(state->net_load_kw)) {
        double rest_kw = state->net_load_kw - gm_sum(action.generator_kw, GRIDMIMIC_N_GENERATORS);
        action.grid_kw = gm_clip(rest_kw, 0 - gm_site.export_max_kw, gm_site.import_max_kw);
    }
    return action;
}

/* The safe action would empty the battery, and cost a month's peak or an island's light. So
 * wherever it can, the policy acts on a guess instead. */
static void act_on_a_guess(gridmimic_state *state, turn *now, gridmimic_answer *answer) {
    gridmimic_answer guessed = {.error.fault = GRIDMIMIC_OK};
    if (!now->is_checked) { /* it has no time */
        if (!state->history.has_begun) return;
        gm_assume_step(state);
        now->checked = gm_remember(state, 1, now->reading, &guessed);
        now->is_checked = true;
        answer->warnings.doubts |= guessed.warnings.doubts;
    }
    double reserve_kwh = gm_read_reserve(now->reading, answer);
    bool is_first = state->checks[GM_CHECKS_N_ERRORS] == 0;
    if (is_first && !(GM_N_CHARGES > 0 || reserve_kwh > 0 || GM_HAS_RESERVE)) return;
    if (GRIDMIMIC_N_GENERATORS > 0 && !gm_current(state)->has_timers) return;

    const double *held_kw = answer->action.generator_kw;
    gm_guess(state, now->checked.soc_kwh, now->reading, held_kw, &now->seen);
    if (!act(state, &now->seen, reserve_kwh, &guessed.action, &guessed.warnings.doubts)) return;
    /* Generators move only if their timers are right, which takes a step after the last. */
    bool may_move = !is_first && now->n_steps == 1;
    bool is_assumed = state->checks[GM_CHECKS_N_UNTIMED] > 0; /* then none is stopped */
    for (int i = 0; i < GRIDMIMIC_N_GENERATORS; i++) {
        double *kw = &guessed.action.generator_kw[i];
        *kw = !may_move ? held_kw[i] : is_assumed ? gm_max(*kw, held_kw[i]) : *kw;
    }
    answer->action = guessed.action;
}

static void keep(gridmimic_state *state, const turn *now, const gridmimic_answer *answer) {
    const gridmimic_action *action = &answer->action;
    double *n_errors = &state->checks[GM_CHECKS_N_ERRORS];
    gm_record_command(state, action->generator_kw);
    *n_errors = answer->error.fault == GRIDMIMIC_OK ? 0 : *n_errors + 1;
    if (!now->is_checked || now->n_steps < 0 || isnan(now->checked.soc_kwh)) return;

    gm_decision *kept = &state->decision;
    memcpy(kept->generator_kw, action->generator_kw, sizeof kept->generator_kw);
    kept->grid_kw = action->grid_kw;
    kept->curtailment = action->curtailment;
    kept->renewable_limit_kw = action->renewable_limit_kw;
    state->decision_utc_seconds = gm_current(state)->now.utc_seconds;
    state->decision_soc_kwh = now->checked.soc_kwh;
    state->has_decided = true;
#if GRIDMIMIC_HAS_BAND
    state->band = (gm_band){state->decision_utc_seconds, action->battery_kw, action->grid_min_kw,
                            action->grid_max_kw};
#endif
}

void gridmimic_step(gridmimic_state *state, const gridmimic_reading *reading,
                    gridmimic_answer *answer) {
    /* The state may be from another release, tariff or inverter. */
    if (state->checks[0] != GM_CHECKS_LAYOUT_ID) gm_start_checks(state->checks);
    gm_fit_meter(state);

    /* Apart from `answer`, since the reading may point to the generators' powers in it. */
    gridmimic_answer fresh = {.action.renewable_limit_kw = INFINITY, .error.field = ""};
    turn now = {.reading = reading, .n_steps = 1};
    bool is_decided = decide(state, &now, &fresh);
    if (!reading->is_history) {
        if (!is_decided) fresh.action = safe_action(state, &now);
        if (!is_decided && GM_PROTECTED) act_on_a_guess(state, &now, &fresh);
        keep(state, &now, &fresh);
    }
    if (fresh.warnings.doubts) fresh.warnings.flags |= GRIDMIMIC_DOUBTED;
    *answer = fresh;
}
