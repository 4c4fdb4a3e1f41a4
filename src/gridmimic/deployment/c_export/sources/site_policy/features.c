/* An observation as a site policy's input. All features are ratios, of about -1 to 1.
 *
 * Prices count against those ahead, so a year that is three times as dear looks much the same. */
#include "../common/calendar.h"
#include "layout.h"

#define LARGEST 4.0f /* no spike takes the network far from what it has seen */
enum { N_BISECTIONS = 7 };

/* Means are taken over the spans between these hours from the present step's end. */
static const int net_hours[] = {0, 1, 2, 3, 4, 6, 9, 12, 18, 24, 36};
static const int price_hours[] = {0, 1, 3, 6, 12, 24, 36};

typedef struct {
    int start, stop;
} span;

/* The blocks between two times: at least one, and none past the last. */
static span span_of(int from_hours, int to_hours) {
    int stop = gm_mini(gm_maxi((int)rint(to_hours / GM_BLOCK_HOURS), 1), GM_N_BLOCKS);
    span blocks = {1 + gm_mini((int)rint(from_hours / GM_BLOCK_HOURS), stop - 1), 1 + stop};
    return blocks;
}

static double mean(const float *series, span over) {
    double total = 0;
    for (int block = over.start; block < over.stop; block++) total += series[block];
    return total / (over.stop - over.start);
}

static float net_kw(const gm_blocks *blocks, int block) {
    return blocks->load_kw[block] - blocks->renewable_kw[block];
}

static double mean_net_kw(const gm_blocks *blocks, span over) {
    return mean(blocks->load_kw, over) - mean(blocks->renewable_kw, over);
}

/* The lowest cap that a full battery could hold through the day's forecast, by bisection. */
static double shaved_kw(const gm_blocks *blocks, span day, double mean_kw, double highest_kw) {
    double battery_kwh = (gm_site.max_kwh - gm_site.min_kwh) * gm_site.discharge_efficiency;
    double low_kw = gm_max(mean_kw, highest_kw - gm_site.discharge_max_kw), high_kw = highest_kw;
    for (int i = 0; i < N_BISECTIONS; i++) {
        double kw = 0.5 * (low_kw + high_kw), used_kwh = 0, most_kwh = 0;
        for (int block = day.start; block < day.stop; block++) {
            used_kwh = gm_max(used_kwh + GM_BLOCK_HOURS * (net_kw(blocks, block) - kw), 0);
            most_kwh = gm_max(most_kwh, used_kwh);
        }
        if (most_kwh > battery_kwh)
            low_kw = kw;
        else
            high_kw = kw;
    }
    return high_kw;
}

static float *put_powers(float *at, const gm_blocks *blocks) {
    span day = span_of(0, 24);
    double gain = 1 / GM_POWER_SCALE_KW, highest_kw = -INFINITY;
    for (int block = day.start; block < day.stop; block++)
        highest_kw = gm_max(highest_kw, net_kw(blocks, block));
    float least_cap = (float)(gain * mean_net_kw(blocks, day));
    if (GM_PRICED_PER_KW)
        least_cap = (float)(gain * shaved_kw(blocks, day, least_cap / gain, highest_kw));
    *at++ = least_cap;
    *at++ = (float)(gain * mean(blocks->load_kw, day) - 1);
    *at++ = (float)(0.5 * gain * highest_kw);
    *at++ = (float)(0.5 * gain * net_kw(blocks, 0));
    *at++ = (float)(0.5 * gain * blocks->renewable_kw[0]);
    for (int i = 0; i + 1 < GM_COUNT(net_hours); i++)
        *at++ = (float)(0.5 * gain * mean_net_kw(blocks, span_of(net_hours[i], net_hours[i + 1])));
    return at;
}

