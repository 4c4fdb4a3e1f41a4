#include "readings.h"

#include "../common/calendar.h"
#include "../common/numbers.h"
#include "../data/kernels.h"
#include "../forecasting/prices.h"

#define START_OF_1971 INT64_C(31536000)
#define END_OF_2999 INT64_C(32503680000)
#define LARGEST_PRICE 1e9

gridmimic_reading gridmimic_blank_reading(void) {
    gridmimic_reading blank = {.soc_kwh = NAN, .last = {NAN, NAN, NAN}, .present = {NAN, NAN, NAN}};
    return blank;
}

bool gm_fail(gridmimic_answer *answer, gridmimic_error error) {
    if (answer->error.fault == GRIDMIMIC_OK) answer->error = error;
    return false;
}

static bool check_number(const char *field, long index, double value, double low, double high,
                         gridmimic_answer *answer) {
    if (isfinite(value) && low <= value && value <= high) return true;
    gridmimic_error error = {GRIDMIMIC_OUT_OF_RANGE, field, index, 0, 0, low, high};
    return gm_fail(answer, error);
}

static size_t length_of(gridmimic_list list) { return list.values ? list.length : 0; }

static bool check_list(const char *field, gridmimic_list list, double low, double high,
                       gridmimic_answer *answer) {
    for (size_t i = 0; i < length_of(list); i++)
        if (!check_number(field, (long)i, list.values[i], low, high, answer)) return false;
    return true;
}

static bool wrong_length(const char *field, size_t count, size_t needed, gridmimic_answer *answer) {
    gridmimic_error error = {GRIDMIMIC_WRONG_LENGTH, field, -1, (long)count, (long)needed, 0, 0};
    return gm_fail(answer, error);
}

/* The offset of the site's clock. A time that has no offset becomes one in UTC. */
static int32_t place_time(const gridmimic_reading *reading, const gm_history *latest,
                          int64_t *seconds, gridmimic_warnings *warnings) {
    int32_t given = reading->has_no_offset ? GM_NO_OFFSET : reading->offset_seconds, offset = given;
#if GM_HAS_ZONE
    int64_t due = latest->has_begun ? latest->now.utc_seconds + GRIDMIMIC_STEP_SECONDS : 0;
    offset = gm_site_offset_seconds((int)(*seconds / 60), given, (int)(due / 60),
                                    latest->has_begun ? latest->now.offset_seconds : GM_NO_OFFSET);
#endif
    (void)latest;
    if (reading->has_no_offset) {
        *seconds -= offset;
        warnings->doubts |= GRIDMIMIC_DOUBT_NO_OFFSET;
    } else if (offset != given && (given != 0 || !GM_IS_ZONE_KNOWN)) {
        warnings->flags |= GRIDMIMIC_OTHER_CLOCK;
    }
    return offset;
}

bool gm_read_moment(const gridmimic_reading *reading, const gm_history *latest, gm_moment *moment,
                    gridmimic_answer *answer) {
    int64_t seconds = reading->utc_seconds;
    int32_t offset = reading->has_no_offset ? 0 : reading->offset_seconds;
    if (offset <= -GM_DAY_SECONDS || offset >= GM_DAY_SECONDS || seconds < START_OF_1971 - offset ||
        seconds >= END_OF_2999 - offset || (reading->has_no_offset && !GM_HAS_ZONE))
        return gm_fail(answer, (gridmimic_error){.fault = GRIDMIMIC_BAD_TIME, .field = "time"});
    offset = place_time(reading, latest, &seconds, &answer->warnings);
    int32_t slack = GRIDMIMIC_STEP_SECONDS / 10;
    int32_t late =
        (int32_t)((seconds + offset - GM_PHASE_SECONDS + slack) % GRIDMIMIC_STEP_SECONDS) - slack;
    if (late > slack) {
        answer->warnings.flags |= GRIDMIMIC_LATE;
        answer->warnings.late_seconds = late;
    }
    *moment = (gm_moment){seconds - late, offset};
    return true;
}

