/* The live controller: a reading in, an action out, with a memory in between. */
#include <string.h>

#include "../common/numbers.h"
#include "history.h"
#include "observer.h"
#include "readings.h"

static void keep_decision(gridmimic_state *state, const gridmimic_action *action) {
    gm_decision *kept = &state->decision;
    memcpy(kept->generator_kw, action->generator_kw, sizeof kept->generator_kw);
    kept->grid_kw = action->grid_kw;
    kept->curtailment = action->curtailment;
    kept->renewable_limit_kw = action->renewable_limit_kw;
    state->decision_utc_seconds = gm_current(state)->now.utc_seconds;
#if GRIDMIMIC_HAS_BAND
    state->band = (gm_band){state->decision_utc_seconds, action->battery_kw, action->grid_min_kw,
                            action->grid_max_kw};
#endif
}

static bool decide(gridmimic_state *state, const gridmimic_reading *reading,
                   gridmimic_observation *seen, gridmimic_answer *answer) {
    if (!gm_observe(state, reading, seen, answer)) return false;
    if (!gridmimic_act(seen, &answer->action))
        return gm_fail(answer, (gridmimic_error){.fault = GRIDMIMIC_NO_ACTION, .field = ""});
    state->net_load_kw = seen->load_kw[0] - seen->renewable_kw[0];
    keep_decision(state, &answer->action);
    state->decision_soc_kwh = seen->soc_kwh;
    state->has_decided = true;
    return true;
}

/* As the reading reports, unless it is garbled or older than the latest decision. */
static const double *running_kw(const gridmimic_state *state, const gridmimic_reading *reading) {
    gridmimic_answer ignored = {.error.fault = GRIDMIMIC_OK};
    gm_moment moment;
    bool is_old = state->has_decided && gm_read_moment(reading, &moment, &ignored) &&
                  moment.utc_seconds <= state->decision_utc_seconds;
    if (is_old || !reading->generator_kw.values || !gm_check_generators(reading, &ignored))
        return state->told_kw; /* all 0, until something is told */
    return reading->generator_kw.values;
}

/* Generators stay as they are, which breaks no ramp and no timer. */
static gridmimic_action safe_action(const gridmimic_state *state,
                                    const gridmimic_reading *reading) {
    gridmimic_action action = {.renewable_limit_kw = INFINITY};
    const double *kw = running_kw(state, reading);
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

/* Held generators would let the battery run out. So when errors go on, the policy has them.
 *
 * That needs their timers, and so a time that is one step on from the latest reading's. */
static bool must_carry(const gridmimic_state *state, int64_t latest_seconds) {
    bool is_first_error = state->has_decided && state->decision_utc_seconds == latest_seconds;
    bool is_timed = state->history.has_timers &&
                    state->history.timers_utc_seconds == latest_seconds + GRIDMIMIC_STEP_SECONDS;
    return GM_PROTECTED && GRIDMIMIC_N_GENERATORS > 0 && !state->has_trial && !is_first_error &&
           is_timed;
}

static void respond(gridmimic_state *state, const gridmimic_reading *reading,
                    gridmimic_answer *answer) {
    int64_t latest_seconds = gm_current(state)->now.utc_seconds; /* 0 before the first reading */
    gm_moment moment;
    bool is_usable =
        gm_read_moment(reading, &moment, answer) && gm_remember(state, moment, reading, answer);
    if (reading->is_history) return;

    gridmimic_observation seen;
    if (!is_usable || !decide(state, reading, &seen, answer)) {
        answer->action = safe_action(state, reading);
        if (must_carry(state, latest_seconds)) {
            gridmimic_action carrying;
            gm_guess(state, reading, answer->action.generator_kw, &seen);
            if (gridmimic_act(&seen, &carrying))
                memcpy(answer->action.generator_kw, carrying.generator_kw,
                       sizeof carrying.generator_kw);
        }
    }
    gm_record_command(state, answer->action.generator_kw);
}

void gridmimic_step(gridmimic_state *state, const gridmimic_reading *reading,
                    gridmimic_answer *answer) {
    /* Apart from `answer`, since the reading may point to the generators' powers in it. */
    gridmimic_answer fresh = {.action.renewable_limit_kw = INFINITY, .error.field = ""};
    respond(state, reading, &fresh);
    *answer = fresh;
}
