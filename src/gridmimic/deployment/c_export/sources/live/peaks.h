/* The month's peaks, as the margin and the operator read them. */
#ifndef GM_PEAKS_H
#define GM_PEAKS_H

#include "../data/data.h"

/* The GM_N_METER_REGISTERS of the history or of the trial, at the start of its latest step. */
void gm_read_meter(const gridmimic_state *state, bool is_trial, double *meter);

#endif
