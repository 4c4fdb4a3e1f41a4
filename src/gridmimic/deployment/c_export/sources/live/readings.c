#include "readings.h"

#include "../common/calendar.h"
#include "../common/numbers.h"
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

bool gm_read_moment(const gridmimic_reading *reading, gm_moment *moment, gridmimic_answer *answer) {
    int64_t seconds = reading->utc_seconds, offset = reading->offset_seconds;
    if (offset <= -GM_DAY_SECONDS || offset >= GM_DAY_SECONDS || seconds < START_OF_1971 - offset ||
        seconds >= END_OF_2999 - offset)
        return gm_fail(answer, (gridmimic_error){.fault = GRIDMIMIC_BAD_TIME, .field = "time"});
    int32_t slack = GRIDMIMIC_STEP_SECONDS / 10;
    int32_t late =
        (int32_t)((seconds + offset - GM_PHASE_SECONDS + slack) % GRIDMIMIC_STEP_SECONDS) - slack;
    if (late > slack) {
        answer->warnings.flags |= GRIDMIMIC_LATE;
        answer->warnings.late_seconds = late;
    }
    moment->utc_seconds = seconds - late;
    moment->offset_seconds = reading->offset_seconds;
    return true;
}

static bool check_power(const char *field, double kw, uint32_t if_missing,
                        gridmimic_answer *answer) {
    if (!isnan(kw)) return check_number(field, -1, kw, -gm_site.most_kw, gm_site.most_kw, answer);
    answer->warnings.flags |= if_missing;
    return true;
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

bool gm_read_last(const gridmimic_reading *reading, gridmimic_measured *last,
                  gridmimic_answer *answer) {
    gridmimic_measured given = reading->last;
    bool is_usable =
        check_power("last.load_kw", given.load_kw, GRIDMIMIC_NO_LAST_LOAD, answer) &&
        check_power("last.renewable_kw", given.renewable_kw, GRIDMIMIC_NO_LAST_RENEWABLE, answer) &&
        check_power("last.grid_kw", given.grid_kw, 0, answer);
    if (is_usable) *last = without_negatives(given, GRIDMIMIC_NEGATIVE_LAST_LOAD, answer);
    return is_usable;
}

bool gm_read_present(const gridmimic_reading *reading, gridmimic_measured *present,
                     gridmimic_answer *answer) {
    gridmimic_measured given = reading->present;
    bool is_usable =
        check_power("present.load_kw", given.load_kw, GRIDMIMIC_NO_PRESENT_LOAD, answer) &&
        check_power("present.renewable_kw", given.renewable_kw, GRIDMIMIC_NO_PRESENT_RENEWABLE,
                    answer) &&
        check_power("present.grid_kw", given.grid_kw, 0, answer);
    if (is_usable) *present = without_negatives(given, GRIDMIMIC_NEGATIVE_PRESENT_LOAD, answer);
    return is_usable;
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
    if (GRIDMIMIC_NEEDS_PRICES && length_of(buy) == 0)
        return gm_fail(answer, (gridmimic_error){.fault = GRIDMIMIC_MISSING, .field = "buy_price"});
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
