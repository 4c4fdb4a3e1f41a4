#include "line.h"

#include <math.h>
#include <string.h>

#include "timestamp.h"

#define NO_NUMBER INFINITY

enum {
    TIME,
    SOC,
    LAST,
    PRESENT,
    GENERATORS,
    BUY,
    SELL,
    PRICE,
    SELL_PRICE,
    LOAD,
    RENEWABLE,
    RESERVE,
    N_KEYS
};

static const char *const keys[N_KEYS] = {
    "time",       "soc_kwh",       "last",
    "present",    "generator_kw",  "buy_price",
    "sell_price", "price_per_kwh", "sell_price_per_kwh",
    "load_kw",    "renewable_kw",  "reserve_kwh",
};

/* A number and its comma take two bytes at least. */
static double numbers[LONGEST_LINE_BYTES / 2];

static double number_of(json value) {
    double number = json_number(value);
    return isnan(number) ? NO_NUMBER : number;
}

static gridmimic_measured measured_of(json object) {
    static const char *const names[] = {"load_kw", "renewable_kw", "grid_kw"};
    json values[3];
    json_members(object, names, 3, values);
    double kw[3];
    for (int i = 0; i < 3; i++) kw[i] = json_is_given(values[i]) ? number_of(values[i]) : NAN;
    if (json_is_given(object) && !json_is_object(object)) kw[0] = NO_NUMBER;
    return (gridmimic_measured){kw[0], kw[1], kw[2]};
}

static gridmimic_list list_of(json value, double **next) {
    if (!json_is_given(value)) return (gridmimic_list){NULL, 0};
    double *first = *next;
    if (json_is_array(value))
        for (json item = {NULL, NULL}; json_next(value, &item);) *(*next)++ = number_of(item);
    else
        *(*next)++ = NO_NUMBER;
    return (gridmimic_list){first, (size_t)(*next - first)};
}

gridmimic_reading reading_of(json object) {
    json values[N_KEYS];
    json_members(object, keys, N_KEYS, values);
    gridmimic_reading reading = gridmimic_blank_reading();
    char time[64];
    if (json_is_string(values[TIME]) && json_text(values[TIME], time, sizeof time))
        parse_timestamp(time, &reading);
    reading.is_history = !values[SOC].start;
    reading.soc_kwh = json_number(values[SOC]);
    if (json_is_given(values[RESERVE])) reading.reserve_kwh = number_of(values[RESERVE]);
    reading.last = measured_of(values[LAST]);
    reading.present = measured_of(values[PRESENT]);
    double *next = numbers;
    reading.generator_kw = list_of(values[GENERATORS], &next);
    reading.buy_price = list_of(values[BUY], &next);
    reading.sell_price = list_of(values[SELL], &next);
    reading.price_per_kwh = list_of(values[PRICE], &next);
    reading.sell_price_per_kwh = list_of(values[SELL_PRICE], &next);
    reading.load_kw = list_of(values[LOAD], &next);
    reading.renewable_kw = list_of(values[RENEWABLE], &next);
    return reading;
}

json given_for(json object, const char *field, long index, bool *is_whole) {
    json values[N_KEYS], value = {NULL, NULL}, part = value;
    json_members(object, keys, N_KEYS, values);
    for (int i = 0; i < N_KEYS; i++)
        if (strcmp(keys[i], field) == 0) value = values[i];

    if (index < 0) {
        part = value;
    } else if (json_is_array(value)) {
        for (long i = 0; i <= index; i++) json_next(value, &part);
    }
    *is_whole = part.start != NULL;
    return *is_whole ? part : value;
}
