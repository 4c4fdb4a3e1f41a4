/* From a reading and the state to the observation that the backtest would have built. */
#ifndef GM_OBSERVER_H
#define GM_OBSERVER_H

#include "../data/data.h"

/* A reading's measurements as they are believed, or were worked out. NAN where unknown. */
typedef struct {
    gridmimic_measured last, present;
    double soc_kwh;
} gm_checked;

/* Take in what has happened, `n_steps` on from the reading before. That is kept even if the rest of
 * the reading is of no use. */
gm_checked gm_remember(gridmimic_state *state, int32_t n_steps, const gridmimic_reading *reading,
                       gridmimic_answer *answer);

/* For a reading that was just remembered. */
bool gm_observe(gridmimic_state *state, const gm_checked *checked, const gridmimic_reading *reading,
                gridmimic_observation *seen, gridmimic_answer *answer);

/* For a reading that cannot be used whole: from memory, at worst with an empty battery. */
void gm_guess(gridmimic_state *state, double soc_kwh, const gridmimic_reading *reading,
              const double *generator_kw, gridmimic_observation *seen);

#endif
