#include "timestamp.h"

#include <ctype.h>
#include <math.h>

#include "../common/calendar.h"

static bool is_digit(char c) { return isdigit((unsigned char)c); }

static bool take(const char **at, char c) {
    if (**at != c) return false;
    ++*at;
    return true;
}

/* Exactly `n` digits, or else -1. */
static int take_number(const char **at, int n) {
    int number = 0;
    for (; n > 0; n--, ++*at) {
        if (!is_digit(**at)) return -1;
        number = 10 * number + (**at - '0');
    }
    return number;
}

static bool take_date(const char **at, gm_date *date) {
    date->year = take_number(at, 4);
    bool has_dashes = take(at, '-');
    date->month = take_number(at, 2);
    if (has_dashes && !take(at, '-')) return false;
    date->day = take_number(at, 2);
    return date->year >= 1970 && date->month >= 1 && date->month <= 12 && date->day >= 1 &&
           date->day <= gm_days_in_month(*date);
}

/* Hours, then perhaps minutes and seconds, all with colons or all without. -1 if it is not that. */
static double take_clock(const char **at) {
    int hours = take_number(at, 2), parts[] = {0, 0};
    bool has_colons = **at == ':';
    int n = 0;
    while (n < 2 && (has_colons ? take(at, ':') : is_digit(**at))) parts[n++] = take_number(at, 2);
    if (hours < 0 || hours > 23 || parts[0] < 0 || parts[0] > 59 || parts[1] < 0 || parts[1] > 59)
        return -1;
    int32_t microseconds = 0;
    if (n == 2 && (take(at, '.') || take(at, ',')))
        for (int32_t unit = 100000; is_digit(**at); unit /= 10)
            microseconds += unit * (*(*at)++ - '0');
    return 3600 * hours + 60 * parts[0] + parts[1] + microseconds / 1e6;
}

bool parse_timestamp(const char *text, gridmimic_reading *reading) {
    gm_date date;
    if (!take_date(&text, &date) || !*text++) return false; /* any character may part the two */
    double clock = take_clock(&text), offset = 0;
    bool has_no_offset = !*text;
    take(&text, ' ');
    bool is_west = *text == '-';
    if (take(&text, '+') || take(&text, '-'))
        offset = take_clock(&text);
    else if (!has_no_offset && !take(&text, 'Z'))
        return false;
    if (*text || clock < 0 || offset < 0) return false;
    if (is_west) offset = -offset;
    reading->has_no_offset = has_no_offset;
    reading->offset_seconds = (int32_t)offset;
    reading->utc_seconds =
        (int64_t)gm_day_at(date) * GM_DAY_SECONDS + (int64_t)rint(clock - offset);
    return true;
}
