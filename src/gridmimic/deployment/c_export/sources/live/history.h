/* Measurements, generator timers and daily peaks, and how they follow a clock that may be wrong.
 *
 * A reading out of sequence may be true (steps were skipped, the clock was set) or a stray one.
 * Believing a stray one would erase weeks of measurements. So it goes into a copy of the history,
 * the trial, which replaces the history only when the next reading follows on from it. A line with
 * no time goes there too, as the step that is due. */
#ifndef GM_HISTORY_H
#define GM_HISTORY_H

#include "../data/data.h"

/* The one that the latest reading went into. All that is recorded below goes there too. */
static inline gm_history *gm_current(gridmimic_state *state) {
    return state->has_trial ? &state->trial : &state->history;
}

/* Begin a reading's step, and return how many steps on from the latest it is. */
int32_t gm_follow(gridmimic_state *state, gm_moment moment, gridmimic_warnings *warnings);

/* Begin the step after the latest, which there must be, for a line that has no time. */
void gm_assume_step(gridmimic_state *state);

void gm_record_last(gridmimic_state *state, gridmimic_measured last);
void gm_record_generators(gridmimic_state *state, const double *generator_kw);

/* Keep the powers of an answer. */
void gm_record_command(gridmimic_state *state, const double *generator_kw);

/* An observation's time, forecasts, timers, peaks and meter. It also records `present`. */
void gm_recall(gridmimic_state *state, gridmimic_measured present, gridmimic_observation *seen);

#endif
