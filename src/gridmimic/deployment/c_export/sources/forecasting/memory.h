/* The last four weeks of one measured power.
 *
 * A change goes into a journal first, and is read from there until it is committed. So a doubtful
 * reading can be acted on, and later forgotten, without a second copy of the memory. */
#ifndef GM_MEMORY_H
#define GM_MEMORY_H

#include "../data/data.h"

typedef struct {
    gm_memory *memory;
    gm_journal *journal;
    bool is_trial; /* leave changes in the journal */
} gm_series;

void gm_clear_memory(gm_memory *memory);

/* Store a measurement as the newest. Steps passed over count as not measured. */
void gm_record(gm_series series, int32_t number, float kw);

/* Make `number` the newest step, with no new measurement. */
void gm_move_to(gm_series series, int32_t number);

void gm_commit(gm_memory *memory, gm_journal *journal);

/* What the ring holds at a step's place, which it shares with the steps four weeks away. */
float gm_measured_kw(gm_series series, int32_t number);

int32_t gm_latest_written(gm_series series, int slot);

/* Forecast GRIDMIMIC_HORIZON steps from `number` on. `present_kw` is its measurement, or NAN. */
void gm_forecast(gm_series series, const gm_power_model *model, int32_t number, double present_kw,
                 double *forecast_kw);

#endif