static float *put_prices(float *at, const gm_blocks *blocks) {
    span day = span_of(0, 24);
    double gain = 2 / blocks->price_size, now = blocks->buy_price[0], lowest = now, highest = now;
    for (int block = day.start; block < day.stop; block++) {
        lowest = gm_min(lowest, blocks->buy_price[block]);
        highest = gm_max(highest, blocks->buy_price[block]);
    }
    *at++ = (float)(gain * (now - blocks->mean_price));
    *at++ = gm_site.export_max_kw > 0 ? (float)(0.5 * gain * blocks->sell_price[0]) : 0;
    *at++ = (float)(gain * (now - lowest));
    *at++ = (float)(gain * (highest - now));
    *at++ = (float)(0.5 * log(blocks->price_size / GM_PRICE_SCALE + 0.1));
    *at++ = (float)(0.5 * log((highest - lowest) / GM_PRICE_SCALE + 0.2));
    for (int i = 0; i + 1 < GM_COUNT(price_hours); i++) {
        span over = span_of(price_hours[i], price_hours[i + 1]);
        *at++ = (float)(gain * (mean(blocks->buy_price, over) - now));
    }
    return at;
}

static void fill_view(float *features, const gm_blocks *blocks, double hour) {
    float *at = put_prices(put_powers(features + GM_VIEW_AT, blocks), blocks);
    for (float *each = features + GM_VIEW_AT; each < at; each++)
        *each = gm_clipf(*each, -LARGEST, LARGEST);
    double sine = sin(hour * GM_PI / 12), cosine = cos(hour * GM_PI / 12);
    at[0] = (float)sine;
    at[1] = (float)cosine;
    at[2] = (float)(2 * sine * cosine);
    at[3] = (float)(cosine * cosine - sine * sine);
}

/* Returns the cap that the levels assume. None holds for long below the least that a day allows. */
static double fill_peak(float *features, const gridmimic_observation *seen, double hour) {
    float *at = features + GM_PEAK_AT;
    at[0] = at[1] = at[2] = at[3] = 0;
    if (GM_N_PEAK_DAYS == 0) return gm_site.import_max_kw;
    gm_peaks peaks = gm_rank_peaks(seen);
    gm_date date = gm_date_of(gm_day_of(seen->local_seconds));
    double month_left = 1 - (date.day - 1 + hour / 24) / gm_days_in_month(date);
    double least_cap = features[GM_LEAST_CAP_AT];
    double cap_kw = gm_min(gm_cap_kw(&peaks, least_cap * GM_POWER_SCALE_KW), gm_site.import_max_kw);
    at[0] = (float)(2 * month_left - 1);
    at[1] = (float)gm_min(cap_kw / GM_POWER_SCALE_KW - 1, LARGEST);
    at[2] = (float)gm_min(gm_reached_kw(&peaks) / GM_POWER_SCALE_KW - 1, LARGEST);
    at[3] = (float)gm_min(cap_kw / GM_POWER_SCALE_KW - least_cap, 1);
    return cap_kw;
}

static void fill_state(float *features, const gridmimic_observation *seen) {
    float *at = features + GM_STATE_AT;
    double share = (seen->soc_kwh - gm_site.min_kwh) / (gm_site.max_kwh - gm_site.min_kwh);
    *at++ = (float)(2 * gm_clip(share, 0, 1) - 1);
    for (int i = 0; i < GRIDMIMIC_N_GENERATORS; i++) {
        double held_hours = seen->held_hours[i], needed_hours = gm_needed_hours(seen, i);
        *at++ = seen->generator_kw[i] > 0 ? 1 : -1;
        *at++ = (float)gm_min(seen->generator_kw[i] / gm_generators[i].max_kw, 1);
        *at++ = held_hours < needed_hours ? (float)(1 - held_hours / needed_hours) : 0;
    }
}

void gm_features(const gridmimic_observation *seen, float *features) {
    double hour = gm_hour_of_day(seen->local_seconds);
    gm_blocks blocks;
    gm_fill_blocks(seen, &blocks);
    fill_view(features, &blocks, hour);
    gm_fill_levels(&blocks, fill_peak(features, seen, hour), features);
    fill_state(features, seen);
}
