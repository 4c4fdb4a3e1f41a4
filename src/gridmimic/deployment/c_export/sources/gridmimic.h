/* A trained gridmimic controller in C99. It uses no heap and no global state, and needs only libm.
 *
 *     static gridmimic_state state;
 *     gridmimic_init(&state);
 *
 * Then, at the start of each step:
 *
 *     gridmimic_reading reading = gridmimic_blank_reading();
 *     gridmimic_answer answer;
 *     reading.utc_seconds = ...;
 *     gridmimic_step(&state, &reading, &answer);
 *
 * Powers are in kW, energy in kWh, and prices per kWh. Do not compile with -ffast-math: NaN and
 * infinity have meanings here. An `int` must have 32 bits at least.
 */
#ifndef GRIDMIMIC_H
#define GRIDMIMIC_H

#include <limits.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "data/doubts.h"
#include "data/sizes.h"

#if INT_MAX < 2147483647
#error "gridmimic needs an int of 32 bits at least"
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* C has no empty arrays, so a site without generators has one unused place. */
#define GRIDMIMIC_GENERATOR_PLACES (GRIDMIMIC_N_GENERATORS ? GRIDMIMIC_N_GENERATORS : 1)

/* ---- What goes in ---- */

/* The means over one step. NAN is a missing measurement. */
typedef struct {
    double load_kw;
    double renewable_kw; /* what was available, before any limit */
    double grid_kw;      /* only in `last`: for peaks, and to check the other values */
} gridmimic_measured;

/* Numbers of yours, which are read during the call only. `values` is NULL if there is no list. */
typedef struct {
    const double *values;
    size_t length;
} gridmimic_list;

/* The fields of a line for `gridmimic control`. None of them is trusted. */
typedef struct {
    int64_t utc_seconds;    /* the step's start, since 1970 */
    int32_t offset_seconds; /* the site's clock less UTC */
    bool is_history;        /* only remember it, and decide nothing */
    double soc_kwh;
    gridmimic_measured last;     /* the step before */
    gridmimic_measured present;  /* this step, if GRIDMIMIC_PRESENT */
    gridmimic_list generator_kw; /* in the step before; off is exactly 0 */
    /* From this step on: prices as billed, or else the market's, to which the tariff adds. */
    gridmimic_list buy_price, sell_price;
    gridmimic_list price_per_kwh, sell_price_per_kwh;
    /* Your forecasts, if GRIDMIMIC_TAKES_FORECASTS: at least GRIDMIMIC_HORIZON steps. */
    gridmimic_list load_kw, renewable_kw;
    double reserve_kwh; /* to charge to, and to keep for an outage; 0 for none */
    bool has_no_offset; /* then `utc_seconds` is what the site's clock shows */
} gridmimic_reading;

/* ---- What comes out ---- */

typedef struct {
    double generator_kw[GRIDMIMIC_GENERATOR_PLACES];
    double grid_kw;            /* negative when sold */
    double curtailment;        /* the fraction of the load not to serve */
    double renewable_limit_kw; /* INFINITY for no limit */
#if GRIDMIMIC_HAS_BAND
    /* Run the battery at this power, positive when charging, as far as the grid keeps its range.
     * `grid_kw` is then the best single set-point, for an inverter that takes only that. */
    double battery_kw, grid_min_kw, grid_max_kw;
#endif
} gridmimic_action;

/* What was amiss, but could be handled. */
enum {
    GRIDMIMIC_LATE = 1 << 0,          /* by `late_seconds` */
    GRIDMIMIC_REPEATED = 1 << 1,      /* the step is that of the reading before */
    GRIDMIMIC_SKIPPED = 1 << 2,       /* `n_skipped` steps */
    GRIDMIMIC_CLOCK_CHANGED = 1 << 3, /* by `clock_change_seconds` */
    GRIDMIMIC_NO_LAST_LOAD = 1 << 4,
    GRIDMIMIC_NO_LAST_RENEWABLE = 1 << 5,
    GRIDMIMIC_NEGATIVE_LAST_LOAD = 1 << 6,
    GRIDMIMIC_NO_LAST_GRID = 1 << 7, /* it was worked out from the last action */
    GRIDMIMIC_NO_GENERATOR_KW = 1 << 8,
    GRIDMIMIC_OTHER_CLOCK = 1 << 9, /* the time was converted to the site's clock */
    GRIDMIMIC_NO_PRESENT_LOAD = 1 << 10,
    GRIDMIMIC_NO_PRESENT_RENEWABLE = 1 << 11,
    GRIDMIMIC_NEGATIVE_PRESENT_LOAD = 1 << 12,
    GRIDMIMIC_NO_LOAD_FORECAST = 1 << 13,
    GRIDMIMIC_NO_RENEWABLE_FORECAST = 1 << 14,
    GRIDMIMIC_NO_SELL_PRICE = 1 << 15,
    GRIDMIMIC_DOUBTED = 1 << 16 /* `doubts` says what */
};

