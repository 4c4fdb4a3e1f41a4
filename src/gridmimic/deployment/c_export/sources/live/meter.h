/* A contract's meter in the state. Its rules are in data/kernels.c. */
#ifndef GM_METER_H
#define GM_METER_H

#include "../data/data.h"

#if GRIDMIMIC_HAS_CONTRACT

/* If the state has no meter for this contract, start one from its daily peaks. */
void gm_fit_meter(gridmimic_state *state);

/* To the trial's from the history's, or back. */
void gm_copy_meter(gridmimic_state *state, bool to_trial);

/* These use the meter of the history that the latest reading went into. */
void gm_meter_last(gridmimic_state *state, double grid_kw, bool is_history);
void gm_meter_prices(gridmimic_state *state, const gridmimic_observation *seen);
void gm_recall_meter(gridmimic_state *state, gridmimic_observation *seen);

#else
#define gm_fit_meter(...) ((void)0)
#define gm_copy_meter(...) ((void)0)
#define gm_meter_last(...) ((void)0)
#define gm_meter_prices(...) ((void)0)
#define gm_recall_meter(...) ((void)0)
#endif

#endif
