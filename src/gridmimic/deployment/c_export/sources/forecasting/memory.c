#include "memory.h"

#include "../common/numbers.h"

enum { N_SLOTS = GRIDMIMIC_STEPS_PER_DAY, RING = GM_N_DAYS * N_SLOTS };

void gm_clear_memory(gm_memory *memory) {
    for (int32_t i = 0; i < RING; i++) memory->kw[i] = NAN;
    for (int slot = 0; slot < N_SLOTS; slot++) memory->written[slot] = RING + slot;
}

void gm_record(gm_series series, int32_t number, float kw) {
    gm_journal *journal = series.journal;
    int32_t first = gm_maxi(journal->newest, number - RING) + 1;
    gm_entry entry = {gm_mini(first, number), number, kw};
    journal->pending[journal->n_pending++] = entry;
    journal->newest = number;
    if (!series.is_trial) gm_commit(series.memory, journal);
}

void gm_move_to(gm_series series, int32_t number) {
    if (number > series.journal->newest) gm_record(series, number, NAN);
    series.journal->newest = number;
}

void gm_commit(gm_memory *memory, gm_journal *journal) {
    for (int i = 0; i < journal->n_pending; i++) {
        const gm_entry *entry = &journal->pending[i];
        for (int32_t number = entry->first; number <= entry->last; number++) {
            memory->kw[number % RING] = number == entry->last ? entry->kw : NAN;
            memory->written[number % N_SLOTS] = number;
        }
    }
    journal->n_pending = 0;
}

/* The latest step up to an entry's last that lies whole periods from `number`. */
static int32_t latest_like(const gm_entry *entry, int32_t number, int32_t period) {
    return entry->last - gm_wrap(entry->last - number, period);
}

float gm_measured_kw(gm_series series, int32_t number) {
    for (int i = series.journal->n_pending - 1; i >= 0; i--) {
        const gm_entry *entry = &series.journal->pending[i];
        int32_t step = latest_like(entry, number, RING);
        if (step >= entry->first) return step == entry->last ? entry->kw : NAN;
    }
    return series.memory->kw[number % RING];
}

int32_t gm_latest_written(gm_series series, int slot) {
    for (int i = series.journal->n_pending - 1; i >= 0; i--) {
        const gm_entry *entry = &series.journal->pending[i];
        int32_t step = latest_like(entry, slot, N_SLOTS);
        if (step >= entry->first) return step;
    }
    return series.memory->written[slot];
}