typedef struct {
    uint32_t flags; /* a sum of the above, or 0 */
    int32_t late_seconds, n_skipped, clock_change_seconds;
    uint32_t doubts; /* a sum of the GRIDMIMIC_DOUBT_ bits in data/doubts.h */
} gridmimic_warnings;

typedef enum {
    GRIDMIMIC_OK,
    GRIDMIMIC_BAD_TIME,       /* not in the years 1971 to 2999 */
    GRIDMIMIC_EARLIER_TIME,   /* `count` steps before that of an earlier reading */
    GRIDMIMIC_MISSING,        /* `field` */
    GRIDMIMIC_OUT_OF_RANGE,   /* `field`, at `index` if that is not -1, is not `low` to `high` */
    GRIDMIMIC_WRONG_LENGTH,   /* `field` has `count` numbers, and `needed` are needed */
    GRIDMIMIC_NO_SPOT_TARIFF, /* market prices were given, but the stored tariff is another kind */
    GRIDMIMIC_NO_ACTION       /* the policy has no finite action */
} gridmimic_fault;

/* Why a reading could not be used. */
typedef struct {
    gridmimic_fault fault;
    const char *field; /* as in "buy_price" */
    long index, count, needed;
    double low, high;
} gridmimic_error;

/* With an error, `action` is the safe one, or the policy's on a guess. It can always be applied. */
typedef struct {
    gridmimic_action action;
    gridmimic_warnings warnings;
    gridmimic_error error;
} gridmimic_answer;

/* ---- The live controller ---- */

/* `gridmimic_state` holds no pointers. To keep it over a restart, store its bytes, and restore
 * them on the same kind of machine if this version, the step and the generators' number match.
 * The checks' registers, a contract's meter and a band come last, and change its size. To take over
 * the state of another release, tariff or inverter, call `gridmimic_init`, and then restore as many
 * bytes as both states have. */
#define GRIDMIMIC_STATE_VERSION 1
#include "live/state.h"

void gridmimic_init(gridmimic_state *state);

/* A reading in which everything is missing. One set to zeros would say that 0 kW was measured. */
gridmimic_reading gridmimic_blank_reading(void);

/* Remember a reading, and answer it. For history, the answer has only warnings and an error. */
void gridmimic_step(gridmimic_state *state, const gridmimic_reading *reading,
                    gridmimic_answer *answer);

/* Of one demand charge, this month. Import up to `paid_kw` does not raise it. */
typedef struct {
    double highest_kw, billed_kw, paid_kw;
    int n_earlier_months; /* that its ratchet keeps */
} gridmimic_peak;

/* Charges count from 1. Both are false if there is no such charge, or no reading yet. */
bool gridmimic_stored_peak(const gridmimic_state *state, int charge, gridmimic_peak *peak);

/* Make `kw` the month's highest peak. False, too, for a power or a month that cannot be. */
bool gridmimic_correct_peak(gridmimic_state *state, int charge, int months_ago, double kw);

#if GRIDMIMIC_HAS_CONTRACT
/* `minimum` is what tops the rest up to the minimum bill. */
typedef struct {
    double energy, demand, fixed, minimum, total;
} gridmimic_bill;

/* The utility's bill for the latest measured step's month, were that to end there. */
gridmimic_bill gridmimic_month_bill(const gridmimic_state *state);
#endif

/* ---- The policy alone, for those who keep their own forecasts, peaks and timers ---- */

typedef struct {
    int64_t local_seconds; /* the step's start on the site's clock, since 1970 */
    double soc_kwh;
    double generator_kw[GRIDMIMIC_GENERATOR_PLACES]; /* in the step before */
    double held_hours[GRIDMIMIC_GENERATOR_PLACES];   /* on, or off; INFINITY is long enough */
    double load_kw[GRIDMIMIC_HORIZON], renewable_kw[GRIDMIMIC_HORIZON];
    double buy_price[GRIDMIMIC_N_PRICES], sell_price[GRIDMIMIC_N_PRICES];
    double peaks_kw[31]; /* the highest import of each day of this month; 0 if it was not seen */
#if GRIDMIMIC_HAS_CONTRACT /* which reads these in the place of `peaks_kw` */
    int32_t offset_seconds;                           /* the site's clock less UTC */
    double demand_kw[GRIDMIMIC_N_DEMAND_CHARGES + 1]; /* what each charge is on so far this month */
    const double *meter;                              /* NULL; only the live controller sets it */
#endif
} gridmimic_observation;

/* The safe action. False, with `action` not to be used, if a number that the policy reads is not
 * finite, or a power or a time is negative. */
bool gridmimic_act(const gridmimic_observation *observation, gridmimic_action *action);

#ifdef __cplusplus
}
#endif
#endif
