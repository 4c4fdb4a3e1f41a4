#include "prices.h"

#include "../common/calendar.h"
#include "../common/numbers.h"

enum { N_SLOTS = GRIDMIMIC_STEPS_PER_DAY, HOLIDAY = 7 };

static int kind_of_day(int32_t day) {
    for (int i = 0; i < GM_N_HOLIDAYS; i++)
        if (gm_holidays[i] == day) return HOLIDAY;
    return gm_weekday(day);
}

/* How many of the `n` minutes from `minute` on a rate covers. Both wrap around within the day. */
static int minutes_covered(const gm_rate *rate, int minute, int n) {
    int covered = 0;
    for (int days = -1; days <= 1; days++) {
        int first = rate->first_minute + days * GM_DAY_MINUTES;
        covered +=
            gm_maxi(gm_mini(first + rate->n_minutes, minute + n) - gm_maxi(first, minute), 0);
    }
    return covered;
}

static void follow_schedule(int64_t first_seconds, int first, int stop, double *buy, double *sell) {
    int32_t day = -1;
    unsigned month = 0, kind = 0;
    for (int step = first; step < stop; step++) {
        int64_t seconds = first_seconds + (int64_t)step * GRIDMIMIC_STEP_SECONDS;
        if (gm_day_of(seconds) != day) {
            day = gm_day_of(seconds);
            month = 1u << (gm_date_of(day).month - 1);
            kind = 1u << kind_of_day(day);
        }
        /* A step in which the rate changes pays the mean. */
        double prices[GM_N_SIDES] = {0, 0};
        int minute = gm_second_of_day(seconds) / 60;
        for (const gm_rate *rate = gm_rates; rate < gm_rates + GM_N_RATES; rate++) {
            if (!(rate->months & month && rate->days & kind)) continue;
            double share = minutes_covered(rate, minute, GM_STEP_MINUTES) / (double)GM_STEP_MINUTES;
            prices[rate->side] += share * rate->price;
        }
        buy[step] = gm_billed_buy(prices[GM_BUY]);
        sell[step] = gm_billed_sell(prices[GM_SELL]);
    }
}

void gm_usual_prices(int64_t local_seconds, int64_t tariff_seconds, double prices[GM_N_SIDES]) {
    int slot = gm_second_of_day(local_seconds) / GRIDMIMIC_STEP_SECONDS;
    prices[GM_BUY] = gm_price_models[GM_BUY].usual[slot];
    prices[GM_SELL] = gm_min(gm_price_models[GM_SELL].usual[slot], prices[GM_BUY]);
    if (GM_N_RATES > 0) follow_schedule(tariff_seconds, 0, 1, &prices[GM_BUY], &prices[GM_SELL]);
}

/* A price is its usual value at that time of day, plus a share of how far the last published price
 * lies from its own, plus a share of that distance's mean over the last twelve published hours. */
static void forecast_side(const gm_price_model *model, int first_slot, int n_published,
                          double *price) {
    int n_recent = N_SLOTS < 2 ? n_published : gm_mini(N_SLOTS / 2, n_published);
    double last = 0, total = 0;
    for (int step = n_published - n_recent; step < n_published; step++) {
        last = price[step] - model->usual[(first_slot + step) % N_SLOTS];
        total += last;
    }
    double recent = total / gm_maxi(n_recent, 1);
    for (int step = n_published; step < GRIDMIMIC_N_PRICES; step++) {
        const double *shares = model->shares[step - n_published];
        double distance = last * shares[0] + recent * shares[1];
        price[step] = model->usual[(first_slot + step) % N_SLOTS] + distance;
    }
}

void gm_extend_prices(gridmimic_observation *seen, int n_published) {
    if (GM_N_RATES > 0) {
        follow_schedule(gm_seen_seconds(seen), n_published, GRIDMIMIC_N_PRICES, seen->buy_price,
                        seen->sell_price);
    } else if (n_published < GRIDMIMIC_N_PRICES) {
        int first_slot = gm_second_of_day(seen->local_seconds) / GRIDMIMIC_STEP_SECONDS;
        forecast_side(&gm_price_models[GM_BUY], first_slot, n_published, seen->buy_price);
        forecast_side(&gm_price_models[GM_SELL], first_slot, n_published, seen->sell_price);
        /* Two separate forecasts could cross, and promise a profit from buying to sell. */
        for (int step = n_published; step < GRIDMIMIC_N_PRICES; step++)
            seen->sell_price[step] = gm_min(seen->sell_price[step], seen->buy_price[step]);
    }
}
