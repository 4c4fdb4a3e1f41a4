/* From a reading and the state to the observation that the backtest would have built. */
#ifndef GM_OBSERVER_H
#define GM_OBSERVER_H

#include "../data/data.h"

/* Take in what has happened. That is kept even if the rest of the reading is of no use. */
bool gm_remember(gridmimic_state *state, gm_moment moment, const gridmimic_reading *reading,
                 gridmimic_answer *answer);

/* For a reading that was just remembered. */
bool gm_observe(gridmimic_state *state, const gridmimic_reading *reading,
                gridmimic_observation *seen, gridmimic_answer *answer);

/* For a reading that cannot be used: from memory, and at worst with an empty battery. */
void gm_guess(gridmimic_state *state, const gridmimic_reading *reading, const double *generator_kw,
              gridmimic_observation *seen);

#endif