static double read_power(double kw, double most_kw, uint32_t if_missing, uint32_t if_impossible,
                         gridmimic_answer *answer) {
    if (-gm_site.most_kw <= kw && kw <= most_kw) return kw;
    if (isnan(kw))
        answer->warnings.flags |= if_missing;
    else
        answer->warnings.doubts |= if_impossible;
    return NAN;
}

/* As in training, an inverter's standby counts as load, and a negative load as generation. */
static gridmimic_measured without_negatives(gridmimic_measured powers, uint32_t if_negative_load,
                                            gridmimic_answer *answer) {
    if (powers.renewable_kw < 0) {
        powers.load_kw -= powers.renewable_kw;
        powers.renewable_kw = 0;
    }
    if (powers.load_kw < 0) {
        answer->warnings.flags |= if_negative_load;
        powers.renewable_kw -= powers.load_kw;
        powers.load_kw = 0;
    }
    return powers;
}

gridmimic_measured gm_read_last(const gridmimic_reading *reading, gridmimic_answer *answer) {
    gridmimic_measured last = reading->last;
    last.load_kw = read_power(last.load_kw, gm_site.most_load_kw, GRIDMIMIC_NO_LAST_LOAD,
                              GRIDMIMIC_DOUBT_BAD_LOAD, answer);
    last.renewable_kw = read_power(last.renewable_kw, gm_site.most_kw, GRIDMIMIC_NO_LAST_RENEWABLE,
                                   GRIDMIMIC_DOUBT_BAD_RENEWABLE, answer);
    last.grid_kw =
        read_power(last.grid_kw, gm_site.most_grid_kw, 0, GRIDMIMIC_DOUBT_BAD_GRID, answer);
    return without_negatives(last, GRIDMIMIC_NEGATIVE_LAST_LOAD, answer);
}

gridmimic_measured gm_read_present(const gridmimic_reading *reading, gridmimic_answer *answer) {
    gridmimic_measured present = {NAN, NAN, NAN};
    present.load_kw =
        read_power(reading->present.load_kw, gm_site.most_present_kw, GRIDMIMIC_NO_PRESENT_LOAD,
                   GRIDMIMIC_DOUBT_BAD_PRESENT_LOAD, answer);
    present.renewable_kw =
        read_power(reading->present.renewable_kw, gm_site.most_kw, GRIDMIMIC_NO_PRESENT_RENEWABLE,
                   GRIDMIMIC_DOUBT_BAD_PRESENT_RENEWABLE, answer);
    return without_negatives(present, GRIDMIMIC_NEGATIVE_PRESENT_LOAD, answer);
}

double gm_read_reserve(const gridmimic_reading *reading, gridmimic_answer *answer) {
    double kwh = reading->reserve_kwh;
    if (isnan(kwh) || kwh == 0) return 0;
    if (GM_PROTECTED && 0 < kwh && kwh <= gm_site.max_kwh) return kwh;
    answer->warnings.doubts |= GRIDMIMIC_DOUBT_BAD_RESERVE;
    return 0;
}

bool gm_check_soc(const gridmimic_reading *reading, gridmimic_answer *answer) {
    double max_kwh = gm_site.max_kwh;
    return check_number("soc_kwh", -1, reading->soc_kwh, -0.5 * max_kwh, 1.5 * max_kwh, answer);
}

bool gm_check_generators(const gridmimic_reading *reading, gridmimic_answer *answer) {
    gridmimic_list list = reading->generator_kw;
    if (!list.values) return true;
    if (!check_list("generator_kw", list, 0, INFINITY, answer)) return false;
    if (list.length != GRIDMIMIC_N_GENERATORS)
        return wrong_length("generator_kw", list.length, GRIDMIMIC_N_GENERATORS, answer);
    for (int i = 0; i < GRIDMIMIC_N_GENERATORS; i++) {
        /* From any higher, no step's ramp leads back into its range. */
        double most_kw = gm_generators[i].max_kw + gm_generators[i].ramp_kw;
        if (!check_number("generator_kw", i, list.values[i], 0, most_kw, answer)) return false;
    }
    return true;
}

