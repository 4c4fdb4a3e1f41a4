/* Forecasts of one power from its own past: the usual day, plus weighted inputs.
 *
 * The naive and the learned forecasts differ only in their weights. Every input is a distance from
 * the usual, in kW. Single precision is enough here, and is what a microcontroller is quick at. */
#include "../common/calendar.h"
#include "../common/numbers.h"
#include "memory.h"

#define FADE_HOURS 3.0f
#define MAX_SPREADS 4.0f

enum {
    N_SLOTS = GRIDMIMIC_STEPS_PER_DAY,
    HOUR = N_SLOTS < 24 ? 1 : N_SLOTS / 24,
    RECENT_HOURS = 3,
    MIN_DARK_DAYS = 3
};

/* What four weeks say of one time of day. */
typedef struct {
    float usual, week, workday, weekend; /* means: of all, of the last seven days, by kind of day */
    float spread;                        /* the mean distance from the usual */
    float surprise; /* the newest day's distance from the mean of the days before it */
    bool is_dark;   /* several days were measured, and all were 0 */
} summary;

/* How far some of the latest steps were from the usual: in kW, and in spreads. */
typedef struct {
    float surprise, spread, score;
} news;

typedef struct {
    float total;
    int count;
} tally;

static inline void add(tally *sum, float kw) { sum->total += kw, sum->count++; }
static float mean_or(tally sum, float otherwise) {
    return sum.count ? sum.total / (float)sum.count : otherwise;
}
static float known(float value) { return isnan(value) ? 0 : value; }
static bool is_weekend(int32_t day) { return gm_weekday(day) >= 5; }

static summary summarise(gm_series series, int slot, float prior_kw) {
    int32_t written = gm_latest_written(series, slot);
    float by_age_kw[GM_N_DAYS];
    tally all = {0, 0}, week = all, workday = all, weekend = all, earlier = all, distance = all;
    for (int age = 0; age < GM_N_DAYS; age++) {
        float kw = by_age_kw[age] = gm_measured_kw(series, written - age * N_SLOTS);
        if (isnan(kw)) continue;
        add(&all, kw);
        if (age < 7) add(&week, kw);
        if (age > 0) add(&earlier, kw);
        add(is_weekend(written / N_SLOTS - age) ? &weekend : &workday, kw);
    }
    float usual = mean_or(all, prior_kw);
    for (int age = 0; age < GM_N_DAYS; age++)
        if (!isnan(by_age_kw[age])) add(&distance, fabsf(by_age_kw[age] - usual));
    summary result = {
        .usual = usual,
        .week = mean_or(week, usual),
        .workday = mean_or(workday, usual),
        .weekend = mean_or(weekend, usual),
        .spread = mean_or(distance, 0),
        .surprise = known(by_age_kw[0] - mean_or(earlier, prior_kw)),
        .is_dark = all.count >= MIN_DARK_DAYS && all.total == 0,
    };
    return result;
}

/* A surprise counted in spreads carries from dawn to noon, as a cloudy sky does. */
static news scored(float surprise, float spread, float floor) {
    news result = {surprise, spread, 0};
    if (spread + floor > 0)
        result.score = gm_clipf(surprise / (spread + floor), -MAX_SPREADS, MAX_SPREADS);
    return result;
}

static news mean_news(const summary *slots, int32_t newest, int n_steps, float floor) {
    float surprise = 0, spread = 0;
    for (int age = 0; age < n_steps; age++) {
        surprise += slots[(newest - age) % N_SLOTS].surprise;
        spread += slots[(newest - age) % N_SLOTS].spread;
    }
    return scored(surprise / (float)n_steps, spread / (float)n_steps, floor);
}

/* Of the last day's latest measurement, which goes to `latest_kw`. It fades with its age. */
static news latest_news(gm_series series, const summary *slots, float floor, float *latest_kw) {
    int32_t newest = series.journal->newest;
    for (int age = 0; age < N_SLOTS; age++) {
        *latest_kw = gm_measured_kw(series, newest - age);
        if (isnan(*latest_kw)) continue;
        const summary *slot = &slots[(newest - age) % N_SLOTS];
        float fade = expf((float)(-age * 24) / N_SLOTS / FADE_HOURS);
        return scored(fade * slot->surprise, slot->spread, floor);
    }
    *latest_kw = 0;
    return scored(0, 0, floor);
}

/* Fill `forecast_kw` with the steps after the newest. */
static void predict(gm_series series, const gm_power_model *model, int n_leads,
                    double *forecast_kw) {
    summary slots[N_SLOTS];
    for (int slot = 0; slot < N_SLOTS; slot++)
        slots[slot] = summarise(series, slot, model->prior_kw[slot]);
    int32_t newest = series.journal->newest;
    news daily = mean_news(slots, newest, N_SLOTS, 0);
    float latest_kw, floor = 0.2f * daily.spread;
    news recent = mean_news(slots, newest, RECENT_HOURS * HOUR, floor);
    news latest = latest_news(series, slots, floor, &latest_kw);

    for (int row = 0; row < n_leads; row++) {
        int32_t number = newest + 1 + row;
        const summary *slot = &slots[number % N_SLOTS];
        float usual = slot->usual, kw = isnan(usual) ? latest_kw : usual;
        if (!isnan(usual) && !slot->is_dark) {
            float earlier = slots[(number - HOUR) % N_SLOTS].usual;
            float later = slots[(number + HOUR) % N_SLOTS].usual;
            float inputs[GM_N_FORECAST_INPUTS] = {
                latest.surprise,
                recent.surprise,
                daily.surprise,
                latest.score * slot->spread,
                recent.score * slot->spread,
                daily.score * slot->spread,
                slot->surprise,
                slot->week - usual,
                (is_weekend(number / N_SLOTS) ? slot->weekend : slot->workday) - usual,
                known(gm_measured_kw(series, number - 7 * N_SLOTS) - usual),
                known((earlier + later) / 2 - usual),
                known(gm_measured_kw(series, newest) - usual),
            };
            for (int i = 0; i < GM_N_FORECAST_INPUTS; i++) kw += model->weights[row][i] * inputs[i];
        }
        forecast_kw[row] = gm_maxf(kw, 0);
    }
}

void gm_forecast(gm_series series, const gm_power_model *model, int32_t number, double present_kw,
                 double *forecast_kw) {
    int first = !isnan(present_kw);
    if (first) {
        gm_record(series, number, (float)present_kw);
        forecast_kw[0] = present_kw;
    } else {
        gm_move_to(series, number - 1);
    }
    predict(series, model, GRIDMIMIC_HORIZON - first, forecast_kw + first);
}
