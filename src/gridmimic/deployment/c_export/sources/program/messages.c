#include "messages.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "line.h"

enum { LONGEST_QUOTE = 200 };

void add_note(message *notes, const char *format, ...) {
    size_t length = strlen(notes->text);
    if (length + 3 > sizeof notes->text) return;
    if (length > 0) length += (size_t)sprintf(notes->text + length, "; ");
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(notes->text + length, sizeof notes->text - length, format, arguments);
    va_end(arguments);
}

static void add_measured(message *notes, const char *key, bool has_no_load, bool has_no_renewable,
                         bool is_negative) {
    if (has_no_load) add_note(notes, "%s.load_kw is missing", key);
    if (has_no_renewable) add_note(notes, "%s.renewable_kw is missing", key);
    if (is_negative) add_note(notes, "%s.load_kw is negative, and counts as renewable power", key);
}

static void add_no_forecast(message *notes, const char *key) {
    add_note(notes,
             "no %s was given, so it is forecast naively; the policy was trained on %s forecasts",
             key, GM_SIMULATED_FORECASTS ? "simulated" : "supplied");
}

void add_warnings(message *notes, gridmimic_warnings warnings) {
    uint32_t flags = warnings.flags;
    if (flags & GRIDMIMIC_OTHER_CLOCK)
        add_note(notes, "time is not on the site's clock, which was UTC%+g, and is converted",
                 GM_USUAL_OFFSET_MINUTES / 60.0);
    if (flags & GRIDMIMIC_LATE)
        add_note(notes, "time is %ld s after the start of its step", (long)warnings.late_seconds);
    if (flags & GRIDMIMIC_REPEATED) add_note(notes, "this step is repeated");
    if (flags & GRIDMIMIC_SKIPPED)
        add_note(notes, "%ld step(s) were skipped", (long)warnings.n_skipped);
    if (flags & GRIDMIMIC_CLOCK_CHANGED)
        add_note(notes, "the clock changed by %+g minutes", warnings.clock_change_seconds / 60.0);
    add_measured(notes, "last", flags & GRIDMIMIC_NO_LAST_LOAD, flags & GRIDMIMIC_NO_LAST_RENEWABLE,
                 flags & GRIDMIMIC_NEGATIVE_LAST_LOAD);
    add_measured(notes, "present", flags & GRIDMIMIC_NO_PRESENT_LOAD,
                 flags & GRIDMIMIC_NO_PRESENT_RENEWABLE, flags & GRIDMIMIC_NEGATIVE_PRESENT_LOAD);
    if (flags & GRIDMIMIC_NO_LAST_GRID)
        add_note(notes, "last.grid_kw is missing, and worked out from the last action");
    if (flags & GRIDMIMIC_NO_GENERATOR_KW)
        add_note(notes, "generator_kw is missing, and taken to be as last told");
    if (flags & GRIDMIMIC_NO_LOAD_FORECAST) add_no_forecast(notes, "load_kw");
    if (flags & GRIDMIMIC_NO_RENEWABLE_FORECAST) add_no_forecast(notes, "renewable_kw");
    if (flags & GRIDMIMIC_NO_SELL_PRICE)
        add_note(notes, "sell_price is missing, and taken to be the usual one");
    static const char *const doubts[] = {GM_DOUBT_WORDS};
    for (size_t i = 0; i < sizeof doubts / sizeof doubts[0]; i++)
        if (warnings.doubts >> i & 1) add_note(notes, "%s", doubts[i]);
}

/* "NAME must NEED, not VALUE", with the value as the line wrote it. */
static void add_refusal(message *notes, const char *name, const char *need, json value) {
    long length = value.start ? value.end - value.start : 4;
    add_note(notes, "%s must %s, not %.*s", name, need,
             length < LONGEST_QUOTE ? (int)length : LONGEST_QUOTE,
             value.start ? value.start : "null");
}

static void add_out_of_range(message *notes, gridmimic_error error, json line) {
    bool is_whole;
    json value = given_for(line, error.field, error.index, &is_whole);
    if (!is_whole && error.index >= 0) {
        add_refusal(notes, error.field, "be a list of numbers", value);
    } else {
        char name[64], need[64] = "be a finite number";
        snprintf(name, sizeof name, error.index < 0 ? "%s" : "%s[%ld]", error.field, error.index);
        if (fabs(json_number(value)) < 1e300)
            snprintf(need, sizeof need, isinf(error.high) ? "be at least %g" : "be from %g to %g",
                     error.low, error.high);
        add_refusal(notes, name, need, value);
    }
}

static void add_wrong_length(message *notes, gridmimic_error error) {
    const char *field = error.field;
    if (strcmp(field, "generator_kw") == 0)
        add_note(notes, "%s has %ld generators, but the site %ld", field, error.count,
                 error.needed);
    else if (strncmp(field, "sell_", 5) == 0)
        add_note(notes, "%s has %ld steps, %s %ld", field, error.count,
                 strcmp(field, "sell_price") == 0 ? "buy_price" : "price_per_kwh", error.needed);
    else
        add_note(notes, "%s has %ld steps, but the policy needs %ld", field, error.count,
                 error.needed);
}

void add_error(message *notes, gridmimic_error error, json line) {
    bool is_whole;
    switch (error.fault) {
    case GRIDMIMIC_OK:
        break;
    case GRIDMIMIC_BAD_TIME:
        add_refusal(notes, "time", "have its offset, as in 2025-03-01T06:00:00+01:00",
                    given_for(line, "time", -1, &is_whole));
        break;
    case GRIDMIMIC_EARLIER_TIME:
        add_note(notes, "time is %ld step(s) before that of an earlier reading", error.count);
        break;
    case GRIDMIMIC_MISSING:
        if (strcmp(error.field, "buy_price") == 0)
            add_note(notes, "buy_price and sell_price are missing");
        else
            add_note(notes, "%s is missing", error.field);
        break;
    case GRIDMIMIC_OUT_OF_RANGE:
        add_out_of_range(notes, error, line);
        break;
    case GRIDMIMIC_WRONG_LENGTH:
        add_wrong_length(notes, error);
        break;
    case GRIDMIMIC_NO_SPOT_TARIFF:
        add_note(notes, "price_per_kwh needs a stored spot tariff; give buy_price instead");
        break;
    case GRIDMIMIC_NO_ACTION:
        add_note(notes, "the policy has no finite action for this reading");
        break;
    }
}