static bool check_forecast(const char *field, gridmimic_list list, gridmimic_answer *answer) {
    if (!check_list(field, list, -gm_site.most_kw, gm_site.most_kw, answer)) return false;
    if (!list.values || list.length >= GRIDMIMIC_HORIZON) return true;
    return wrong_length(field, list.length, GRIDMIMIC_HORIZON, answer);
}

bool gm_check_forecasts(const gridmimic_reading *reading, gridmimic_answer *answer) {
    return check_forecast("load_kw", reading->load_kw, answer) &&
           check_forecast("renewable_kw", reading->renewable_kw, answer);
}

static bool check_prices(gridmimic_list buy, gridmimic_list sell, bool is_market,
                         gridmimic_answer *answer) {
    const char *buy_field = is_market ? "price_per_kwh" : "buy_price";
    const char *sell_field = is_market ? "sell_price_per_kwh" : "sell_price";
    if (!check_list(buy_field, buy, -LARGEST_PRICE, LARGEST_PRICE, answer) ||
        !check_list(sell_field, sell, -LARGEST_PRICE, LARGEST_PRICE, answer))
        return false;
    if (is_market && !GM_SPOT_TARIFF)
        return gm_fail(answer,
                       (gridmimic_error){.fault = GRIDMIMIC_NO_SPOT_TARIFF, .field = buy_field});
    if (length_of(sell) != 0 && length_of(sell) != length_of(buy))
        return wrong_length(sell_field, length_of(sell), length_of(buy), answer);
    if (GRIDMIMIC_NEEDS_PRICES && GM_HAS_PUBLISHED_PRICES && length_of(buy) == 0)
        return gm_fail(answer, (gridmimic_error){.fault = GRIDMIMIC_MISSING, .field = "buy_price"});
    if (GM_MOST_PRICES > 0 && length_of(buy) > GM_MOST_PRICES)
        answer->warnings.doubts |= GRIDMIMIC_DOUBT_TOO_MANY_PRICES;
    return true;
}

bool gm_read_prices(const gridmimic_reading *reading, gridmimic_observation *seen,
                    gridmimic_answer *answer) {
    bool is_market = reading->price_per_kwh.values && !reading->buy_price.values;
    gridmimic_list buy = is_market ? reading->price_per_kwh : reading->buy_price;
    gridmimic_list sell = is_market ? reading->sell_price_per_kwh : reading->sell_price;
    if (!check_prices(buy, sell, is_market, answer)) return false;

    int n_published =
        length_of(buy) < GRIDMIMIC_N_PRICES ? (int)length_of(buy) : GRIDMIMIC_N_PRICES;
    bool has_sell = length_of(sell) > 0;
    if (!has_sell && !is_market && n_published > 0) {
        if (gm_site.export_max_kw > 0 && GM_N_RATES == 0)
            answer->warnings.flags |= GRIDMIMIC_NO_SELL_PRICE;
        gm_extend_prices(seen, 0); /* the usual sell prices stand in */
    }
    for (int step = 0; step < n_published; step++) {
        double price = buy.values[step];
        if (is_market) {
            double discounted = price - gm_tariff.sell_discount * fabs(price);
            seen->buy_price[step] = gm_billed_buy(price);
            seen->sell_price[step] = gm_billed_sell(has_sell ? sell.values[step] : discounted);
        } else {
            seen->buy_price[step] = price;
            seen->sell_price[step] =
                has_sell ? sell.values[step] : gm_min(seen->sell_price[step], price);
        }
    }
    gm_extend_prices(seen, n_published);
    return true;
}
