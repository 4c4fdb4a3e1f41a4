/* All that the live controller remembers. gridmimic.h includes this, so that you can give it a
 * place. Its fields are the controller's own. */
#ifndef GM_STATE_H
#define GM_STATE_H

enum {
    GM_N_DAYS = 28,    /* of measurements */
    GM_PEAK_DAYS = 62, /* either side of today, so that a replayed month forgets none of this one */
    GM_N_SERIES = 2    /* load, then renewable power */
};

/* The start of a step. */
typedef struct {
    int64_t utc_seconds;
    int32_t offset_seconds;
} gm_moment;

/* Four weeks of one power. Steps are numbered from 1970 on, and a slot is a time of day. */
typedef struct {
    float kw[GM_N_DAYS * GRIDMIMIC_STEPS_PER_DAY]; /* a ring by step number; NAN if not measured */
    int32_t written[GRIDMIMIC_STEPS_PER_DAY];      /* each slot's latest step to be written */
} gm_memory;

/* Steps from `first` on were not measured, up to `last`, which measured `kw`. */
typedef struct {
    int32_t first, last;
    float kw;
} gm_entry;

/* Where a memory stands, and what it has not taken in yet: a reading's `last` and `present`. */
typedef struct {
    int32_t newest, n_pending;
    gm_entry pending[2];
} gm_journal;

typedef struct {
    bool has_begun, has_timers;
    gm_moment now;    /* the latest reading's step */
    gm_moment before; /* the step that its `last` is of */
    gm_journal journals[GM_N_SERIES];
    int64_t timers_utc_seconds;
    bool is_on[GRIDMIMIC_GENERATOR_PLACES];
    double held_hours[GRIDMIMIC_GENERATOR_PLACES];
    int32_t peak_days[2 * GM_PEAK_DAYS + 1]; /* a ring of days since 1970; 0 is a free place */
    double peaks_kw[2 * GM_PEAK_DAYS + 1];
} gm_history;

/* An action without its band. */
typedef struct {
    double generator_kw[GRIDMIMIC_GENERATOR_PLACES];
    double grid_kw, curtailment, renewable_limit_kw;
} gm_decision;

/* It counts only if it is of the decision's time: the state may be from another kind of site. */
typedef struct {
    int64_t utc_seconds;
    double battery_kw, grid_min_kw, grid_max_kw;
} gm_band;

typedef struct {
    gm_memory memories[GM_N_SERIES];
    gm_history history, trial; /* live/history.h explains the trial */
    bool has_trial, has_decided, has_told;
    /* The latest action, and what it was decided on. */
    gm_decision decision;
    int64_t decision_utc_seconds;
    double decision_soc_kwh;
    double told_kw[GRIDMIMIC_GENERATOR_PLACES]; /* the generators' powers in the latest answer */
    double net_load_kw;                         /* the latest known, or NAN */
    double checks[GM_CHECKS_N_REGISTERS];       /* their rules are in data/kernels.c */
#if GRIDMIMIC_HAS_CONTRACT
    double meters[2][GM_METER_SIZE]; /* the history's, and the trial's */
#endif
#if GRIDMIMIC_HAS_BAND
    gm_band band; /* the decision's */
#endif
} gridmimic_state;

#endif
