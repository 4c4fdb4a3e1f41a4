/* What the export wrote for this controller: sizes.h, site.c and weights.c. All is constant. */
#ifndef GM_DATA_H
#define GM_DATA_H

#include "../gridmimic.h"

enum { GM_GELU, GM_RELU, GM_SILU, GM_TANH };
enum { GM_BUY, GM_SELL, GM_N_SIDES };

/* ---- site.c ---- */

/* A limit that the site does not have is INFINITY. */
typedef struct {
    double min_kwh, max_kwh, import_max_kw, export_max_kw;
    double most_kw, most_load_kw, most_grid_kw, most_present_kw; /* more is a faulty meter's */
} gm_site_data;

typedef struct {
    double min_kw, max_kw, ramp_kw;
} gm_generator;

typedef struct {
    double sell_discount, buy_fee, buy_tax_factor, sell_fee, sell_tax_factor;
} gm_tariff_data;

/* A line of a schedule. Bit 0 is January, or Monday; bit 7 of `days` is a holiday. */
typedef struct {
    int side;
    unsigned months, days;
    int first_minute, n_minutes;
    double price;
} gm_rate;

enum { GM_N_FORECAST_INPUTS = 12 };

/* Row j of `weights` is for the step that comes j + 1 after the newest measurement. */
typedef struct {
    float weights[GRIDMIMIC_HORIZON][GM_N_FORECAST_INPUTS];
    float prior_kw[GRIDMIMIC_STEPS_PER_DAY]; /* before anything is measured; NAN if unknown */
} gm_power_model;

typedef struct {
    double usual[GRIDMIMIC_STEPS_PER_DAY];
    double shares[GRIDMIMIC_N_PRICES][2]; /* by steps past the last published price */
} gm_price_model;

extern const gm_site_data gm_site;
extern const gm_generator gm_generators[];
extern const gm_tariff_data gm_tariff;
extern const gm_rate gm_rates[];
extern const int32_t gm_holidays[]; /* days since 1970 */
/* If the tariff has a clock of its own: from which minute since 1970 it is how far ahead of UTC. */
extern const int32_t gm_offsets[][2];
extern const gm_power_model gm_power_models[GM_N_SERIES];
extern const gm_price_model gm_price_models[GM_N_SIDES];

/* ---- weights.c ---- */

/* A layer is stored in blocks of this many outputs, padded with 0: a row of their biases, then a
 * row of their weights on each input. */
enum { GM_BLOCK = 16 };

#ifdef __GNUC__
#define GM_ALIGNED __attribute__((aligned(64))) /* so that no row straddles two cache lines */
#else
#define GM_ALIGNED
#endif

extern const float gm_input_mean[GM_N_FEATURES], gm_input_gain[GM_N_FEATURES];
extern const float gm_layers[][GM_BLOCK];
extern const float gm_output_mean[GM_N_OUTPUTS], gm_output_scale[GM_N_OUTPUTS];

#endif
